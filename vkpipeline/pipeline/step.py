"""An hourly step: it computes a window of its tables from the same window of its inputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from vkpipeline.cluster import run_tasks
from vkpipeline.home import Home
from vkpipeline.progress import track
from vkpipeline.times import Window
from vkpipeline.warehouse import hour_log
from vkpipeline.warehouse.build import query, touching
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.write import Written, replace

# Bounds memory: a chunk holds at most about this many rows.
CHUNK_ROWS = 2_000_000

Task = Callable[[], Mapping[Table, pl.DataFrame]]
Plan = Callable[[Window], Task]


@dataclass(frozen=True)
class HourlyStep:
    """`prepare` loads what all chunks share, and returns the function that reads one chunk's inputs.

    That function returns the task that computes the chunk. A task may run on another machine, so it is a
    `partial` of a module's function, and touches neither the home nor the warehouse.

    The asset is named after the first of `tables`. `inputs` are its upstream assets; those with hours tell
    when an hour is out of date. `method` gives the parameters to record. `finish` runs after the last chunk.
    An `extra` step is no part of the estimate, so a plain backfill runs it for its last day only.
    """

    tables: tuple[Table, ...]
    inputs: tuple[str, ...]
    prepare: Callable[[Home, Window], Plan]
    method: Callable[[Home], Mapping[str, Any]]
    group: str = "estimates"
    rows_per_turbine_hour: int = 1
    finish: Callable[[Home], None] | None = None
    extra: bool = False

    @property
    def name(self) -> str:
        return self.tables[0].name

    def run(self, home: Home, window: Window) -> Written:
        """Each chunk commits by itself, so a killed run leaves whole hours only."""
        written, method = Written(), self.method(home)
        with touching(home) as connection:
            # Taken before the inputs are read: a revision in between then shows as out of date.
            inputs = hour_log.input_hashes(connection, self.inputs, window)
        turbines = query(home, "SELECT count(*) FROM turbines").item()
        plan = self.prepare(home, window)
        chunk_hours = max(1, CHUNK_ROWS // max(1, turbines * self.rows_per_turbine_hour))
        chunks = list(window.split(chunk_hours))
        results = run_tasks(home.settings.cluster, map(plan, chunks))
        for chunk, frames in zip(track(chunks, self.name), results, strict=True):
            written.add(replace(home, frames, chunk, inputs=inputs, method=method))
        if self.finish:
            self.finish(home)
        return written
