"""What a caller asks of a table, and how that is matched to a header."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal


@dataclass(frozen=True)
class Column:
    """One column to read.

    `required` says that the header must have it, `nullable` that its cells may be missing (by default only
    those of an optional column may). `minimum` and `maximum` are inclusive. `missing_values` are numbers that
    stand for a gap. Where the format is known, `slash_dates` settles 01/02/2024 and `decimal` settles 1.234;
    both count only if the file leaves it open. `advice` ends the message for a value out of range.

    Titles are also sought in the vocabulary, under `meaning` or else `name`. Of several heights, the nearest
    to `height_m` is read, or else the highest. A bad cell of a `tolerant` column is a gap, with a warning.
    `position` picks a title that the caller has chosen itself.
    """

    name: str
    kind: Literal["number", "text", "time", "date"] = "number"
    required: bool = True
    aliases: Sequence[str] = ()
    minimum: float | None = None
    maximum: float | None = None
    nullable: bool | None = None
    missing_values: Sequence[float] = ()
    slash_dates: Literal["day_first", "month_first"] | None = None
    decimal: Literal[".", ","] | None = None
    advice: str = "Check the value and its unit."
    meaning: str | None = None
    height_m: float | None = None
    tolerant: bool = False
    position: int | None = None

    @property
    def allows_gaps(self) -> bool:
        return not self.required if self.nullable is None else self.nullable


class ColumnError(Exception):
    """A column cannot be read as a whole; `row` is the index of a cell that shows why."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def match_header(header: Sequence[str], columns: Sequence[Column]) -> dict[str, list[int]]:
    """The positions at which each column that is present stands. A name wins over its aliases."""
    found: dict[str, list[int]] = {}
    # The second pass drops punctuation too, so that "Speed (m/s)" is speed_ms.
    for ignored in (r"[\s_]+", r"[\W_]+"):
        positions: dict[str, list[int]] = {}
        for position, title in enumerate(header):
            positions.setdefault(_key(title, ignored), []).append(position)
        for column in columns:
            for name in (column.name, *column.aliases):
                if (key := _key(name, ignored)) in positions:
                    found.setdefault(column.name, positions[key])
    return found


@lru_cache(maxsize=8192)
def _key(title: str, ignored: str) -> str:
    return re.sub(ignored, "", unicodedata.normalize("NFKC", title).casefold())
