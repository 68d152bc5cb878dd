"""Which source files are loaded, so that only changed ones are read again."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import Connection


@dataclass(frozen=True)
class Entry:
    path: str
    size_bytes: int | None = None
    modified: datetime | None = None
    loaded_from: datetime | None = None
    problem: str | None = None
    covers_from: datetime | None = field(default=None, compare=False)
    covers_until: datetime | None = field(default=None, compare=False)

    @property
    def covers(self) -> Window | None:
        """The hours that the file spoke for; None if that was not recorded."""
        return Window(self.covers_from, self.covers_until) if self.covers_from and self.covers_until else None

    def holds(self, hour: datetime) -> bool:
        """True if the file spoke for this hour."""
        return self.covers is not None and self.covers.start <= hour < self.covers.end


def entry_of(setting: str, file: Path) -> Entry:
    """The entry for a local file, under the name that the settings give it."""
    try:
        status = file.stat()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Mend its path in vkpipeline.toml.") from None
    return Entry(setting, status.st_size, datetime.fromtimestamp(status.st_mtime, UTC).replace(tzinfo=None))


def read_ledger(warehouse: Warehouse, source: str) -> dict[str, Entry]:
    rows = warehouse.query("SELECT * EXCLUDE (source) FROM source_files WHERE source = ?", [source])
    return {row[0]: Entry(*row) for row in rows.iter_rows()}


def record(connection: Connection, source: str, entries: Iterable[Entry]) -> None:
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
    if set(entries) != set(read_ledger(warehouse, source).values()):
        with warehouse.writing() as connection:
            connection.execute("DELETE FROM source_files WHERE source = ?", [source])
            record(connection, source, entries)


def table_entry(home: Home, setting: str) -> Entry:
    """The entry for a user's table. Its name holds the settings that change how it is read."""
    sources = home.settings.sources
    return entry_of(" ".join(filter(None, [setting, sources.columns, sources.timezone])), home.path(setting))
