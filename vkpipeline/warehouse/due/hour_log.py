"""Read and write `hour_log`, which holds the row count and the hashes of each hour of each table.

A table that is written whole has one entry, without an hour. For that kind of table, pass `windows=None`.
"""

from collections.abc import Sequence
from datetime import datetime

import polars as pl

from vkpipeline.common.times import Window
from vkpipeline.warehouse.files.connection import Connection, fetch
from vkpipeline.warehouse.schema import Table, timestamp, within

Windows = Sequence[Window] | None


def hours_sql(windows: Sequence[Window]) -> str:
    """Return a SQL query with one row, `hour`, for each hour of `windows`, which must be sorted."""
    start, end = timestamp(windows[0].start), timestamp(windows[-1].end)
    return f"SELECT range AS hour FROM range({start}, {end}, INTERVAL 1 HOUR) WHERE {within('hour', windows)}"


def content(connection: Connection, table: Table, windows: Windows) -> pl.DataFrame:
    """Count and hash the rows of `table` for each hour in `windows`, or for the whole table if that is None.

    Returns the columns `hour`, `row_count` and `content_hash`. Hours without rows are included.
    """
    summary = f"count(*) AS row_count, {table.hash_sql} AS content_hash FROM {table.name}"
    if windows is None:
        return fetch(connection, f"SELECT NULL::TIMESTAMP AS hour, {summary}")
    return fetch(
        connection,
        f"""
        WITH found AS (
            SELECT {table.partition_sql} AS partition, {summary}
            WHERE {table.rows_in_any(windows)} GROUP BY partition
        )
        SELECT hour, coalesce(row_count, 0) AS row_count, content_hash
        FROM ({hours_sql(windows)}) LEFT JOIN found ON partition = hour ORDER BY hour
        """,
    )


def whole_hash(connection: Connection, name: str) -> int:
    """Return one hash of the whole table `name`, without reading the table itself.

    It is the sum of the hashes that `hour_log` recorded when the rows were written, or 0 if there are none.
    """
    sql = "SELECT coalesce(sum(content_hash) % 18446744073709551616, 0) FROM hour_log WHERE table_name = ?"
    return connection.execute(sql, [name]).fetchall()[0][0]


def logged(connection: Connection, name: str, windows: Windows = None) -> pl.DataFrame:
    """Return what was recorded when each hour of the table `name` was written, sorted by hour.

    The columns are `hour`, `row_count`, `content_hash`, `input_hash`, `method_id` (a hash of the parameters
    used) and `problem` (a failed check). Only hours in `windows` are returned, or all if that is None.
    """
    sql = (
        f"SELECT * EXCLUDE table_name FROM hour_log WHERE table_name = ? AND {_within(windows)} ORDER BY hour"
    )
    return fetch(connection, sql, [name])


def record(connection: Connection, name: str, windows: Windows, rows: pl.DataFrame) -> None:
    """Replace the entries for the table `name` in `hour_log`, the record of which hours are written.

    The entries in `windows`, or all if that is None, are deleted. Then `rows` are inserted by column name:
    any of `hour`, `row_count`, `content_hash`, `input_hash`, `method_id` and `problem`.
    """
    connection.execute(f"DELETE FROM hour_log WHERE table_name = ? AND {_within(windows)}", [name])
    connection.register("entries", rows)
    connection.execute("INSERT INTO hour_log BY NAME SELECT ? AS table_name, * FROM entries", [name])
    # A user's model may have the same name.
    connection.unregister("entries")


def record_content(connection: Connection, table: Table, window: Window) -> None:
    """Log the row count and hash of each hour of `window` in which `table` has rows.

    Empty hours get no entry, so a long and sparse window takes no room.
    """
    found = fetch(
        connection,
        f"SELECT {table.partition_sql} AS hour, count(*) AS row_count, {table.hash_sql} AS content_hash"
        f" FROM {table.name} WHERE {table.rows_in(window)} GROUP BY 1 ORDER BY 1",
    )
    record(connection, table.name, [window], found)


def record_whole(connection: Connection, table: Table) -> None:
    """Log the row count and hash of a table that is not partitioned by hour, as a single entry."""
    record(connection, table.name, None, content(connection, table, None))


def newest_hour(connection: Connection, name: str) -> datetime | None:
    """Return the newest hour for which the table `name` has logged rows, or None."""
    sql = "SELECT max(hour) FROM hour_log WHERE table_name = ? AND row_count > 0"
    return connection.execute(sql, [name]).fetchall()[0][0]


def _within(windows: Windows) -> str:
    return "true" if windows is None else within("hour", windows)
