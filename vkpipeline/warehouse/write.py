"""Replace rows in one transaction, and check them before it commits."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import polars as pl

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.times import Window, windows_of
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.due.methods import fingerprint
from vkpipeline.warehouse.due.period_log import record_periods
from vkpipeline.warehouse.files.build import Unchanged, Warehouse
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.schema import Check, Table

BULK_ROWS = 500_000
# The log entries of a record that still has its rows. Pruning takes the method away.
ISSUED = (pl.col("row_count") > 0) & pl.col("method_id").is_not_null()


@dataclass(frozen=True)
class Finding:
    table: str
    check: Check
    offenders: int
    example: str

    def __str__(self) -> str:
        cases = "1 case" if self.offenders == 1 else f"{self.offenders:,} cases"
        return f"{self.table}, check {self.check.name}: {self.check.problem} {cases}, such as {self.example}."


class CheckFailed(VkpipelineError):
    """`hours` are the partitions with offending rows, in a table that has hours."""

    def __init__(self, finding: Finding, hours: Sequence[datetime] = ()) -> None:
        super().__init__(f"{finding} These rows were not stored. Look at their inputs.")
        self.finding, self.hours = finding, hours


@dataclass
class Written:
    """Rows per table, and what checks have found without stopping the run."""

    rows: dict[str, int] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def add(self, other: "Written") -> None:
        for name, count in other.rows.items():
            self.rows[name] = self.rows.get(name, 0) + count
        self.findings += other.findings


def run_check(connection: Connection, name: str, check: Check, prelude: str = "") -> Finding | None:
    offenders, example = connection.execute(
        f"{prelude} SELECT count(*), min(offender::VARCHAR) FROM ({check.sql}\n) AS offender"
    ).fetchall()[0]
    return Finding(name, check, offenders, example) if offenders else None


def check_rows(connection: Connection, table: Table, windows: Sequence[Window] | None) -> list[Finding]:
    """The failed checks. Raises for a blocking one, so that the transaction never commits."""
    prelude = f"WITH written AS NOT MATERIALIZED (FROM {table.name} WHERE {_rows(table, windows)})"
    if windows:
        prelude += f", hours AS ({hour_log.hours_sql(windows)})"
    findings = [
        found for check in table.checks if (found := run_check(connection, table.name, check, prelude))
    ]
    for finding in findings:
        if finding.check.blocking:
            sql = f"{prelude} SELECT DISTINCT {table.partition_sql} FROM ({finding.check.sql}\n)"
            raise CheckFailed(
                finding, [row[0] for row in connection.execute(sql).fetchall()] if windows else ()
            )
    return findings


def insert(connection: Connection, name: str, frame: pl.DataFrame, condition: str = "true") -> None:
    if frame.is_empty():
        return
    connection.register("incoming", frame.to_arrow())
    sql = f"INSERT INTO {name} BY NAME FROM incoming WHERE {condition}"
    if len(frame) >= BULK_ROWS:
        # The ids of so many rows come in bands and suit a dictionary. Trying FSST too takes a sixth longer.
        # An error discards the engine, and the setting with it.
        sql = f"SET disabled_compression_methods = 'fsst'; {sql}; RESET disabled_compression_methods"
    connection.execute(sql)
    connection.unregister("incoming")


def replace_loaded(connection: Connection, table: Table, rows: pl.DataFrame, window: Window) -> None:
    """Replace a window of a source's table inside the caller's transaction."""
    connection.execute(f"DELETE FROM {table.name} WHERE {table.rows_in(window)}")
    insert(connection, table.name, rows)
    check_rows(connection, table, [window])
    hour_log.record_content(connection, table, window)


def replace(
    warehouse: Warehouse,
    frames: Mapping[Table, pl.DataFrame],
    window: Window | None = None,
    *,
    method: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
) -> Written:
    """Replace a window of the tables, or without one all their rows. Equal rows leave the file as it is.

    `method` holds the parameters behind the rows. `where` narrows the replaced rows to those with the given
    column values.
    """
    hours = pl.Series("hour", window.hours() if window else [None], pl.Datetime("us"))
    return _replace(warehouse, frames, _stamps(hours.to_frame(), method), method, where or {})


def replace_hours(
    warehouse: Warehouse,
    frames: Mapping[Table, pl.DataFrame],
    inputs: pl.DataFrame,
    method: Mapping[str, Any],
    *,
    force: bool = False,
) -> Written:
    """Replace the hours that `inputs` lists with their `input_hash`; the frames' other rows are left out.

    An hour that fails a blocking check is emptied and logged with its problem, and the others are stored.
    A table that is a record keeps the hours that it has, unless `force`.
    """
    stamps, failed = _stamps(inputs, method), []
    while True:
        try:
            written = _replace(warehouse, frames, stamps, method, {}, keep_records=not force)
        except CheckFailed as error:
            failed.append(error.finding)
            bad = pl.col("hour").is_in(error.hours)
            stamps = stamps.with_columns(
                problem=pl.when(bad).then(pl.lit(str(error.finding))).otherwise("problem")
            )
        else:
            written.findings += failed
            return written


def _stamps(hours: pl.DataFrame, method: Mapping[str, Any] | None) -> pl.DataFrame:
    """The columns of `hour_log` that do not follow from the rows."""
    return hours.select(
        "hour",
        input_hash="input_hash" if "input_hash" in hours else pl.lit(None, pl.UInt64),
        method_id=pl.lit(None if method is None else fingerprint(method), pl.String),
        problem=pl.lit(None, pl.String),
    )


def _replace(
    warehouse: Warehouse,
    frames: Mapping[Table, pl.DataFrame],
    stamps: pl.DataFrame,
    method: Mapping[str, Any] | None,
    where: Mapping[str, Any],
    keep_records: bool = False,
) -> Written:
    written, changed = Written(), []
    with warehouse.writing() as connection:
        for table, frame in frames.items():
            own = stamps
            if table.is_record and keep_records:
                # Looked up inside the transaction, as another run may have issued them meanwhile.
                issued = hour_log.logged(connection, table.name, _windows(stamps["hour"])).filter(ISSUED)
                own = stamps.join(issued, on="hour", how="anti")
            if len(own) and _replace_table(connection, table, frame, own, where, written):
                changed.append(table.name)
        if not changed:
            raise Unchanged
        record_periods(connection, changed)
        if method is not None:
            connection.execute(
                "INSERT INTO methods SELECT $1, $2 WHERE $1 NOT IN (SELECT method_id FROM methods)",
                [fingerprint(method), json.dumps(method, sort_keys=True, default=str)],
            )
    return written


def _replace_table(
    connection: Connection,
    table: Table,
    frame: pl.DataFrame,
    stamps: pl.DataFrame,
    where: Mapping[str, Any],
    written: Written,
) -> bool:
    """True if the rows or their log entries are now different. Counts and findings go to `written`."""
    windows, sound = _windows(stamps["hour"]), _windows(stamps.filter(pl.col("problem").is_null())["hour"])
    before = hour_log.content(connection, table, windows)
    narrowed = "".join(f' AND "{column}" = ?' for column in where)
    connection.execute(f"DELETE FROM {table.name} WHERE {_rows(table, windows)}{narrowed}", [*where.values()])
    insert(connection, table.name, frame, _rows(table, sound))
    written.findings += check_rows(connection, table, windows)
    after = hour_log.content(connection, table, windows)
    written.rows[table.name] = int(after["row_count"].sum()) if windows else len(frame)
    entries = after.join(stamps, on="hour", nulls_equal=True, maintain_order="left")
    if after.equals(before) and entries.equals(hour_log.logged(connection, table.name, windows)):
        return False
    hour_log.record(connection, table.name, windows, entries)
    return True


def _windows(hours: Iterable[datetime | None]) -> list[Window] | None:
    """None for the one entry, without an hour, of a table that is written whole."""
    listed = list(hours)
    return None if listed == [None] else windows_of(filter(None, listed))


def _rows(table: Table, windows: Sequence[Window] | None) -> str:
    return "true" if windows is None else table.rows_in_any(windows)
