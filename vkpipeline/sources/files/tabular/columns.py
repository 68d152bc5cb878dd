"""`Column`, which describes a column to read, and the matching of its name to a header."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal


@dataclass(frozen=True)
class Column:
    """The description of one column to read from a user's table: its name, type, limits and other titles.

    `required` says that the header must have the column. `nullable` says that its cells may be empty; by
    default only those of an optional column may. `minimum` and `maximum` are inclusive, and `advice` ends the
    message for a value outside them. `missing_values` are numbers that stand for a gap. `slash_dates` decides
    how to read 01/02/2024 and `decimal` how to read 1.234, but only if the file itself does not show it.

    Besides `name` and `aliases`, the titles that the vocabulary lists under `meaning` (default: `name`)
    match. Of titles at several heights, the nearest to `height_m` is read, or else the highest. In a
    `tolerant` column a bad cell becomes a gap, with a warning. `position` skips the matching, and reads the
    column at that index.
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
    """Raised when a column cannot be read. `row` is the index of a cell that shows why."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def match_header(header: Sequence[str], columns: Sequence[Column]) -> dict[str, list[int]]:
    """Return, by column name, the positions in `header` of the titles that equal its name or an alias.

    Case, spaces and punctuation are ignored. A name wins over its aliases. Absent columns are left out.
    """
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
    """Normalise a title for comparison: lower case, without the characters that match `ignored`."""
    return re.sub(ignored, "", unicodedata.normalize("NFKC", title).casefold())
