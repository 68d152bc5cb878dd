"""Find reanalysis files, and detect their format by content, since the CDS may name a zip `.nc`."""

import gzip
import re
import zipfile
import zlib
from pathlib import Path
from typing import Literal

from vkpipeline.common.errors import InputError

Format = Literal["netcdf", "grib", "zip", "table"]

_HEAD_BYTES = 4096
_GRID_SUFFIXES = (".nc", ".nc4", ".netcdf", ".grib", ".grib1", ".grib2", ".grb", ".grb2")
_TABLE_SUFFIXES = (".csv", ".csv.gz", ".parquet")
_MEMBER_SUFFIXES = (*_GRID_SUFFIXES, ".csv")
_WIND_TITLE = re.compile(rb"(?<![a-z0-9_])[uv]100?(?![a-z0-9_])", re.IGNORECASE)


def format_of(file: Path) -> Format:
    """Detect a file's format from its first bytes. Anything but NetCDF, GRIB or a zip is a "table"."""
    try:
        with file.open("rb") as stream:
            head = stream.read(8)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return "netcdf"
    if head.startswith(b"GRIB"):
        return "grib"
    return "zip" if head.startswith(b"PK") and file.suffix.lower() != ".xlsx" else "table"


def has_grid_name(name: str) -> bool:
    """Return whether a file name has a NetCDF or GRIB extension."""
    return name.lower().endswith(_GRID_SUFFIXES)


def members_of(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Return the zip's NetCDF, GRIB and CSV members, without hidden files."""
    return [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith(_MEMBER_SUFFIXES)
        and not Path(member.filename).name.startswith(".")
    ]


def files_in(path: Path) -> list[Path]:
    """Return the data files in the folder `path` and its subfolders, sorted; or [`path`] for a file."""
    if not path.is_dir():
        return [path]
    files = sorted(
        file
        for file in path.rglob("*")
        if file.name.lower().endswith((*_GRID_SUFFIXES, *_TABLE_SUFFIXES, ".zip"))
        and not any(part.startswith(".") for part in file.relative_to(path).parts)
        and file.is_file()
    )
    if not files:
        raise InputError(f"{path} holds no .nc, .grib, .zip or .csv file. Give the folder of your downloads.")
    return files


def is_reanalysis(path: Path | str) -> bool:
    """Return whether `path` is NetCDF, GRIB, a table with ERA5's wind columns, or a zip or folder of any."""
    try:
        return any(_is_delivery(file) for file in files_in(Path(path)))
    except (InputError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return False


def _is_delivery(file: Path) -> bool:
    """Return whether a single file looks like reanalysis data, judging by its name and its header."""
    kind = format_of(file)
    if kind == "zip":
        with zipfile.ZipFile(file) as archive:
            return any(
                has_grid_name(member.filename) or has_wind_titles(archive.open(member).read(_HEAD_BYTES))
                for member in members_of(archive)
            )
    if kind != "table" or has_grid_name(file.name):
        return True
    with gzip.open(file) if file.suffix.lower() == ".gz" else file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(b"PAR1"):
        from pyarrow.parquet import read_schema

        try:
            head = ",".join(read_schema(file).names).encode()
        except ValueError:
            return False
    elif head.startswith(b"PK"):
        return False
    return has_wind_titles(head)


def has_wind_titles(head: bytes) -> bool:
    """Return whether `head`, the first bytes of a table, names an ERA5 wind column such as u100.

    A table that also has our own column `speed_ms` does not count.
    """
    head = head.replace(b"\0", b"").lower()  # Dropping NUL bytes makes UTF-16 readable too.
    return bool(_WIND_TITLE.search(head)) and b"speed_ms" not in head
