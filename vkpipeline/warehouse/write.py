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

# From this many rows on, an insert skips DuckDB's FSST string compression.
BULK_ROWS = 500_000
# Selects the log entries of issued forecasts whose rows are still stored. Pruning sets `method_id` to null.
ISSUED = (pl.col("row_count") > 0) & pl.col("method_id").is_not_null()


@dataclass(frozen=True)
class Finding:
    """A failed check on a table, with the number of offending rows and one of them as an example."""

    table: str
    check: Check
    offenders: int
    example: str

    def __str__(self) -> str:
        cases = "1 case" if self.offenders == 1 else f"{self.offenders:,} cases"
        return f"{self.table}, check {self.check.name}: {self.check.problem} {cases}, such as {self.example}."


class CheckFailed(VkpipelineError):
    """Raised when a blocking check fails. `hours` lists the offending partitions, if the table has any."""

    def __init__(self, finding: Finding, hours: Sequence[datetime] = ()) -> None:
        super().__init__(f"{finding} These rows were not stored. Look at their inputs.")
        self.finding, self.hours = finding, hours


@dataclass
class Written:
    """The result of a write: the row count per table, and the failed checks that did not stop the run."""

    rows: dict[str, int] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def add(self, other: "Written") -> None:
        """Add the row counts and findings of `other` to this result."""
        for name, count in other.rows.items():
            self.rows[name] = self.rows.get(name, 0) + count
        self.findings += other.findings


def run_check(connection: Connection, name: str, check: Check, prelude: str = "") -> Finding | None:
    """Run `check` for the table `name`, and return its finding, or None if it passes.

    `prelude` is a WITH clause to put before the check's query.
    """
    offenders, example = connection.execute(
        f"{prelude} SELECT count(*), min(offender::VARCHAR) FROM ({check.sql}\n) AS offender"
    ).fetchall()[0]
    return Finding(name, check, offenders, example) if offenders else None


def check_rows(connection: Connection, table: Table, windows: Sequence[Window] | None) -> list[Finding]:
    """Run the table's checks on its rows in `windows`, or on all rows, and return the findings.

    Raises `CheckFailed` if a blocking check fails, so that the transaction never commits.
    """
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
    """Insert the rows of `frame` that meet the SQL `condition` into the table `name`, by column name."""
    if frame.is_empty():
        return
    connection.register("incoming", frame.to_arrow())
    sql = f"INSERT INTO {name} BY NAME FROM incoming WHERE {condition}"
    if len(frame) >= BULK_ROWS:
        # In a bulk insert the ids repeat and suit dictionary compression. Trying FSST takes a sixth longer.
        # An error skips the RESET, but it also discards the engine and this setting with it.
        sql = f"SET disabled_compression_methods = 'fsst'; {sql}; RESET disabled_compression_methods"
    connection.execute(sql)
    connection.unregister("incoming")


def replace_loaded(connection: Connection, table: Table, rows: pl.DataFrame, window: Window) -> None:
    """Replace the rows of `table` in `window` with newly loaded source `rows`, in the caller's transaction.

    Runs the table's checks, and raises `CheckFailed` if a blocking one fails. Records each hour's row count
    and hash, by which later steps detect changed inputs.
    """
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
    """Replace each table's rows in `window`, or all its rows, with its frame, in one checked transaction.

    If nothing differs, the file is left as it is. `method` holds the parameters that the rows were computed
    with. `where` narrows the replaced rows to those with the given column values.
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
    """Replace the hours listed in `inputs` in each table with the rows of its frame for those hours.

    `inputs` has the columns `hour` and `input_hash`, a hash of the data that the hour was computed from. Both
    are logged with `method`, the parameters used. An hour that fails a blocking check is emptied and logged
    with its problem, and the others are stored. Write-once tables, such as forecasts, keep the hours that
    they already have, unless `force`. Returns the row counts and the failed checks.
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
    """Return one row for each of `hours`, saying how it was computed, to be logged when it is written.

    The columns are `hour`, `input_hash` (copied from `hours` if there, else null), `method_id` (a hash of the
    parameters `method`) and `problem` (null, until a check fails).
    """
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
    """Replace some hours of each table with its frame, atomically; return row counts and failed checks.

    `stamps` lists each `hour` with the `input_hash`, `method_id` and `problem` to log for it; a single null
    hour means the whole table. `method` holds the parameters that the rows were computed with. `where`
    narrows the replaced rows to those with the given column values. With `keep_records`, forecasts that are
    already issued are kept. Rolls back if nothing changed.
    """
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
    """Replace some hours of `table` with `frame`, then check and log them. Returns True if anything changed.

    `stamps` lists each `hour` with the `input_hash`, `method_id` and `problem` to log for it. An hour with a
    `problem` (a failed check) is left empty. `where` narrows the replaced rows to those with the given column
    values. The row count and the failed checks are added to `written`.
    """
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
    """Merge consecutive `hours` into time windows. Returns None for `[None]`, which means the whole table."""
    listed = list(hours)
    return None if listed == [None] else windows_of(filter(None, listed))


def _rows(table: Table, windows: Sequence[Window] | None) -> str:
    """Return the SQL condition for the table's rows in `windows`. None selects all rows."""
    return "true" if windows is None else table.rows_in_any(windows)
