"""Follow the published snapshot from one publish to the next."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import duckdb

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.snapshot import open_with_current_tables
from vkpipeline.web.data.minutes import preload_minutes
from vkpipeline.web.data.power import preload_power
from vkpipeline.web.data.reader import Reader

POLL_S = 0.5
# An open file keeps DuckDB's own client out, as that opens files for writing by default.
IDLE_S = 2.0

Stamp = tuple[int, int] | None


class Store:
    def __init__(self, home: Home) -> None:
        self.home = home
        self._turn = threading.Condition()
        self._reader: Reader | None = None
        self._stamp: Stamp = None
        self._open = False
        self._users = 0
        self._used_at = 0.0

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        """The newest snapshot, which stays the same inside the block. Do not nest these blocks."""
        with self._turn:
            # Where the home has no links, DuckDB would hand out the old file for as long as it is open.
            self._turn.wait_for(lambda: not self._users or self._stamp == self._published())
            reader = self._current()
            self._users += 1
        try:
            yield reader
        finally:
            with self._turn:
                self._users -= 1
                self._used_at = time.monotonic()
                self._turn.notify_all()

    def release(self, idle_s: float = 0) -> None:
        """Close the file if nobody has read it for so long. What was worked out from it stays."""
        with self._turn:
            if self._reader and self._open and not self._users and time.monotonic() - self._used_at >= idle_s:
                self._reader.connection.close()
                self._open = False

    def tend(self, stop: threading.Event) -> None:
        """Until told to stop: preload each new snapshot, and let go of the file between requests."""
        preloaded = None
        while not stop.wait(POLL_S):
            stamp, more = self._published(), True
            if stamp != preloaded:
                # The next request meets the same error, and reports it.
                with suppress(VkpipelineError, duckdb.Error, OSError):
                    while more and not stop.is_set():
                        with self.reading() as reader:
                            more = preload_minutes(reader) or preload_power(reader)
                preloaded = stamp
            self.release(IDLE_S)
        self.release()

    def _published(self) -> Stamp:
        try:
            file = self.home.published.stat()
        except FileNotFoundError:
            return None
        return file.st_ino, file.st_mtime_ns

    def _current(self) -> Reader:
        if self._reader and self._users:
            return self._reader
        stamp = self._published()
        if self._reader and stamp == self._stamp:
            if not self._open:
                self._reader.connection = open_with_current_tables(self.home)
        else:
            self.release()
            reader = Reader(open_with_current_tables(self.home), self.home.settings)
            if self._reader:
                reader.inherit(self._reader)
            self._reader, self._stamp = reader, stamp
        self._open = True
        return self._reader
