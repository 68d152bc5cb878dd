"""Keep the warehouse in DuckDB's 1.0 file format, which every client since then opens."""

from pathlib import Path

from duckdb.sqltypes import DuckDBPyType

from vkpipeline.common.atomic import replacing
from vkpipeline.common.progress import log
from vkpipeline.warehouse.files.connection import connect, file_name, stored_layout
from vkpipeline.warehouse.schema import quote_text

STORAGE_VERSION = "v1.0.0"
# The magic bytes and version number that follow the first checksum in a file of the 1.0 format.
_HEADER = b"DUCK" + (64).to_bytes(8, "little")
# The types that DuckDB 1.0 knows. Newer types can be stored in the 1.0 format too, but older clients then
# refuse the whole file.
_PLAIN_TYPES = """bigint bit blob boolean date decimal double enum float hugeint integer interval null
    smallint time timestamp timestamp_ms timestamp_ns timestamp_s tinyint ubigint uhugeint uinteger usmallint
    utinyint uuid varchar""".split()  # noqa: SIM905
_NESTED_TYPES = ("array", "list", "map", "struct", "union")


def is_portable_type(kind: DuckDBPyType) -> bool:
    """Return True if DuckDB 1.0 knows the column type `kind`, and all types nested in it."""
    if kind.id in _NESTED_TYPES:
        return all(is_portable_type(child) for _, child in kind.children if isinstance(child, DuckDBPyType))
    return kind.id.strip('"').removesuffix(" with time zone") in _PLAIN_TYPES


def attach_sql(file: Path, name: str) -> str:
    """Return the SQL that attaches `file` for writing as `name`. A new file is created in the 1.0 format."""
    options = "" if file.exists() else f" (STORAGE_VERSION '{STORAGE_VERSION}')"
    return f"ATTACH {quote_text(file_name(file))} AS {name}{options}"


def has_portable_format(file: Path) -> bool:
    """Return True if the file's header says that it has DuckDB's 1.0 storage format."""
    with file.open("rb") as stream:
        return stream.read(8 + len(_HEADER))[8:] == _HEADER


def make_portable(file: Path, memory_limit: str) -> None:
    """Rewrite `file` in DuckDB's 1.0 format if it has a later one.

    The file is replaced only once the copy is complete. `memory_limit` is DuckDB's, such as "900MB".
    """
    if not file.exists() or has_portable_format(file):
        return
    for leftover in file.parent.glob(f".part-*-{file.name}*"):
        leftover.unlink()
    spill = f"{file_name(file)}.tmp"
    with (
        replacing(file) as scratch,
        connect(":memory:", read_only=False, memory_limit=memory_limit, temp_directory=spill) as connection,
    ):
        connection.execute(f"{attach_sql(file, 'private')}; USE private")
        is_set_up = stored_layout(connection, file) is not None
        log.info("Rewriting the warehouse once, so that any DuckDB client opens it. No row changes.")
        # The checkpoint empties the write-ahead log, which must not outlive its file.
        connection.execute(f"CHECKPOINT; {attach_sql(scratch, 'portable')}")
        connection.execute("COPY FROM DATABASE private TO portable")
        if is_set_up:
            connection.execute("UPDATE portable.warehouse_info SET revision = revision + 1")
        connection.execute("USE memory; CHECKPOINT portable; DETACH portable; DETACH private")
