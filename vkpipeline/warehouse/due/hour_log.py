"""Fingerprints of each table's hours. `windows` of None stands for a table that is written whole."""

from collections.abc import Sequence
from datetime import datetime

import polars as pl

from vkpipeline.common.times import Window
from vkpipeline.warehouse.files.connection import Connection, fetch
from vkpipeline.warehouse.schema import Table, timestamp, within

Windows = Sequence[Window] | None


def hours_sql(windows: Sequence[Window]) -> str:
    """A query with one row for each hour of the windows, which are in order."""
    start, end = timestamp(windows[0].start), timestamp(windows[-1].end)
    return f"SELECT range AS hour FROM range({start}, {end}, INTERVAL 1 HOUR) WHERE {within('hour', windows)}"


def content(connection: Connection, table: Table, windows: Windows) -> pl.DataFrame:
    """hour, row_count and content_hash of each hour in the windows, or of the whole table."""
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
    """One fingerprint for all rows of a table; 0 if it has none."""
    sql = "SELECT coalesce(sum(content_hash) % 18446744073709551616, 0) FROM hour_log WHERE table_name = ?"
    return connection.execute(sql, [name]).fetchall()[0][0]


def logged(connection: Connection, name: str, windows: Windows = None) -> pl.DataFrame:
    sql = (
        f"SELECT * EXCLUDE table_name FROM hour_log WHERE table_name = ? AND {_within(windows)} ORDER BY hour"
    )
    return fetch(connection, sql, [name])


def record(connection: Connection, name: str, windows: Windows, rows: pl.DataFrame) -> None:
    connection.execute(f"DELETE FROM hour_log WHERE table_name = ? AND {_within(windows)}", [name])
    connection.register("entries", rows)
    connection.execute("INSERT INTO hour_log BY NAME SELECT ? AS table_name, * FROM entries", [name])
    # A user's model may have the same name.
    connection.unregister("entries")


def record_content(connection: Connection, table: Table, window: Window) -> None:
    """Log the hours that a source has filled in a window. Its empty hours get no entry, and cost nothing."""
    found = fetch(
        connection,
        f"SELECT {table.partition_sql} AS hour, count(*) AS row_count, {table.hash_sql} AS content_hash"
        f" FROM {table.name} WHERE {table.rows_in(window)} GROUP BY 1 ORDER BY 1",
    )
    record(connection, table.name, [window], found)


def record_whole(connection: Connection, table: Table) -> None:
    """Log the rows of a table that has no hours."""
    record(connection, table.name, None, content(connection, table, None))


def newest_hour(connection: Connection, name: str) -> datetime | None:
    """The last hour in which the table was given rows."""
    sql = "SELECT max(hour) FROM hour_log WHERE table_name = ? AND row_count > 0"
    return connection.execute(sql, [name]).fetchall()[0][0]


def _within(windows: Windows) -> str:
    return "true" if windows is None else within("hour", windows)
