"""Reuse the connection to the build file between uses that follow each other closely.

A run uses the file some 80 times, and opening it takes 20 ms. An idle connection still holds the file's
lock, so it is closed after a short time to let other runs write.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.warehouse.files.connection import Connection

# A connection that is unused for this long is closed.
MAX_IDLE_S = 0.3
# A connection that has been open for this long is closed after its present use, however busy it is.
MAX_OPEN_S = 2.0

_thread = threading.local()


@dataclass
class OpenFile:
    """An open connection to the DuckDB file `path`. Closing `stack` closes it and frees the file's lock."""

    path: Path
    connection: Connection
    stack: ExitStack
    is_closed: bool = False
    opened_at_s: float = field(default_factory=time.monotonic)


@contextmanager
def reusing_connection() -> Iterator[None]:
    """Inside this block, keep the calling thread's DuckDB connection open for a moment after each use."""
    _thread.reuses = True
    try:
        yield
    finally:
        _thread.reuses = False
        close_idle_connection()


def release_connection(file: OpenFile) -> None:
    """End one use of a DuckDB connection: close it, or keep it open for a moment for the thread's next use.

    It is kept only inside a `reusing_connection` block, and only if it was opened recently, because an open
    connection holds the file's lock. A timer closes it if it is not used again.
    """
    if not getattr(_thread, "reuses", False) or time.monotonic() - file.opened_at_s > MAX_OPEN_S:
        file.stack.close()
        return
    timer = threading.Timer(MAX_IDLE_S, _close_on_timeout, [file])
    _thread.idle = file, timer
    timer.start()


def idle_connection_to(path: Path) -> OpenFile | None:
    """Hand over the DuckDB connection that this thread kept open for reuse, if it is to `path`; else None.

    A kept connection to another file is closed.
    """
    file = _pop_idle()
    if file and file.path != path:
        file.stack.close()
        return None
    return file


def close_idle_connection() -> None:
    """Close the DuckDB connection that this thread kept open for reuse, if any, and free the file's lock."""
    if file := _pop_idle():
        file.stack.close()


def _pop_idle() -> OpenFile | None:
    """Hand over the connection that this thread kept for reuse, and cancel the timer that would close it.

    Returns None if there is none, or if the timer has closed it already.
    """
    if "idle" not in vars(_thread):
        return None
    file, timer = vars(_thread).pop("idle")
    timer.cancel()
    timer.join()
    return None if file.is_closed else file


def _close_on_timeout(file: OpenFile) -> None:
    file.is_closed = True
    try:
        file.stack.close()
    except VkpipelineError as error:
        # Committed rows are in the write-ahead log, and the next write fails with the same cause.
        log.warning("%s", error)
