"""Run a user's SQL on the snapshot and print the result. Heavy imports are avoided, for a fast start."""

import csv
import io
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

import duckdb

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import console
from vkpipeline.common.spreadsheet import as_text
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.files.snapshot import open_snapshot

BATCH_ROWS = 50_000


@contextmanager
def querying(home: Home) -> Iterator[Connection]:
    """Yield a connection to the snapshot for a user's SQL. DuckDB's errors are raised as `InputError`."""
    with open_snapshot(home) as connection:
        if connection.execute("SELECT synthetic FROM warehouse_info").fetchall()[0][0]:
            console.print("SYNTHETIC DATA: this home is a demo.", style="yellow")
        try:
            yield connection
        except duckdb.Error as error:
            raise InputError(f"{error}{_advice(error)}") from None


def _advice(error: duckdb.Error) -> str:
    """Return a hint to append to a DuckDB error message, or "" if there is none."""
    if "read-only mode" in str(error):
        return "\nThe snapshot is read-only. For a table of your own, put its SELECT into <home>/sql/."
    if isinstance(error, duckdb.CatalogException | duckdb.BinderException):
        return "\n`SHOW TABLES` and `DESCRIBE name` tell what the snapshot holds."
    return ""


def print_query(home: Home, query: str, *, as_csv: bool) -> None:
    """Run `query` on the snapshot, and print its result as a table of up to 60 rows, or in full as CSV."""
    with querying(home) as connection:
        result = connection.sql(query)
        if result is None:
            return
        if as_csv:
            _print_csv(result)
        else:
            result.show(max_width=shutil.get_terminal_size((160, 24)).columns, max_rows=60)


def _print_csv(result: duckdb.DuckDBPyRelation) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(as_text, result.columns))
    texts = [index for index, kind in enumerate(result.types) if kind.id in ("varchar", "enum")]
    # DuckDB prints a FLOAT as 7.43, where Python would print 7.429999828338623.
    printed = result.project(", ".join(f"#{index + 1}::VARCHAR" for index in range(len(result.columns))))
    remaining = printed.iter_rows()
    while rows := [list(row) for row in islice(remaining, BATCH_ROWS)]:
        for index in texts:
            for row in rows:
                row[index] = row[index] and as_text(row[index])
        writer.writerows(rows)
