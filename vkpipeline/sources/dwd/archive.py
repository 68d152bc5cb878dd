"""Open DWD's zip files and read the small metadata tables in them."""

import csv
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile, ZipInfo

from vkpipeline.sources.folder import BrokenFileError, DamagedFileError

# A decade of 10-minute values takes about 40 MB.
_MAX_MEMBER_BYTES = 500_000_000


@contextmanager
def open_zip(path: Path) -> Iterator[ZipFile]:
    """Open a zip for reading. A corrupt archive raises `DamagedFileError`, also from inside the block."""
    try:
        with ZipFile(path) as archive:
            yield archive
    except (BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError):
        raise DamagedFileError("it is not a whole zip archive") from None


def members(archive: ZipFile, prefix: str) -> list[ZipInfo]:
    """Return the zip's .txt members whose names start with `prefix`. Raises if one is encrypted or huge."""
    found = [info for info in archive.infolist() if PurePosixPath(info.filename).match(f"{prefix}*.txt")]
    for info in found:
        if info.file_size > _MAX_MEMBER_BYTES or info.flag_bits & 1:
            raise BrokenFileError(f"{info.filename} is encrypted or far too large")
    return found


def decode(content: bytes) -> str:
    """Decode one of DWD's text files.

    DWD writes Latin-1, but a mirror may have saved the text again as UTF-8 or UTF-16.
    """
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def metadata_rows(archive: ZipFile, prefix: str) -> Iterator[dict[str, str]]:
    """Yield the data rows of the zip's metadata tables whose file names start with `prefix`.

    Each row is a dict keyed by lower-case column name. Legends and footers are skipped.
    """
    for info in members(archive, prefix):
        lines = decode(archive.read(info)).splitlines()
        table = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=";", quotechar=None)]
        for row in table[1:]:
            if row and row[0].isdecimal():
                yield dict(zip(map(str.lower, table[0]), row, strict=False))


def days_of(row: dict[str, str]) -> tuple[datetime, datetime]:
    """Return the first and the last day for which a metadata row holds. An open end gives the year 9999."""
    try:
        first, last = row["von_datum"], row.get("bis_datum") or "99990101"
        return datetime.fromisoformat(first[:8]), datetime.fromisoformat(last[:8])
    except (KeyError, ValueError):
        raise BrokenFileError("a row of its metadata has no readable dates") from None
