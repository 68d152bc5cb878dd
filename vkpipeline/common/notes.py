"""Show the library's log on standard error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


class Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from vkpipeline.common.progress import console

        if record.levelno >= logging.WARNING:
            console.print(f"Warning: {record.getMessage()}", style="yellow")
        else:
            console.print(record.getMessage())


@contextmanager
def showing_notes() -> Iterator[None]:
    """Show what the command line would, unless the caller has set up logging or the logger's level."""
    log, handler = logging.getLogger("vkpipeline"), Notes()
    if log.hasHandlers():
        yield
        return
    level = log.level
    log.addHandler(handler)
    log.setLevel(level or logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
