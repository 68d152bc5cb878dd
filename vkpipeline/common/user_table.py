"""A user's input table, together with the options that say how to read it."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from vkpipeline.common.errors import InputError

if TYPE_CHECKING:
    import polars as pl

# A time zone: an IANA name such as Europe/Berlin, or a fixed offset in minutes ahead of UTC.
Zone = str | int
_OFFSET = r"(?:utc|gmt)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d)|(\.\d+))?"


@dataclass(frozen=True)
class UserTable:
    """A user's input table, as a file or a data frame, with the options for reading it.

    Without `frame`, `name` is the file's path. With `frame`, `name` only labels it in messages, whose line
    numbers then count its rows from 1. `columns` maps expected column names to the table's own titles, as in
    "speed_ms=WS80,time=Zeit". `timezone` is the zone of times that state none.
    """

    name: Path | str
    frame: "pl.DataFrame | None" = field(default=None, compare=False, repr=False)
    columns: str | None = None
    timezone: str | None = None

    def __str__(self) -> str:
        return str(self.name)

    @property
    def hints(self) -> str:
        """The `columns` and `timezone` options as text, or "" if neither is set.

        Part of a file's fingerprint, so that the file is read again when these options change.
        """
        return "".join(f" [{hint}]" for hint in (self.columns, self.timezone) if hint)

    @property
    def path(self) -> Path:
        return Path(self.name)


Source = Path | str | UserTable


def as_table(source: Source) -> UserTable:
    """Wrap a path in a `UserTable` with no options. A `UserTable` is returned unchanged."""
    return source if isinstance(source, UserTable) else UserTable(Path(source))


def column_pairs(text: str | None) -> list[tuple[str, str]]:
    """Parse the value of --columns, "NAME=TITLE,...", into (name, title) pairs. Titles may hold commas."""
    pairs = []
    for entry in re.split(r",(?=[^,=]*=)", text) if text else ():
        name, _, title = (side.strip().strip("\"'") for side in entry.partition("="))
        if not (name and title):
            raise InputError(
                f"--columns: {entry!r} is not NAME=TITLE. Write it like speed_ms=WS80,time=Zeit."
            )
        pairs.append((name, title))
    return pairs


def offset_minutes(text: str) -> int | None:
    """Parse an offset such as UTC+1 or -03:30 into minutes ahead of UTC. Return None for any other text."""
    if not (found := re.fullmatch(_OFFSET, text.strip().lower())):
        return None
    minutes = 60 * int(found[2]) + int(found[3] or 0) + round(60 * float(found[4] or 0))
    return -minutes if found[1] == "-" else minutes


def named_zone(name: str) -> Zone:
    """Parse a zone such as Europe/Berlin, UTC, UTC+1 or MEZ into an IANA name or an offset in minutes."""
    minutes = {"utc": 0, "mez": 60, "mesz": 120, "cest": 120}.get(name.lower(), offset_minutes(name))
    if minutes is not None:
        return minutes
    try:
        return ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone. Name one like Europe/Berlin, UTC or UTC+1.") from None
