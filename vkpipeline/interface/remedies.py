"""Word the remedies in errors and notes for a Python caller, who has arguments and no options."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

from vkpipeline.common.errors import InputError
from vkpipeline.common.notes import showing_notes
from vkpipeline.common.progress import log

_REWORDINGS = (
    (r"--columns '([^']*)'", r'columns="\1"'),
    (r"--columns (\w+=TITLE)", r'columns="\1"'),
    (r"--timezone (\w+/\w+)", r'timezone="\1"'),
    (r"--(columns|timezone):", r"\1:"),
    (r"--(columns|timezone)\b", r"the argument \1"),
    (r", or choose it with --latitude and --longitude", ""),
    (r"`vkpipeline yield`", "`vkpipeline.site_yield`"),
)


def for_python(message: str) -> str:
    """Return `message` with Python's arguments in place of the command line's options."""
    for option, argument in _REWORDINGS:
        message = re.sub(option, argument, message)
    return message


@contextmanager
def reading_for_python() -> Iterator[None]:
    """Show the notes of the block, in which a caller's tables are read, and reword them and its errors."""

    def reword(record: logging.LogRecord) -> bool:
        record.msg, record.args = for_python(record.getMessage()), ()
        return True

    log.addFilter(reword)
    try:
        with showing_notes():
            yield
    except InputError as error:
        error.args = (for_python(str(error)),)
        raise
    finally:
        log.removeFilter(reword)
