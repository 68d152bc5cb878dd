"""Leave the build file open for a moment after use. A run opens it some 80 times, at 20 ms each."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.warehouse.connection import Connection

# Other runs get their turn after such a pause, and after so long in any case.
PAUSE_S = 0.3
TURN_S = 2.0

_thread = threading.local()


@dataclass
class OpenFile:
    """Closing `stack` closes the connection and frees the lock."""

    path: Path
    connection: Connection
    stack: ExitStack
    is_closed: bool = False
    since_s: float = field(default_factory=time.monotonic)


@contextmanager
def lingering() -> Iterator[None]:
    """Inside this block `leave` does not close at once. It applies to the calling thread."""
    _thread.lingers = True
    try:
        yield
    finally:
        _thread.lingers = False
        take_back(None)


def leave(file: OpenFile) -> None:
    """Close the file: now, or after a pause unless it is taken back."""
    if not getattr(_thread, "lingers", False) or time.monotonic() - file.since_s > TURN_S:
        file.stack.close()
        return
    timer = threading.Timer(PAUSE_S, _close_late, [file])
    _thread.left = file, timer
    timer.start()


def take_back(path: Path | None) -> OpenFile | None:
    """The file that this thread left, if it is that one and still open. Any other is closed."""
    if "left" not in vars(_thread):
        return None
    file, timer = vars(_thread).pop("left")
    timer.cancel()
    timer.join()
    if file.path == path and not file.is_closed:
        return file
    file.stack.close()
    return None


def _close_late(file: OpenFile) -> None:
    file.is_closed = True
    try:
        file.stack.close()
    except VkpipelineError as error:
        # Committed rows are in the write-ahead log, and the next write fails with the same cause.
        log.warning("%s", error)
