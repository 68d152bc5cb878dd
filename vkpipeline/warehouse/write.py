"""Replace rows in one transaction, and check them before it commits."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import polars as pl

from vkpipeline.errors import VkpipelineError
from vkpipeline.home import Home
from vkpipeline.times import Window
from vkpipeline.warehouse import hour_log
from vkpipeline.warehouse.build import Unchanged, writing
from vkpipeline.warehouse.connection import Connection
from vkpipeline.warehouse.layout import fingerprint
from vkpipeline.warehouse.schema import Check, Table


@dataclass(frozen=True)
class Finding:
    table: str
    check: Check
    offenders: int
    example: str

    def __str__(self) -> str:
        return (
            f"{self.table}, check {self.check.name}: {self.offenders:,} cases, such as {self.example}. "
            f"{self.check.description}"
        )


class CheckFailed(VkpipelineError):
    def __init__(self, finding: Finding) -> None:
        super().__init__(f"{finding} These rows were not stored. Look at their inputs.")
        self.finding = finding


@dataclass
class Written:
    """Rows per table, and what the checks that only warn have found."""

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


def check_rows(connection: Connection, table: Table, window: Window | None) -> list[Finding]:
    """Raises for a blocking check, so that the transaction never commits."""
    prelude = f"WITH written AS NOT MATERIALIZED (FROM {table.name} WHERE {table.rows_in(window)})"
    if window:
        prelude += f", hours AS ({hour_log.hours_sql(window)})"
    findings = [
        found for check in table.checks if (found := run_check(connection, table.name, check, prelude))
    ]
    for finding in findings:
        if finding.check.blocking:
            raise CheckFailed(finding)
    return findings


def insert(connection: Connection, name: str, frame: pl.DataFrame) -> None:
    if not frame.is_empty():
        connection.register("incoming", frame.to_arrow())
        connection.execute(f"INSERT INTO {name} BY NAME FROM incoming")
        connection.unregister("incoming")


def replace(
    home: Home,
    frames: Mapping[Table, pl.DataFrame],
    window: Window | None = None,
    *,
    inputs: pl.DataFrame | None = None,
    method: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
) -> Written:
    """Replace a window of the tables, or without one all their rows. Equal rows leave the file as it is.

    `inputs` holds the input hashes from before the inputs were read, and `method` the parameters behind the
    rows. `where` narrows the replaced rows to those with the given column values.
    """
    written = Written()
    method_id = None if method is None else fingerprint(method)
    narrowed = "".join(f' AND "{column}" = ?' for column in where or {})
    with writing(home) as connection:
        changed = False
        for table, frame in frames.items():
            before = hour_log.content(connection, table, window)
            connection.execute(
                f"DELETE FROM {table.name} WHERE {table.rows_in(window)}{narrowed}", [*(where or {}).values()]
            )
            insert(connection, table.name, frame)
            written.rows[table.name] = len(frame)
            written.findings += check_rows(connection, table, window)
            after = hour_log.content(connection, table, window)
            entries = hour_log.entries(after, inputs, method_id)
            if not (after.equals(before) and entries.equals(hour_log.logged(connection, table.name, window))):
                hour_log.record(connection, table.name, window, entries)
                changed = True
        if not changed:
            raise Unchanged
        if method is not None:
            connection.execute(
                "INSERT INTO methods SELECT $1, $2 WHERE $1 NOT IN (SELECT method_id FROM methods)",
                [method_id, json.dumps(method, sort_keys=True, default=str)],
            )
    return written


def prune(home: Home, table: Table, before: datetime, keep: Mapping[str, list[str]] | None = None) -> None:
    """Drop the partitions before an hour, except rows whose column holds one of the values to keep."""
    spared = "".join(f' AND NOT list_contains(?::VARCHAR[], "{column}")' for column in keep or {})
    with writing(home) as connection:
        old = table.rows_in(Window(datetime(1900, 1, 1), before))
        deleted = connection.execute(
            f"DELETE FROM {table.name} WHERE {old}{spared}", [*(keep or {}).values()]
        )
        if not deleted.fetchall()[0][0]:
            raise Unchanged
