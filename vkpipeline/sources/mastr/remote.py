"""Read the wind units from MaStR's 3 GB bulk export on a server, using HTTP range requests."""

import html
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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

# How far one range request reads ahead.
RANGE_BYTES = 8 << 20
# The largest single read that is allowed. Only a zip's central directory is read in one piece.
MAX_DIRECTORY_BYTES = 32 << 20
# How much unpacked XML `sample_units` reads.
SAMPLE_BYTES = 256 << 10
# The zip's last bytes, which say where its directory is, are fetched up front.
_END_RECORD_BYTES = 1024
_EXPORT_LINK = re.compile(
    r"""href\s*=\s*["']([^"']*Gesamtdatenexport_(\d{8})[^"'/]*\.zip(?:\?[^"']*)?)["']""", re.IGNORECASE
)


def download_units(url: str) -> pl.DataFrame:
    """Download only the wind files of a bulk export of the MaStR registry, and return a row per turbine.

    `url` is the address of the zip, or of a page that links to exports, of which the newest is used.
    """
    with _open_export(url) as (name, file, archive):
        members = wanted_members(archive, name)
        starts = [member.header_offset for member in archive.infolist()] + [file.size]
        with progress_bar("MaStR wind units", sum(member.compress_size for member in members)) as advance:
            file.on_read = advance

            def open_member(member: str) -> IO[bytes]:
                start = archive.getinfo(member).header_offset
                file.read_ahead_to = min(other for other in starts if other > start)
                return archive.open(member)

            return read_members([member.filename for member in members], open_member, name)


def sample_units(url: str) -> tuple[str, pl.DataFrame]:
    """Download just the first few wind units of the export at `url`. Returns its file name and the units."""
    with _open_export(url) as (name, file, archive):
        member = next(one for one in wanted_members(archive, name) if WIND_MEMBER.search(one.filename))
        file.read_ahead_to = member.header_offset + min(member.compress_size, SAMPLE_BYTES) + 1024
        with archive.open(member) as stream:
            return name, read_first_units(stream.read(SAMPLE_BYTES), f"{member.filename} in {name}")


@contextmanager
def _open_export(url: str) -> Iterator[tuple[str, "_RemoteFile", zipfile.ZipFile]]:
    """Open the remote zip at `url`, or the newest that the page at `url` links to.

    Yields the zip's file name, the remote file and the archive. Inside the block, zip errors become a
    `SourceError` and an `InputError` becomes a `LayoutError`.
    """
    with Http("MaStR", timeout_s=120) as http:
        if not urlsplit(url).path.lower().endswith(".zip"):
            url = _newest_export(http, url)
        name = urlsplit(url).path.rpartition("/")[2]
        try:
            with zipfile.ZipFile(file := _RemoteFile(http, url)) as archive:
                yield name, file, archive
        except ZIP_ERRORS as error:
            raise SourceError(f"MaStR: {name} is not a readable zip ({error}). Try again later.") from None
        except InputError as error:
            raise LayoutError(f"MaStR: {error}") from None


def _newest_export(http: Http, page_url: str) -> str:
    """Return the address of the newest Gesamtdatenexport_*.zip that the download page links to."""
    page = http.get(page_url)
    links = _EXPORT_LINK.findall(page.text)
    if not links:
        raise LayoutError(
            "MaStR: the download page links to no Gesamtdatenexport_*.zip. "
            "Try again later, or give the zip's address or a downloaded file with --mastr."
        )
    link, _ = max(links, key=lambda found: (found[1], found[0]))
    return urljoin(str(page.url), html.unescape(link))


class _RemoteFile(io.RawIOBase):
    """A read-only, seekable file whose bytes are fetched from a URL by HTTP range requests.

    It reads ahead in large ranges, but not beyond the offset `read_ahead_to`. `on_read` is called with the
    number of bytes read, to show progress.
    """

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
            if not 0 <= self._position - self._start < len(self._buffer):
                ahead = min(self._position + RANGE_BYTES, self.read_ahead_to, self.size)
                self._fetch(self._position, max(stop, ahead))
            pieces.append(self._buffer[self._position - self._start : stop - self._start])
            self._position += len(pieces[-1])
            self.on_read(len(pieces[-1]))
        return b"".join(pieces)

    def _fetch(self, start: int, stop: int) -> None:
        """Download the bytes from `start` up to, and without, `stop` into the buffer, and set `size`."""
        headers = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
        response = self._http.get(self._url, headers=headers)
        sent = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
        if not sent or int(sent[1]) != start or not response.content:
            raise SourceError("MaStR: the server sent the wrong range. Download the zip and give its path.")
        if self.size not in (0, int(sent[2])):
            raise SourceError("MaStR: the export changed while it was being read. Try again later.")
        self.size, self._start, self._buffer = int(sent[2]), start, response.content
