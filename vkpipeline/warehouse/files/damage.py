"""Detect a corrupt build file before it is published, and fall back to the last good snapshot."""

from pathlib import Path

import duckdb
import numpy as np

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.progress import progress_bar
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.connection import Connection, connect
from vkpipeline.warehouse.files.replacement import set_aside
from vkpipeline.warehouse.schema import quote_name

# DuckDB's file has three headers, and then blocks that each begin with a checksum of their other bytes.
HEADER_BYTES, BLOCK_BYTES = 3 * 4096, 256 * 1024
_CHECKSUM_START, _CHECKSUM_FACTOR = 5381, np.uint64(0xBF58476D1CE4E5B9)
# Phrases in DuckDB's error messages that mean a corrupt file.
_SIGNS = ("corrupt database file", "not a valid duckdb database", "could not read enough bytes")


def has_right_checksum(block: bytes) -> bool:
    """Return True if a DuckDB storage block has the full size and matches its checksum, or is all zeros.

    False does not prove damage: a block that is not in use may hold anything.
    """
    if len(block) != BLOCK_BYTES:
        return False
    words = np.frombuffer(block, "<u8")
    checksum = int(np.bitwise_xor.reduce(words[1:] * _CHECKSUM_FACTOR)) ^ _CHECKSUM_START
    return checksum == int(words[0]) or not words.any()


def is_corruption_error(error: Exception) -> bool:
    """Return True if the message of a DuckDB error says that the file is corrupt or truncated."""
    return any(sign in str(error).lower() for sign in _SIGNS)


def read_all_tables(connection: Connection) -> None:
    """Read all tables in full, so that DuckDB verifies the blocks. Raises `duckdb.Error` on damage."""
    sql = "SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = current_database()"
    tables = connection.execute(sql).fetchall()
    with progress_bar("Checking", len(tables)) as advance:
        for parts in tables:
            connection.execute(
                f"SELECT max(hash(COLUMNS(*))) FROM {'.'.join(map(quote_name, parts))}"
            ).fetchall()
            advance(1)


def damage_in(file: Path) -> str | None:
    """Read all of a DuckDB file, and return DuckDB's error message if it is damaged.

    Returns None if the file is intact, or if a client has it locked.
    """
    try:
        with connect(file, read_only=True) as connection:
            read_all_tables(connection)
    except duckdb.Error as error:
        # A client that has the file open is no sign of damage.
        is_in_use = (
            isinstance(error, duckdb.ConnectionException) or "could not set lock" in str(error).lower()
        )
        return None if is_in_use else str(error).partition("\n")[0]
    return None


def discard_damaged_build_file(home: Home, reason: str) -> VkpipelineError:
    """Give up a corrupt working database, and return the error that tells the user how to recover.

    If the published snapshot is intact, the corrupt file is moved to <home>/replaced/, so that the next run
    starts from the snapshot. Otherwise nothing is moved. `reason` is DuckDB's message. The caller holds the
    file's lock, and has the file closed.
    """
    found = f"{home.build_file} is damaged, and was not published: {reason.rstrip('.')}."
    if not home.published.exists() or damage_in(home.published):
        return VkpipelineError(
            f"{found} There is no intact snapshot to fall back to. Check the disk, then put a backup "
            "back with `vkpipeline restore DIR`. Without one, make a new home and backfill it."
        )
    kept = set_aside(home)
    home.partitions_checked.unlink(missing_ok=True)
    return VkpipelineError(
        f"{found} The last snapshot is whole. To recover, run the command again: it goes on from that "
        f"snapshot, as the next cycle does. The damaged file is in {kept}: delete it, and check the disk."
    )
