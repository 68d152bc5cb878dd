"""Prune the old hours of fast-growing tables, except hours that a user requested within the last day."""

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

# How long hours that a user asked for are protected from pruning.
PROTECTED_S = 24 * 3600


@dataclass(frozen=True)
class Retention:
    """The pruning rule for `table`: keep its newest `keep_hours` hours, and all rows of `keep_turbines`."""

    table: Table
    keep_hours: int
    keep_turbines: Sequence[str] = ()

    def protect(self, home: Home, window: Window) -> None:
        """Exempt the hours of `window` from the deletion of old rows for a day, by writing a marker file."""
        name = f"{self.table.name}-{window.start:%Y%m%dT%H}-{window.end:%Y%m%dT%H}-backfilled"
        write_text(home.build_file.with_name(name), f"{window.start.isoformat()} {window.end.isoformat()}")

    def expired(self, warehouse: Warehouse, hours: Sequence[datetime]) -> list[datetime]:
        """Return those of `hours`, about to be written, that are too old to be kept in the table.

        They lie `keep_hours` or more before the newest hour, stored or in `hours`. Hours that a user
        requested within the last day are exempt.
        """
        with warehouse.locked_connection() as connection:
            newest = max([*filter(None, [hour_log.newest_hour(connection, self.table.name)]), *hours])
        protected = self._protected_windows(warehouse.home)
        old = [hour for hour in hours if hour <= newest - self.keep_hours * HOUR]
        return [hour for hour in old if not any(one.start <= hour < one.end for one in protected)]

    def kept_rows(self, rows: pl.DataFrame, expired: Sequence[datetime]) -> pl.DataFrame:
        """Return `rows` without those in the `expired` hours, which are too old to store.

        Rows of the turbines whose history is kept for good (`keep_turbines`) stay.
        """
        hour = pl.col(str(self.table.time_column)).dt.truncate("1h") - self.table.offset_hours * HOUR
        return rows.filter(
            ~hour.is_in(expired) | pl.col("turbine_id").cast(pl.String).is_in(self.keep_turbines)
        )

    def drop_old(self, warehouse: Warehouse, expired: Sequence[datetime] = ()) -> None:
        """Delete the table's rows that lie before its newest `keep_hours` hours.

        Two kinds of rows stay: those in hours that a user requested within the last day, and those of the
        turbines listed in `keep_turbines`. `expired` lists further hours to delete, which a running backfill
        will make too old once it has stored its newer hours.
        """
        table, protected = self.table, self._protected_windows(warehouse.home)
        with warehouse.writing() as connection:
            newest = hour_log.newest_hour(connection, table.name)
            old = [Window(ALL_TIME.start, newest - (self.keep_hours - 1) * HOUR)] if newest else []
            old += windows_of(expired)
            gone = f"{within('hour', old)} AND NOT ({within('hour', protected)})"
            # Keep the log entry but clear its method: a backfill then recomputes the hour, while the
            # hourly cycle does not see it as missing.
            marked = connection.execute(
                "UPDATE hour_log SET method_id = NULL"
                f" WHERE table_name = ? AND method_id IS NOT NULL AND {gone}",
                [table.name],
            )
            if not marked.fetchall()[0][0]:
                raise Unchanged
            connection.execute(
                f"DELETE FROM {table.name} WHERE {table.rows_in_any(old)}"
                f" AND NOT ({table.rows_in_any(protected)}) AND NOT list_contains(?::VARCHAR[], turbine_id)",
                [list(self.keep_turbines)],
            )

    def _protected_windows(self, home: Home) -> list[Window]:
        """Return the periods that a user requested within the last day, whose rows must not be deleted yet.

        Each period is recorded in a marker file. Markers older than a day are removed.
        """
        windows = []
        for marker in home.build_file.parent.glob(f"{self.table.name}*-backfilled"):
            # Another run may be deleting the same marker file.
            with suppress(FileNotFoundError):
                if time.time() - marker.stat().st_mtime > PROTECTED_S:
                    marker.unlink()
                    continue
                # Format version 1 left empty marker files, which protect all hours.
                times = [*map(datetime.fromisoformat, marker.read_text().split())]
                windows.append(Window(*times) if times else ALL_TIME)
        return windows
