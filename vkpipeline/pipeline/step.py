"""An hourly step: it computes a window of its tables from the same window of its inputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import polars as pl

from vkpipeline.cluster import run_tasks
from vkpipeline.home import Home
from vkpipeline.pipeline.gaps import Scope, due_hours
from vkpipeline.pipeline.retention import Retention
from vkpipeline.progress import track
from vkpipeline.times import Window, utc_now, windows_of
from vkpipeline.warehouse.build import touching
from vkpipeline.warehouse.connection import Connection
from vkpipeline.warehouse.methods import Method, current_methods
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.write import Written, replace_hours

# Bounds memory: a chunk holds at most about this many rows.
CHUNK_ROWS = 2_000_000

Task = Callable[[], Mapping[Table, pl.DataFrame]]
Plan = Callable[[Window], Task]


@dataclass(frozen=True)
class HourlyStep:
    """`prepare` loads what all chunks share, and returns the function that reads one chunk's inputs.

    That function returns the task that computes the chunk. A task may run on another machine, so it is a
    `partial` of a module's function, and touches neither the home nor the warehouse.

    The asset is named after the first of `tables`, and `inputs` are its upstream assets. `own_method` gives
    the parameters to record for a step that is no estimate. An `extra` step is not needed for the estimate
    of power, so a plain backfill runs it for its last day only.
    """

    tables: tuple[Table, ...]
    inputs: tuple[str, ...]
    prepare: Callable[[Home, Window], Plan]
    own_method: Callable[[Connection, Home], Method] | None = None
    group: str = "estimates"
    rows_per_turbine_hour: int = 1
    retention: Callable[[Home], Retention] | None = None
    extra: bool = False

    @property
    def name(self) -> str:
        return self.tables[0].name

    def method(self, connection: Connection, home: Home) -> Method:
        if self.own_method:
            return self.own_method(connection, home)
        return current_methods(connection, home.settings)[self.name]

    def recent_hours(self, home: Home) -> int:
        """So far back an extra step fills missing hours unasked."""
        return max(24, home.settings.minutes.keep_hours) if self.group == "minutes" else 24

    def run(self, home: Home, window: Window, scope: Scope = Scope.ALL) -> Written:
        """Each chunk commits by itself, so a killed run leaves whole hours only."""
        with touching(home) as connection:
            # Taken before the inputs are read: a revision in between then shows as out of date.
            due = due_hours(connection, home, self, window, scope, utc_now())
            method = self.method(connection, home)
            (turbines,) = connection.execute("SELECT count(*) FROM turbines").fetchall()[0]
        retention = self.retention(home) if self.retention else None
        if retention and scope.is_asked_for:
            retention.spare(home, window)
        written = Written()
        if len(due):
            chunk_hours = max(1, CHUNK_ROWS // max(1, turbines * self.rows_per_turbine_hour))
            parts = windows_of(due["hour"], bridge_hours=min(24, chunk_hours // 4))
            chunks = [chunk for part in parts for chunk in part.split(chunk_hours)]
            expired = set(retention.expired(home, due["hour"].to_list()) if retention else ())
            results = run_tasks(home.settings.cluster, map(self.prepare(home, window), chunks))
            for chunk, frames in zip(track(chunks, self.name), results, strict=True):
                inputs = due.filter(pl.col("hour").is_between(chunk.start, chunk.end, closed="left"))
                old = sorted(expired.intersection(inputs["hour"]))
                if retention and old:
                    frames = {**frames, retention.table: retention.kept_rows(frames[retention.table], old)}
                written.add(replace_hours(home, frames, inputs, method, force=scope is Scope.FORCED))
                if retention and old:
                    retention.drop_old(home, old)
        if retention:
            retention.drop_old(home)
        return written
