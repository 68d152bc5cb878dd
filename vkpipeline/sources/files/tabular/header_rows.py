"""Joining a header that takes several lines into one row of titles."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from vkpipeline.sources.files.tabular.header import Rows, trimmed
from vkpipeline.sources.files.tabular.titles import KNOWN_KEYS, parse_title, unit_in

# A cell that begins like a number or a date.
STARTS_AS_VALUE = re.compile(r"\s*[-+]?\d[\d.,]*(?:$|[-/: T])")
_HEIGHT_ALONE = re.compile(r"\d{1,3}(?:[.,]\d+)? ?m")
_LEVEL = re.compile(r"\d{1,3}(?:[.,]\d+)?")
_TITLE_WORD = re.compile(r"(?!(?:nan|null|none|nat)$).*[^\W\d_]{3}", re.IGNORECASE | re.DOTALL)
_OPEN_QUOTE = re.compile(r'(?:^|[;,\t|])"[^"]*$')
_MOST_ROWS_OF_TITLES = 3
_MOST_LINES_OF_A_CELL = 4
# The units that windpowerlib's weather has, and does not state.
_WINDPOWERLIB_UNITS = {"wind_speed": "m/s", "temperature": "K", "pressure": "Pa"}


class Header(NamedTuple):
    """A table's `titles`, and the index of the `last` row that they come from.

    `over` is the row just above the titles, which may hold their units; it is empty unless it is as wide.
    `is_joined` says that the row `last` was taken for a second row of titles.
    """

    titles: list[str]
    last: int
    over: Sequence[str] = ()
    is_joined: bool = False


def with_cells_unbroken(lines: Sequence[str]) -> list[str]:
    """Join the lines of CSV text that a line break inside a quoted cell splits.

    The row takes the place of its last line, and its earlier lines become empty, so line numbers still hold.
    """
    lines = list(lines)
    for first, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            for last in range(first + 1, min(first + _MOST_LINES_OF_A_CELL, len(lines))):
                if lines[last].count('"') % 2:
                    if re.match(r'[^"]*"(?:[;,\t|]|$)', lines[last]):
                        lines[first : last + 1] = [""] * (last - first) + [" ".join(lines[first : last + 1])]
                    break
    return lines


def title_at_height(quantity: str, height_m: str) -> str:
    """Return one title for a column of windpowerlib's weather, such as "wind_speed 10 m (m/s)"."""
    unit = _WINDPOWERLIB_UNITS.get(quantity)
    return f"{quantity} {float(height_m.replace(',', '.')):g} m" + (f" ({unit})" if unit else "")


def whole_header(rows: Rows, index: int) -> Header:
    """Return the header of a table's first `rows`, given the `index` of the row that best fits as one.

    Further rows of titles are joined to it: windpowerlib's heights, subtitles, or a translation. A row of
    units below the titles is no part of the header.
    """
    for first in range(max(index - 2, 0), index + 1):
        if found := _windpowerlib_header(rows, first):
            return found
    if index and _has_repeats(rows[index]) and _second_titles(rows, index - 1) == index:
        # Subtitles repeat, and make sense only with the row above.
        index -= len(rows[index - 1]) == len(rows[index]) and len(trimmed(rows[index - 1])) > 1
    titles, over = trimmed(rows[index]), trimmed(rows[index - 1]) if index else []
    if (last := _second_titles(rows, index)) is not None:
        lower = trimmed(rows[last])
        pairs = zip_longest(_spread(titles, len(lower)), lower, fillvalue="")
        return Header([_joined(*pair) for pair in pairs], last, is_joined=True)
    if not index or len(rows[index - 1]) != len(rows[index]) or len(titles) < 2:
        return Header(titles, index)
    for position, (upper, title) in enumerate(zip(_spread(over, len(titles)), titles, strict=False)):
        if title and not _is_known(title) and parse_title(upper).key and _is_known(f"{upper} {title}"):
            titles[position] = f"{upper} {title}"
    return Header(titles, index, over)


def _windpowerlib_header(rows: Rows, first: int) -> Header | None:
    """Return the header that starts at the row `first` if it is a row of quantities above one of heights.

    pandas writes the names of the index, such as time, latitude and longitude, in a third row.
    """
    quantities, heights, below = (trimmed(row) for row in [*rows[first : first + 3], [], []][:3])
    if "wind_speed" not in quantities or len(heights) != len(quantities) or heights[0] not in ("", "height"):
        return None
    keys = next((at for at in range(1, len(quantities)) if quantities[at]), 0)
    if not keys or not all(map(_LEVEL.fullmatch, heights[keys:])):
        return None
    is_named = len(below) == keys and not any(map(_is_value, below))
    names = below if is_named else ["time", *[""] * (keys - 1)]
    return Header([*names, *map(title_at_height, quantities[keys:], heights[keys:])], first + 1 + is_named)


def _second_titles(rows: Rows, index: int) -> int | None:
    """Return the index of a second row of titles below the row `index`, or None.

    It is the last row before the values. It has words over most of their columns, and is not a row of units.
    """
    filled = [at for at in range(index + 1, len(rows)) if trimmed(rows[at])][: _MOST_ROWS_OF_TITLES + 1]
    count = next((count for count, at in enumerate(filled) if any(map(_is_value, rows[at]))), 0)
    if not count or any(_is_bare_unit(cell) for at in filled[:count] for cell in rows[at]):
        return None
    pairs = zip_longest(rows[filled[count - 1]], rows[filled[count]], fillvalue="")
    cells = [cell.strip() for cell, value in pairs if _is_value(value)]
    words = sum(bool(_TITLE_WORD.match(cell) or _HEIGHT_ALONE.fullmatch(cell)) for cell in cells)
    # Below the time's title, a row of units such as "Power (MW)" is empty.
    is_units = not cells[0] and any(map(unit_in, cells))
    is_titles = len(cells) > 1 and words >= len(cells) - cells.count("") > 0 and 2 * words >= len(cells)
    # One word throughout, such as "unknown", marks a row of gaps.
    is_gaps = len(set(cells)) == 1
    return filled[count - 1] if is_titles and not (is_units or is_gaps) else None


def _spread(upper: Sequence[str], width: int) -> list[str]:
    """Repeat each title of an upper row in the empty cells to its right, as over merged cells."""
    titles = [*upper, *[""] * (width - len(upper))]
    for position in range(1, len(titles)):
        titles[position] = titles[position] or titles[position - 1]
    return titles


def _joined(upper: str, lower: str) -> str:
    """Return one title for a column that has two: both together, or else the one that the vocabulary knows.

    A known title gains the unit that only the other states.
    """
    if not _is_known(both := f"{upper} {lower}".strip()):
        for title, other in ((upper, lower), (lower, upper)):
            if _is_known(title):
                unit = None if parse_title(title).unit else parse_title(other).unit
                return f"{title} ({unit.label})" if unit else title
    return both


def _has_repeats(row: Sequence[str]) -> bool:
    titles = [cell for cell in trimmed(row) if cell and not _is_known(cell)]
    return len(set(titles)) < len(titles)


def _is_known(title: str) -> bool:
    return parse_title(title).key in KNOWN_KEYS


def _is_value(cell: str) -> bool:
    return bool(STARTS_AS_VALUE.match(cell)) and not _HEIGHT_ALONE.fullmatch(cell.strip())


def _is_bare_unit(cell: str) -> bool:
    title = parse_title(f"x {cell}")
    return title.key == "x" and title.unit is not None and title.height_m is None
