"""Read the wind units out of the 3 GB bulk export on a server, by range requests."""

import html
import io
import re
import zipfile
from collections.abc import Callable
from typing import IO
from urllib.parse import urljoin, urlsplit

import polars as pl

from vkpipeline.common.errors import InputError, LayoutError, SourceError
from vkpipeline.common.progress import progress_bar
from vkpipeline.sources.http import Http
from vkpipeline.sources.mastr.bulk import (
    WIND_MEMBER,
    ZIP_ERRORS,
    read_first_units,
    read_members,
    wanted_members,
)

RANGE_BYTES = 8 << 20
MAX_DIRECTORY_BYTES = 32 << 20
SAMPLE_BYTES = 256 << 10
_END_RECORD_BYTES = 1024
_EXPORT_LINK = re.compile(
    r"""href\s*=\s*["']([^"']*Gesamtdatenexport_(\d{8})[^"'/]*\.zip(?:\?[^"']*)?)["']""", re.IGNORECASE
)


def download_units(url: str) -> pl.DataFrame:
    """Units from the export at `url`, or from the newest one that the page at `url` links to."""
    return _from_export(url, _read_export)[1]


def sample_units(url: str) -> tuple[str, pl.DataFrame]:
    """That export's name and its first few units, for a small part of the download."""
    return _from_export(url, _read_start)


def _from_export(url: str, read: Callable[["_RemoteFile", str], pl.DataFrame]) -> tuple[str, pl.DataFrame]:
    with Http("MaStR", timeout_s=120) as http:
        if not urlsplit(url).path.lower().endswith(".zip"):
            url = _newest_export(http, url)
        name = urlsplit(url).path.rpartition("/")[2]
        try:
            return name, read(_RemoteFile(http, url), name)
        except ZIP_ERRORS as error:
            raise SourceError(f"MaStR: {name} is not a readable zip ({error}). Try again later.") from None
        except InputError as error:
            raise LayoutError(f"MaStR: {error}") from None


def _newest_export(http: Http, page_url: str) -> str:
    page = http.get(page_url)
    links = _EXPORT_LINK.findall(page.text)
    if not links:
        raise LayoutError(
            "MaStR: the download page links to no Gesamtdatenexport_*.zip. "
            "Try again later, or give the zip's address or a downloaded file with --mastr."
        )
    link, _ = max(links, key=lambda found: (found[1], found[0]))
    return urljoin(str(page.url), html.unescape(link))


def _read_export(file: "_RemoteFile", name: str) -> pl.DataFrame:
    with zipfile.ZipFile(file) as archive:
        members = wanted_members(archive, name)
        starts = [member.header_offset for member in archive.infolist()] + [file.size]
        with progress_bar("MaStR wind units", sum(member.compress_size for member in members)) as advance:
            file.on_read = advance

            def open_member(member: str) -> IO[bytes]:
                start = archive.getinfo(member).header_offset
                file.read_ahead_to = min(other for other in starts if other > start)
                return archive.open(member)

            return read_members([member.filename for member in members], open_member, name)


def _read_start(file: "_RemoteFile", name: str) -> pl.DataFrame:
    with zipfile.ZipFile(file) as archive:
        member = next(one for one in wanted_members(archive, name) if WIND_MEMBER.search(one.filename))
        file.read_ahead_to = member.header_offset + min(member.compress_size, SAMPLE_BYTES) + 1024
        with archive.open(member) as stream:
            return read_first_units(stream.read(SAMPLE_BYTES), f"{member.filename} in {name}")


class _RemoteFile(io.RawIOBase):
    """A seekable view of a URL. It fetches large ranges, but none past `read_ahead_to` unasked."""

    def __init__(self, http: Http, url: str) -> None:
        self._http, self._url = http, url
        self._position = self.read_ahead_to = self.size = 0
        self.on_read: Callable[[float], None] = lambda count: None
        self._fetch(0, 1)
        self._fetch(max(self.size - _END_RECORD_BYTES, 0), self.size)

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self.size)[whence]
        if position < 0:
            raise zipfile.BadZipFile("it points before its own start")
        self._position = position
        return position

    def read(self, size: int = -1, /) -> bytes:
        stop = self.size if size < 0 else min(self._position + size, self.size)
        if stop - self._position > MAX_DIRECTORY_BYTES:
            raise zipfile.BadZipFile("its directory is too large")
        pieces = []
        while self._position < stop:
            if not 0 <= self._position - self._start < len(self._held):
                ahead = min(self._position + RANGE_BYTES, self.read_ahead_to, self.size)
                self._fetch(self._position, max(stop, ahead))
            pieces.append(self._held[self._position - self._start : stop - self._start])
            self._position += len(pieces[-1])
            self.on_read(len(pieces[-1]))
        return b"".join(pieces)

    def _fetch(self, start: int, stop: int) -> None:
        headers = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
        response = self._http.get(self._url, headers=headers)
        sent = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
        if not sent or int(sent[1]) != start or not response.content:
            raise SourceError("MaStR: the server sent the wrong range. Download the zip and give its path.")
        if self.size not in (0, int(sent[2])):
            raise SourceError("MaStR: the export changed while it was being read. Try again later.")
        self.size, self._start, self._held = int(sent[2]), start, response.content
