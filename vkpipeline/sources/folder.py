"""Read a tree of files from a web server or a local folder, with a disk cache for downloads."""

import html
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote, unquote, urljoin

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import InputError, LayoutError, SourceError
from vkpipeline.common.progress import log
from vkpipeline.common.times import to_utc, utc_now
from vkpipeline.common.urls import is_url
from vkpipeline.sources.http import Http, HttpStatusError, parse_http_date

T = TypeVar("T")

# The mirrors behind one server may list the same file with times that differ by up to this much.
_MIRROR_SLACK = timedelta(minutes=1)
# After this many failed downloads in a row, check whether the whole server is down.
_FAILURES_BEFORE_PROBE = 3
_LINK = re.compile(r"""<a\s[^>]*?href=["']([^"']+)["'][^>]*>.*?</a>([^<\n]*)""", re.IGNORECASE)
_TIME_AND_SIZE = re.compile(r"\s*(\d\d-\w{3}-\d{4} \d\d:\d\d(?::\d\d)?)\s+(\d+)\s*")
_PLAIN_NAME = re.compile(r"\w[\w.\- ]*")


class BrokenFileError(Exception):
    """A parser could not read a file.

    The message gives only the reason; `Folder.load` adds the names of the source and the file.
    """


class DamagedFileError(BrokenFileError):
    """A file is truncated or corrupt. This does not mean that the source has changed its format."""


@dataclass(frozen=True)
class Entry:
    """One version of a file: its path relative to the folder's base, its size and its modification time.

    `slack` is how much two modification times may differ and still count as the same version.
    """

    path: str
    size_bytes: int
    modified: datetime
    slack: timedelta

    def same_as(self, size_bytes: int, modified: datetime) -> bool:
        """Return whether a file with this size and modification time is the same version as this entry."""
        return size_bytes == self.size_bytes and abs(modified - self.modified) <= self.slack


