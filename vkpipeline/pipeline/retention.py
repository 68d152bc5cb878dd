"""Drop the old hours of a table that grows fast, except those that someone has just asked for."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import polars as pl

from vkpipeline.common.atomic import write_text
from vkpipeline.common.times import ALL_TIME, HOUR, Window, windows_of
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.files.build import Unchanged, Warehouse
from vkpipeline.warehouse.schema import Table, within

RESPITE_S = 24 * 3600


@dataclass(frozen=True)
class Retention:
    """Keeps so many hours up to the newest, and the rows of some turbines for good."""

    table: Table
    keep_hours: int
    keep_turbines: Sequence[str] = ()

    def spare(self, home: Home, window: Window) -> None:
        """Someone asked for these hours, so they stay for a day, whatever their age."""
        name = f"{self.table.name}-{window.start:%Y%m%dT%H}-{window.end:%Y%m%dT%H}-backfilled"
        write_text(home.build_file.with_name(name), f"{window.start.isoformat()} {window.end.isoformat()}")

    def expired(self, warehouse: Warehouse, hours: Sequence[datetime]) -> list[datetime]:
        """Those of the hours about to be written that would be dropped at once."""
        with warehouse.locked_connection() as connection:
            newest = max([*filter(None, [hour_log.newest_hour(connection, self.table.name)]), *hours])
        spared = self._spared(warehouse.home)
        old = [hour for hour in hours if hour <= newest - self.keep_hours * HOUR]
        return [hour for hour in old if not any(one.start <= hour < one.end for one in spared)]

    def kept_rows(self, rows: pl.DataFrame, expired: Sequence[datetime]) -> pl.DataFrame:
        hour = pl.col(str(self.table.time_column)).dt.truncate("1h") - self.table.offset_hours * HOUR
        return rows.filter(
            ~hour.is_in(expired) | pl.col("turbine_id").cast(pl.String).is_in(self.keep_turbines)
        )

    def drop_old(self, warehouse: Warehouse, expired: Sequence[datetime] = ()) -> None:
        """Drop what has grown too old. `expired` hours count as such, though no newer one is stored yet."""
        table, spared = self.table, self._spared(warehouse.home)
        with warehouse.writing() as connection:
            newest = hour_log.newest_hour(connection, table.name)
            old = [Window(ALL_TIME.start, newest - (self.keep_hours - 1) * HOUR)] if newest else []
            gone = f"{within('hour', [*old, *windows_of(expired)])} AND NOT ({within('hour', spared)})"
            # With no method an hour is unfinished to a backfill, but not missed by the hourly cycle.
            marked = connection.execute(
                "UPDATE hour_log SET method_id = NULL"
                f" WHERE table_name = ? AND method_id IS NOT NULL AND {gone}",
                [table.name],
            )
            if not marked.fetchall()[0][0]:
                raise Unchanged
            connection.execute(
                f"DELETE FROM {table.name} WHERE {table.rows_in_any([*old, *windows_of(expired)])}"
                f" AND NOT ({table.rows_in_any(spared)}) AND NOT list_contains(?::VARCHAR[], turbine_id)",
                [list(self.keep_turbines)],
            )

    def _spared(self, home: Home) -> list[Window]:
        windows = []
        for stamp in home.build_file.parent.glob(f"{self.table.name}*-backfilled"):
            # Another run may be clearing the same stamp.
            with suppress(FileNotFoundError):
                if time.time() - stamp.stat().st_mtime > RESPITE_S:
                    stamp.unlink()
                    continue
                # Format version 1 left empty stamps, which spare everything.
                times = [*map(datetime.fromisoformat, stamp.read_text().split())]
                windows.append(Window(*times) if times else ALL_TIME)
        return windows
