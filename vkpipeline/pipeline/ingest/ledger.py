"""Read and write the ledger (the table `source_files`), which records the source files that are loaded.

Loaders compare a file's size and modification time with its entry, and read only the changed files.
"""

from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import ALL_TIME, Window
from vkpipeline.common.user_table import Source
from vkpipeline.sources.strays import without_strays
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.write import Written, replace, replace_loaded


@dataclass(frozen=True)
class Entry:
    """A source file's size and modification time when it was last read, kept to detect that it changed.

    It is one row of the table `source_files`. `loaded_from` is the first hour that was loaded from the file,
    and `problem` is the error of the last attempt. Some entries stand for no file, and only store a time, a
    setting or a problem under the name `path`.
    """

    path: str
    size_bytes: int | None = None
    modified: datetime | None = None
    loaded_from: datetime | None = None
    problem: str | None = None
    covers_from: datetime | None = field(default=None, compare=False)
    covers_until: datetime | None = field(default=None, compare=False)

    @property
    def covers(self) -> Window | None:
        """The hours that the file covered when it was last read; None if that was not recorded."""
        return Window(self.covers_from, self.covers_until) if self.covers_from and self.covers_until else None

    def holds(self, hour: datetime) -> bool:
        """True if `hour` lies in the hours that the file covered when it was last read."""
        return self.covers is not None and self.covers.start <= hour < self.covers.end


def entry_of(setting: str, file: Path) -> Entry:
    """Return a record of the current size and modification time of `file`, under the name `setting`."""
    try:
        status = file.stat()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Mend its path in vkpipeline.toml.") from None
    return Entry(setting, status.st_size, datetime.fromtimestamp(status.st_mtime, UTC).replace(tzinfo=None))


def read_ledger(warehouse: Warehouse, source: str) -> dict[str, Entry]:
    """Return the records of which files were loaded for the data source `source`, keyed by path."""
    rows = warehouse.query("SELECT * EXCLUDE (source) FROM source_files WHERE source = ?", [source])
    return {row[0]: Entry(*row) for row in rows.iter_rows()}


def record(connection: Connection, source: str, entries: Iterable[Entry]) -> None:
    """Insert or replace `entries`, the records of files loaded for `source`, in the table `source_files`.

    Runs inside the caller's transaction.
    """
    rows = pl.DataFrame(
        [astuple(entry) for entry in entries],
        {
            "path": pl.String,
            "size_bytes": pl.Int64,
            "modified": pl.Datetime("us"),
            "loaded_from": pl.Datetime("us"),
            "problem": pl.String,
            "covers_from": pl.Datetime("us"),
            "covers_until": pl.Datetime("us"),
        },
        orient="row",
    )
    connection.register("loaded", rows)
    connection.execute(
        "DELETE FROM source_files WHERE source = ? AND path IN (SELECT path FROM loaded)", [source]
    )
    connection.execute("INSERT INTO source_files BY NAME SELECT ? AS source, * FROM loaded", [source])


def replace_ledger(warehouse: Warehouse, source: str, entries: list[Entry]) -> None:
    """Replace all records of the files loaded for `source` with `entries`, unless they are the same."""
    if set(entries) != set(read_ledger(warehouse, source).values()):
        with warehouse.writing() as connection:
            connection.execute("DELETE FROM source_files WHERE source = ?", [source])
            record(connection, source, entries)


def mirror_file(
    warehouse: Warehouse, table: Table, setting: str | None, read: Callable[[Source], pl.DataFrame]
) -> Written:
    """Replace all rows of `table` with the user's file named by `setting`, if the file has changed.

    `read` parses the file. Rows with a stray date, far from all others, are dropped. Does nothing if
    `setting` is None.
    """
    if setting is None:
        return Written()
    sources = warehouse.settings.sources
    # The entry's name includes the settings that affect parsing, so that changing one reloads the file.
    name = " ".join(filter(None, [setting, sources.columns, sources.timezone]))
    entry = entry_of(name, warehouse.home.path(setting))
    if read_ledger(warehouse, table.name) == {entry.path: entry}:
        return Written()
    file = warehouse.home.table(setting)
    rows = without_strays(file, read(file), "hour")
    if table.time_column:
        with warehouse.writing() as connection:
            replace_loaded(connection, table, rows, ALL_TIME)
        written = Written({table.name: len(rows)})
    else:
        written = replace(warehouse, {table: rows})
    replace_ledger(warehouse, table.name, [entry])
    return written
