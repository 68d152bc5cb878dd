"""Define and run an hourly step, which computes a window of hours of its tables from its input tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, partial

import polars as pl

from vkpipeline.common.progress import track
from vkpipeline.common.times import Window, utc_now, windows_of
from vkpipeline.models.chain import Chain
from vkpipeline.pipeline.cluster import run_tasks
from vkpipeline.pipeline.forecast.versions import Trained, model_in_use
from vkpipeline.pipeline.gaps import Scope, Stage, due_hours
from vkpipeline.pipeline.inputs import load_chain
from vkpipeline.pipeline.retention import Retention
from vkpipeline.settings.document import Settings
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.row_order import band_old_hours
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.write import Written, replace_hours

# Bounds memory: a chunk holds at most about this many rows.
CHUNK_ROWS = 2_000_000
# Longer runs of a turbine's hours compress better. So in a home that saves disk with `keep_wind_days`, the
# chunks of the table that is kept are this many times larger.
COMPACT_CHUNKS = 4

# The rows to write, by table.
Frames = dict[Table, pl.DataFrame]


@dataclass
class RunCache:
    """The models that one run of a pipeline step needs, each loaded from `warehouse` once, on first use.

    `chain` is the wind-to-power model of the user's fleet, and `zone_chain` that of the possibly larger fleet
    whose generation is measured. `trained` is the model that forecasts the weather stations' wind.
    """

    warehouse: Warehouse

    @cached_property
    def chain(self) -> Chain:
        return load_chain(self.warehouse)

    @cached_property
    def zone_chain(self) -> Chain:
        return load_chain(self.warehouse, zone=True)

    @cached_property
    def trained(self) -> Trained:
        return model_in_use(self.warehouse, tell=True)


@dataclass(frozen=True, kw_only=True)
class HourlyStep(Stage):
    """A pipeline step that computes its tables hour by hour, in chunks of hours.

    For each chunk, `read` loads the arguments of `compute`, and `compute` returns the rows of each table.
    `compute` may run on a dask worker, so it must not touch local files or the database.

    `figures` maps labels in Dagster's plots to SQL aggregates over one hour of the step's output.
    `rows_per_turbine_hour` and `most_hours` limit the size of a chunk. With `is_banded`, the scheduled run
    re-sorts the first table's old rows by groups of turbines. If `reads_own_rows`, each chunk is stored
    before the next is read. `retention` returns the rule for deleting an extra step's old hours.
    """

    read: Callable[[RunCache, Window], tuple]
    compute: Callable[..., Frames] = dict
    figures: Mapping[str, str] = field(default_factory=dict)
    rows_per_turbine_hour: int = 1
    most_hours: int = CHUNK_ROWS
    is_banded: bool = False
    reads_own_rows: Callable[[Settings], bool] = lambda _: False
    retention: Callable[[Warehouse], Retention] | None = None

    def stored_hours(self, warehouse: Warehouse, window: Window) -> set[datetime]:
        """Return the hours of `window` for which rows were written, even if they were pruned since."""
        return set(self._logged(warehouse, window).filter(pl.col("row_count") > 0)["hour"])

    def empty_hours(self, warehouse: Warehouse, window: Window) -> list[datetime]:
        """Return the hours of `window` that were computed but gave no rows."""
        return self._logged(warehouse, window).filter(row_count=0)["hour"].to_list()

    def _logged(self, warehouse: Warehouse, window: Window) -> pl.DataFrame:
        with warehouse.locked_connection() as connection:
            return hour_log.logged(connection, self.lasting_table.name, [window])

    def hourly_figures(self, warehouse: Warehouse, window: Window) -> pl.DataFrame:
        """Return the step's summary statistics, such as mean wind speed, for each stored hour of `window`.

        The columns are `hour` and one per entry of `figures`, which maps a label to a SQL aggregate.
        """
        table = self.lasting_table
        columns = ", ".join(f'round({sql}, 3)::DOUBLE AS "{label}"' for label, sql in self.figures.items())
        return warehouse.query(
            f"SELECT {table.partition_sql} AS hour, {columns} FROM {table.name}"
            f" WHERE {table.rows_in(window)} GROUP BY 1"
        )

    def run(self, warehouse: Warehouse, window: Window, scope: Scope = Scope.ALL) -> Written:
        """Compute and store this step's rows for hours of `window`; return the row counts and warnings.

        `scope` chooses the hours: all by default, or for instance only those that are missing or out of date.
        If the step has a `retention` rule or `keep_hours`, rows older than that allows are then deleted,
        except in hours of an extra step that a user requested within the last day. Each chunk of hours is
        committed separately, so a killed run leaves only complete hours.
        """
        with warehouse.locked_connection() as connection:
            # Hash the inputs before reading them: if they change in between, the hour shows as out of date.
            due = due_hours(connection, warehouse.home, self, window, scope, utc_now())
            method = self.method(connection, warehouse.home)
            (turbines,) = connection.execute("SELECT count(*) FROM turbines").fetchall()[0]
        retention = self.retention(warehouse) if self.retention else None
        if kept := self.keep_hours(warehouse.settings):
            retention = Retention(self.tables[0], kept)
        if retention and self.extra and scope.is_asked_for:
            retention.protect(warehouse.home, window)
        written = Written()
        if len(due):
            saves_disk = self.is_banded and not kept and warehouse.settings.keep_wind_days
            chunk_rows = CHUNK_ROWS * (COMPACT_CHUNKS if saves_disk else 1)
            chunk_hours = max(1, chunk_rows // max(1, turbines * self.rows_per_turbine_hour))
            chunk_hours = min(chunk_hours, self.most_hours)
            parts = windows_of(due["hour"], bridge_hours=min(24, chunk_hours // 4))
            chunks = [chunk for part in parts for chunk in part.split(chunk_hours)]
            expired = set(retention.expired(warehouse, due["hour"].to_list()) if retention else ())
            shared = RunCache(warehouse)
            tasks = (partial(self.compute, *self.read(shared, chunk)) for chunk in chunks)
            brief = len(chunks) > 1 and not self.tables[0].is_record
            in_turn = self.reads_own_rows(warehouse.settings)
            results = run_tasks(warehouse.settings.cluster, tasks, brief=brief, in_turn=in_turn)
            for chunk, frames in zip(track(chunks, self.name), results, strict=True):
                inputs = due.filter(pl.col("hour").is_between(chunk.start, chunk.end, closed="left"))
                old = sorted(expired.intersection(inputs["hour"]))
                # An extra step's lasting table shows that an hour is done. Other steps must write all rows
                # for that.
                if retention and old and self.extra:
                    frames = {**frames, retention.table: retention.kept_rows(frames[retention.table], old)}
                written.add(replace_hours(warehouse, frames, inputs, method, force=scope is Scope.FORCED))
                if retention and old:
                    retention.drop_old(warehouse, old)
        if retention:
            retention.drop_old(warehouse)
        if self.is_banded and scope is Scope.NEWS:
            band_old_hours(warehouse, self.tables[0], utc_now())
        return written
