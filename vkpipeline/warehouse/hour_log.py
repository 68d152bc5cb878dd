"""Fingerprints of each table's hours, which tell what is missing or out of date."""

from collections.abc import Sequence
from datetime import datetime

import polars as pl

from vkpipeline.times import Window
from vkpipeline.warehouse.connection import Connection, fetch
from vkpipeline.warehouse.schema import Table, timestamp


def hours_sql(window: Window) -> str:
    start, end = timestamp(window.start), timestamp(window.end)
    return f"SELECT range AS hour FROM range({start}, {end}, INTERVAL 1 HOUR)"


def content(connection: Connection, table: Table, window: Window | None) -> pl.DataFrame:
    """hour, row_count and content_hash of each hour in the window, or of the whole table."""
    # A file's rank says nothing about the weather, so a promoted hour is no revised hour.
    columns = ", ".join(f'"{name}"' for name in table.columns if not name.endswith("_rank"))
    summary = f"count(*) AS row_count, bit_xor(hash({columns})) AS content_hash FROM {table.name}"
    if window is None:
        return fetch(connection, f"SELECT NULL::TIMESTAMP AS hour, {summary}")
    return fetch(
        connection,
        f"""
        WITH found AS (
            SELECT date_trunc('hour', "{table.time_column}") AS stamp, {summary}
            WHERE {table.rows_in(window)} GROUP BY stamp
        )
        SELECT hour, coalesce(row_count, 0) AS row_count, content_hash
        FROM ({hours_sql(window)}) LEFT JOIN found ON stamp = hour + INTERVAL {table.offset_hours} HOUR
        ORDER BY hour
    """,
    )


def input_hashes(connection: Connection, inputs: Sequence[str], window: Window | None) -> pl.DataFrame:
    """hour and input_hash, for the hours in which any of the input tables has rows."""
    return fetch(
        connection,
        f"""
        SELECT hour, bit_xor(hash(table_name, content_hash)) AS input_hash FROM hour_log
        WHERE table_name IN ? AND row_count > 0 AND {_within(window) if window else "hour IS NOT NULL"}
        GROUP BY hour
        """,
        [["", *inputs]],
    )


def whole_hashes(connection: Connection, tables: Sequence[str]) -> list[tuple[str, int]]:
    """One fingerprint for all rows of each table."""
    return connection.execute(
        "SELECT table_name, bit_xor(hash(hour, content_hash)) FROM hour_log WHERE table_name IN ?"
        " GROUP BY ALL ORDER BY ALL",
        [["", *tables]],
    ).fetchall()


def logged(connection: Connection, name: str, window: Window | None = None) -> pl.DataFrame:
    return fetch(
        connection,
        f"SELECT * EXCLUDE table_name FROM hour_log WHERE table_name = ? AND {_within(window)} ORDER BY hour",
        [name],
    )


def entries(found: pl.DataFrame, inputs: pl.DataFrame | None, method_id: str | None) -> pl.DataFrame:
    """The log's rows for `found`, a result of `content`."""
    if inputs is None:
        found = found.with_columns(input_hash=pl.lit(None, pl.UInt64))
    else:
        found = found.join(inputs, on="hour", how="left", maintain_order="left")
    return found.with_columns(method_id=pl.lit(method_id, pl.String))


def record(connection: Connection, name: str, window: Window | None, rows: pl.DataFrame) -> None:
    connection.execute(f"DELETE FROM hour_log WHERE table_name = ? AND {_within(window)}", [name])
    connection.register("entries", rows)
    connection.execute("INSERT INTO hour_log BY NAME SELECT ? AS table_name, * FROM entries", [name])


def status(connection: Connection, name: str, inputs: Sequence[str], window: Window | None) -> pl.DataFrame:
    """hour, computed, has_input, inputs_changed and method_id, for hours with a log entry or input."""
    now = input_hashes(connection, inputs, window).rename({"input_hash": "current_hash"})
    return (
        logged(connection, name, window)
        .drop_nulls("hour")
        .join(now, on="hour", how="full", coalesce=True)
        .select(
            "hour",
            "method_id",
            computed=pl.col("row_count").is_not_null(),
            has_input=pl.col("current_hash").is_not_null(),
            inputs_changed=pl.col("input_hash").ne_missing(pl.col("current_hash")),
        )
    )


def newest_hour(connection: Connection, name: str) -> datetime | None:
    """The last hour in which the table was given rows."""
    sql = "SELECT max(hour) FROM hour_log WHERE table_name = ? AND row_count > 0"
    return connection.execute(sql, [name]).fetchall()[0][0]


def _within(window: Window | None) -> str:
    return f"hour >= {timestamp(window.start)} AND hour < {timestamp(window.end)}" if window else "true"
