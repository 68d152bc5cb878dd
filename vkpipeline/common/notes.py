"""Show vkpipeline's log messages on standard error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


class Notes(logging.Handler):
    """A logging handler that prints to standard error, with warnings in yellow."""

    def emit(self, record: logging.LogRecord) -> None:
        from vkpipeline.common.progress import console

        if record.levelno >= logging.WARNING:
            console.print(f"Warning: {record.getMessage()}", style="yellow")
        else:
            console.print(record.getMessage())


@contextmanager
def showing_notes() -> Iterator[None]:
    """Print vkpipeline's log messages inside the block, as the command line does.

    Does nothing if the caller has configured a logging handler. A level set on the logger is respected.
    """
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
