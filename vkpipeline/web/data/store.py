"""Give requests access to the newest published snapshot, and switch to each new one as it is published."""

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

# Seconds between checks for a new snapshot.
POLL_S = 0.5
# Seconds without a request after which the file is closed. While it is open, DuckDB's own client cannot open
# it, as that asks for write access by default.
IDLE_S = 2.0

# Identifies a snapshot file by its inode and modification time. None if nothing is published.
Stamp = tuple[int, int] | None


class Store:
    """Shares one `Reader` of the newest snapshot between threads, and opens and closes its file as needed."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self._condition = threading.Condition()
        self._reader: Reader | None = None
        self._stamp: Stamp = None
        self._open = False
        self._users = 0
        self._used_at = 0.0

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        """Yield the `Reader` of the newest snapshot, which stays the same inside the block. Do not nest."""
        with self._condition:
            # After a publish, wait until the old snapshot has no users. If the home's file system has no
            # links, the path stays the same, and DuckDB would reuse the old file for as long as it is open.
            self._condition.wait_for(lambda: not self._users or self._stamp == self._published_stamp())
            reader = self._current()
            self._users += 1
        try:
            yield reader
        finally:
            with self._condition:
                self._users -= 1
                self._used_at = time.monotonic()
                self._condition.notify_all()

    def release(self, idle_s: float = 0) -> None:
        """Close the snapshot's file if it has been unused for `idle_s` seconds. Cached results are kept."""
        with self._condition:
            if self._reader and self._open and not self._users and time.monotonic() - self._used_at >= idle_s:
                self._reader.connection.close()
                self._open = False

    def maintain(self, stop: threading.Event) -> None:
        """Loop until `stop` is set: fill the caches for each new snapshot, and close the file when idle."""
        preloaded = None
        while not stop.wait(POLL_S):
            stamp, more = self._published_stamp(), True
            if stamp != preloaded:
                # Errors can be ignored here: the next request hits the same error and reports it.
                with suppress(VkpipelineError, duckdb.Error, OSError):
                    while more and not stop.is_set():
                        with self.reading() as reader:
                            more = preload_minutes(reader) or preload_power(reader)
                preloaded = stamp
            self.release(IDLE_S)
        self.release()

    def _published_stamp(self) -> Stamp:
        """Return the inode and modification time of the published snapshot, or None if there is none."""
        try:
            file = self.home.published.stat()
        except FileNotFoundError:
            return None
        return file.st_ino, file.st_mtime_ns

    def _current(self) -> Reader:
        """Return an open `Reader`, switching to a newer snapshot unless the old one is in use.

        The caller must hold `_condition`.
        """
        if self._reader and self._users:
            return self._reader
        stamp = self._published_stamp()
        if self._reader and stamp == self._stamp:
            if not self._open:
                self._reader.connection = open_with_current_tables(self.home)
        else:
            self.release()
            reader = Reader(open_with_current_tables(self.home), self.home)
            if self._reader:
                reader.inherit(self._reader)
            self._reader, self._stamp = reader, stamp
        self._open = True
        return self._reader
