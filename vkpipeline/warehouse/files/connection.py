"""Open DuckDB connections with our settings, fetch results, and check a file's format version."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from vkpipeline.common.errors import InputError, VkpipelineError

if TYPE_CHECKING:
    import polars as pl

FORMAT_VERSION = 3

Connection = duckdb.DuckDBPyConnection
Parameters = list[Any] | dict[str, Any] | None
CONFIG = {"autoinstall_known_extensions": "false", "autoload_known_extensions": "false"}


def file_name(path: Path | str) -> str:
    """Return `path` as the string to pass to DuckDB, which opens names as UTF-8 whatever the locale."""
    try:
        return os.fsencode(path).decode("utf-8")
    except UnicodeDecodeError:
        raise InputError(f"DuckDB cannot open {path}, whose name is not UTF-8. Rename the folder.") from None


def connect(path: Path | str, *, read_only: bool, **config: str) -> Connection:
    """Open a DuckDB database in UTC, without automatic extensions, with the further options `config`."""
    connection = duckdb.connect(file_name(path), read_only=read_only, config={**CONFIG, **config})
    connection.execute("SET GLOBAL TimeZone = 'UTC'; SET enable_progress_bar = false")
    return connection


def fetch(connection: Connection, sql: str, parameters: Parameters = None) -> "pl.DataFrame":
    """Run a query and return its rows as a Polars frame."""
    import polars as pl

    return pl.DataFrame(connection.sql(sql, params=parameters).to_arrow_table())


def first_row(connection: Connection, sql: str, parameters: Parameters = None) -> tuple[Any, ...] | None:
    """Run a query and return its first row, or None if it has no rows.

    Use this and not `fetchone`, which leaves the result open, so that DuckDB then refuses a `fetch`.
    """
    return next(iter(connection.execute(sql, parameters).fetchall()), None)


def stored_layout(connection: Connection, path: Path) -> str | None:
    """Return the hash of the table definitions that the file was set up with, or None for a new file.

    Raises if the file has a newer format version than this release reads. `path` is for that message.
    """
    try:
        # A newer format need not have a layout.
        found = connection.execute("SELECT COLUMNS('^(format_version|layout)$') FROM warehouse_info")
        version, *layout = found.fetchall()[0]
    except duckdb.CatalogException:
        return None
    if version > FORMAT_VERSION:
        raise VkpipelineError(
            f"{path} has format version {version}, and this vkpipeline reads up to {FORMAT_VERSION}. "
            "Upgrade vkpipeline; the file was left as it is."
        )
    return layout[0]
