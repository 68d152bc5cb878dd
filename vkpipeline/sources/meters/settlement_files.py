"""Find the files of the EEG settlement ("EEG-Bewegungsdaten"), on disk or on the grid operators' page."""

import html
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from urllib.parse import unquote, urljoin, urlsplit

from vkpipeline.common.errors import InputError, LayoutError
from vkpipeline.common.urls import shown_url
from vkpipeline.sources.http import Http
from vkpipeline.sources.mastr.bulk import ZIP_ERRORS

DEFAULT_URL = (
    "https://www.netztransparenz.de/de-de/Erneuerbare-Energien-und-Umlagen/EEG/EEG-Abrechnungen/"
    "EEG-Jahresabrechnungen/EEG-Bewegungsdaten"
)
_TABLE_ENDINGS = (".csv", ".txt")
_LINK = re.compile(r"""href\s*=\s*["']([^"']*?\.zip(?:\?[^"']*)?)["']""", re.IGNORECASE)
_YEAR = re.compile(r"(?<!\d)20[0-9]{2}(?!\d)")


def linked_files(http: Http, page_url: str) -> dict[int, list[str]]:
    """Return, by year, the URLs of the EEG settlement's zips that the web page at `page_url` links to.

    The settlement is the grid operators' list of energy by plant. Raises `LayoutError` if none is linked.
    """
    page = http.get(page_url)
    by_year: dict[int, list[str]] = {}
    for url in sorted({urljoin(str(page.url), html.unescape(link)) for link in _LINK.findall(page.text)}):
        name = unquote(urlsplit(url).path).rpartition("/")[2]
        if "bewegungsdaten" in name.lower() and (years := _YEAR.findall(name)):
            by_year.setdefault(int(years[0]), []).append(url)
    if not by_year:
        raise LayoutError(
            f"EEG settlement: {shown_url(page_url)} links no zip of Bewegungsdaten. "
            "Download them in a browser, and give their folder as --meters."
        )
    return by_year


def local_files(path: Path) -> dict[int, list[Path]]:
    """Return, by year, the files of the EEG settlement (energy by plant) in the file or folder `path`.

    The year is taken from the name of the file, of a zip member or of a parent folder. Raises `InputError` if
    there is no file, or one has no year.
    """
    found = [path] if path.is_file() else sorted(path.rglob("*"))
    by_year: dict[int, list[Path]] = {}
    for file in filter(is_settlement, found):
        names = [
            file.name,
            *(name for name, _ in tables_in(file)),
            *(folder.name for folder in file.parents[:2]),
        ]
        if not (years := [year for name in names for year in _YEAR.findall(name)]):
            raise InputError(
                f"{file} does not tell its year. Put the year into its name, or into its folder's."
            )
        by_year.setdefault(int(years[0]), []).append(file)
    if not by_year:
        raise InputError(
            f"{path} holds no file of the EEG settlement, which has a column Strommenge. "
            "Give the grid operators' zips, or one file with turbine_id, period and energy_mwh."
        )
    return by_year


def is_settlement(file: Path) -> bool:
    """Return whether `file` is a table of the EEG settlement (energy by plant), or a zip that holds one.

    It is recognised by the German column headers for the energy and for a plant's id.
    """
    if (
        not file.is_file()
        or file.name.startswith(".")
        or file.suffix.lower() not in (".zip", *_TABLE_ENDINGS)
    ):
        return False
    starts = (table.read(4000).replace(b"\0", b"").lower() for _, table in tables_in(file))
    return any(b"strommenge" in start and (b"mastr" in start or b"anlagenschl" in start) for start in starts)


def tables_in(file: Path, seen: set[tuple[int, int]] | None = None) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield (name, open binary stream) for each CSV or TXT member of the zip `file`, or for a plain `file`.

    `seen` holds the (CRC, size) of members already read, and is updated in place. Those members are skipped,
    because one table may be repeated in several zips.
    """
    try:
        if file.suffix.lower() != ".zip":
            with file.open("rb") as table:
                yield file.name, table
            return
        with zipfile.ZipFile(file) as archive:
            for member in archive.infolist():
                mark = (member.CRC, member.file_size)
                if member.filename.lower().endswith(_TABLE_ENDINGS) and mark not in (seen or ()):
                    if seen is not None:
                        seen.add(mark)
                    with archive.open(member) as table:
                        yield member.filename, table
    except ZIP_ERRORS as error:
        raise damaged(file, error) from None


def damaged(file: Path, error: Exception) -> InputError:
    """Return the error to raise for a zip that cannot be unpacked."""
    return InputError(f"{file.name} is no whole zip ({error}). Download it again.")
