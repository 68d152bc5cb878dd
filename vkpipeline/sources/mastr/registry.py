"""Detect which kind of MaStR export a source is, and read a region's turbines from it."""

import zipfile
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.states import REGIONS
from vkpipeline.common.urls import is_url
from vkpipeline.sources.mastr.bulk import WIND_MEMBER, read_xml_files, read_zip
from vkpipeline.sources.mastr.cache import cached_units
from vkpipeline.sources.mastr.portal import is_portal_export, read_portal
from vkpipeline.sources.mastr.units import Registry, select_region

DEFAULT_URL = "https://www.marktstammdatenregister.de/MaStR/Datendownload"

_TABLE_ENDINGS = (".csv", ".csv.gz", ".xlsx")


def read_registry(source: str, region: str, cache_dir: Path) -> Registry:
    """Read a region's wind turbines from an export of the MaStR registry, including shut-down ones.

    `region` is a German state such as "brandenburg", or "germany", "50hertz" or "offshore". `source` is the
    address of the download page or of a bulk export, or the path of a bulk export, an EinheitenWind.xml, a
    table from MaStR's web portal, or a folder that holds one of these. Downloads are cached in `cache_dir`.
    """
    if region not in REGIONS:
        raise InputError(f"There is no region {region!r}. Choose one of: {', '.join(REGIONS)}.")
    if is_url(source):
        return select_region(cached_units(source, cache_dir), region, "MaStR's export")
    path = Path(source).expanduser()
    try:
        units = _read_folder(path) if path.is_dir() else _read_file(path)
    except OSError as error:
        raise InputError(
            f"Cannot read the MaStR export {path}: {error.strerror or error}. Check the path."
        ) from None
    return select_region(units, region, source)


def _read_file(path: Path) -> pl.DataFrame:
    with path.open("rb") as file:
        start = file.read(64).lstrip(b"\xff\xfe\xef\xbb\xbf\0 \t\r\n")
    if start.startswith(b"<") and path.suffix.lower() != ".csv":
        return read_xml_files([path])
    if (path.suffix.lower() == ".zip" or start.startswith(b"PK")) and not _is_zipped_table(path):
        return read_zip(path)
    return read_portal(path)


def _is_zipped_table(path: Path) -> bool:
    """Return whether the zip at `path` is an Excel workbook or holds a single CSV file."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        return False
    return "xl/workbook.xml" in names or (len(names) == 1 and names[0].lower().endswith(".csv"))


def export_files(folder: Path) -> list[Path]:
    """Return the XML files, zips and tables in `folder`, sorted, without hidden files and Excel's locks."""
    endings = (".xml", ".zip", *_TABLE_ENDINGS)
    visible = (path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    return sorted(path for path in visible if path.name.lower().endswith(endings))


def _read_folder(folder: Path) -> pl.DataFrame:
    """Read the units of the export in `folder`.

    In order of preference: unpacked wind XML files, the newest bulk export, all portal exports, or the only
    zip.
    """
    files = export_files(folder)
    if wind := [path for path in files if WIND_MEMBER.search(path.name)]:
        return read_xml_files(wind)
    zips = [path for path in files if path.suffix.lower() == ".zip"]
    # A bulk export's name holds its date, so the newest sorts last.
    if dated := [path for path in zips if path.name.lower().startswith("gesamtdatenexport")]:
        return read_zip(dated[-1])
    # A region may have been exported in parts.
    tables = [path for path in files if path.name.lower().endswith(_TABLE_ENDINGS)]
    if exports := list(filter(is_portal_export, tables)):
        return pl.concat(read_portal(path) for path in exports)
    if len(zips) == 1:
        return read_zip(zips[0])
    if zips:
        names = ", ".join(path.name for path in zips[:5])
        raise InputError(f"{folder} holds several possible exports ({names}). Give the one to read.")
    raise InputError(f"{folder} holds no MaStR export. Give a bulk zip, EinheitenWind.xml or a portal CSV.")