class Folder:
    """A tree of files under `base`, which is an http(s) address or a local folder.

    Each subfolder is listed once per object. Remote files are cached in `cache_dir`, and downloaded again
    only if their size or modification time changes.
    """

    def __init__(self, source_name: str, base: str, cache_dir: Path, timeout_s: float = 30) -> None:
        self.source_name = source_name
        self.is_remote = is_url(base)
        self.base = base.rstrip("/") + "/" if self.is_remote else base
        self._root = cache_dir if self.is_remote else Path(base).expanduser()
        if not self.is_remote and not self._root.is_dir():
            raise InputError(f"{source_name}: {base} is neither a folder nor an http(s) address. Check it.")
        self._http = Http(source_name, timeout_s) if self.is_remote else None
        # The error messages of downloads that arrived complete but could not be parsed.
        self.layout_problems: list[str] = []
        self._names: dict[str, list[str]] = {}
        self._entries: dict[str, Entry] = {}
        self._failures_in_a_row = 0
        self._outage = ""

    def close(self) -> None:
        if self._http:
            self._http.close()

    def paths(self, subfolder: str) -> list[str]:
        """Return the sorted paths of the files directly in `subfolder`; empty if it does not exist."""
        if subfolder not in self._names:
            found = self._list_remote(self._http, subfolder) if self._http else self._list_local(subfolder)
            self._names[subfolder] = sorted(set(found))
        return self._names[subfolder]

    def entry(self, path: str) -> Entry:
        """Return the size and modification time of a file that `paths` has listed.

        Sends a HEAD request if the server's listing did not give them.
        """
        if self._http and path not in self._entries:
            headers = self._http.request("HEAD", self._address(path)).headers
            modified = parse_http_date(headers.get("Last-Modified", "")) or utc_now()
            self._entries[path] = Entry(path, int(headers.get("Content-Length", 0)), modified, _MIRROR_SLACK)
        return self._entries[path]

    def load(self, entry: Entry, parse: Callable[[Path], T], stale_ok: bool = False) -> T:
        """Return the result of calling `parse` on the file, downloading it first unless it is cached.

        A download enters the cache only once it has been parsed. With `stale_ok`, an older cached version is
        used if downloading or parsing the new one fails.
        """
        path = self._root / entry.path
        if not self._http:
            return self._parse(entry, path, parse)
        with suppress(SourceError, FileNotFoundError):  # A damaged copy is downloaded again.
            if entry.same_as(*_size_and_time(path)):
                return self._parse(entry, path, parse)
        try:
            with replacing(path) as scratch:
                self._download(self._http, entry.path, scratch)
                seconds = entry.modified.replace(tzinfo=UTC).timestamp()
                os.utime(scratch, (seconds, seconds))
                return self._parse(entry, scratch, parse)
        except SourceError as error:
            if isinstance(error, LayoutError):
                self.layout_problems.append(str(error))
            if not (stale_ok and path.is_file()):
                raise
            log.warning("%s The cached copy is used.", error)
            return self._parse(entry, path, parse)

    def drop_unlisted(self, subfolder: str, pattern: str) -> None:
        """Remove the cached files that match `pattern` and that the server no longer lists."""
        if self.is_remote:
            for file in (self._root / subfolder).glob(pattern):
                if f"{subfolder}/{file.name}" not in self.paths(subfolder):
                    file.unlink(missing_ok=True)

    def _download(self, http: Http, path: str, target: Path) -> None:
        """Download the file at `path` to `target`.

        Once a probe has shown that the whole server is down, later calls fail at once, so that not every file
        waits through its retries.
        """
        if self._outage:
            raise SourceError(self._outage)
        try:
            http.download(self._address(path), target)
        except SourceError:
            self._failures_in_a_row += 1
            if self._failures_in_a_row % _FAILURES_BEFORE_PROBE == 0:
                self._outage = self._probe(http, path.rpartition("/")[0])
            raise
        self._failures_in_a_row = 0

    def _probe(self, http: Http, subfolder: str) -> str:
        """Check whether the server is down by listing `subfolder`. Returns the error, or "" if it is up."""
        try:
            http.get(self._address(subfolder + "/"))
        except HttpStatusError as error:
            return str(error) if error.is_temporary else ""
        except SourceError as error:
            return str(error)
        return ""

    def _address(self, path: str) -> str:
        """Return the URL of a file or subfolder on the server."""
        return self.base + quote(path)

    def _parse(self, entry: Entry, path: Path, parse: Callable[[Path], T]) -> T:
        """Return `parse(path)`, where `path` is the local copy of the listed file `entry`.

        If the file cannot be read, raises a `SourceError` that names it. For a download that is complete and
        undamaged this is a `LayoutError`, which says that the server's format may have changed.
        """
        try:
            return parse(path)
        except (BrokenFileError, OSError) as error:
            remedy = "Try again later." if self.is_remote else "Replace or remove the file."
            name = entry.path if self.is_remote else path
            is_whole = self.is_remote and not isinstance(error, DamagedFileError | OSError)
            kind = LayoutError if is_whole else SourceError
            raise kind(f"{self.source_name}: cannot read {name}: {error}. {remedy}") from None

    def _list_local(self, subfolder: str) -> Iterator[str]:
        for file in (self._root / subfolder).glob("*"):
            if file.is_file():
                path = f"{subfolder}/{file.name}"
                self._entries[path] = Entry(path, *_size_and_time(file), timedelta(0))
                yield path

    def _list_remote(self, http: Http, subfolder: str) -> Iterator[str]:
        url = self._address(subfolder + "/")
        try:
            page = http.get(url).text
        except HttpStatusError as error:
            if error.status == 404:
                return
            raise
        links = list(parse_listing(page, url))
        if not links and not re.search(r"index of|directory listing|href=\"\.\./\"|\A\s*\Z", page, re.I):
            raise LayoutError(
                f"{self.source_name}: the page for {subfolder}/ is not a list of files. "
                "Check the address, or try again later."
            )
        for name, details in links:
            path = f"{subfolder}/{name}"
            if details:
                self._entries[path] = Entry(path, *details, _MIRROR_SLACK)
            yield path


def parse_listing(page: str, url: str) -> Iterator[tuple[str, tuple[int, datetime] | None]]:
    """Parse an HTML directory listing, and yield (name, details) for each file directly under `url`.

    The details are (size in bytes, modification time) if the page is in nginx's format, else None.
    """
    for href, rest in _LINK.findall(page):
        with suppress(ValueError):
            # Take the name from the link's target, because its text may be shortened.
            # Only a plain name is safe to use as a path in the cache.
            name = unquote(urljoin(url, html.unescape(href)).removeprefix(url))
            if _PLAIN_NAME.fullmatch(name):
                details = _TIME_AND_SIZE.fullmatch(rest)
                # Unlike strptime, this reads English month names in every locale.
                yield name, details and (int(details[2]), parsedate_to_datetime(details[1].replace("-", " ")))


def _size_and_time(path: Path) -> tuple[int, datetime]:
    status = path.stat()
    return status.st_size, to_utc(datetime.fromtimestamp(status.st_mtime, UTC))
