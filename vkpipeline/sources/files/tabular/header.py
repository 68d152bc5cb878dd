"""Finding the header among the first rows of a file, below any title rows."""

import re
from collections.abc import Callable, Sequence
from statistics import median_high

SAMPLE_ROWS = 200
_VALUE = re.compile(r"[-+]?\d[\d.,:/ TZ+-]*")

Rows = Sequence[Sequence[str]]
# How many of the wanted columns a row has the titles of.
Score = Callable[[Sequence[str]], int]


def find_header(rows: Rows, score: Score) -> tuple[int, int]:
    """The index of the header, and its score. Without a match, its shape decides."""
    matches = [score(row) for row in rows]
    if not any(matches):
        return _by_shape(rows), 0
    best = [index for index, count in enumerate(matches) if count == max(matches)]
    # A title such as "Time: UTC" may match as well as the header does.
    by_shape = _by_shape(rows)
    # So may a row of units such as "Power (MW)", which has nothing below the time's title.
    if (
        by_shape - 1 in best
        and not trimmed(rows[by_shape][:1])
        and len(rows[by_shape - 1]) == len(rows[by_shape])
    ):
        return by_shape - 1, max(matches)
    return (by_shape if by_shape in best else best[0]), max(matches)


def trimmed(row: Sequence[str]) -> list[str]:
    """Cells without padding, up to the last that is filled."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _by_shape(rows: Rows) -> int:
    """The row of words that is as wide as the data and has values beneath it."""
    filled = [(index, cells) for index, row in enumerate(rows) if (cells := trimmed(row))]
    if not filled:
        return 0
    width = median_high(len(cells) for _, cells in filled)
    share_of_values = [
        sum(bool(_VALUE.fullmatch(cell)) for cell in cells) / len(cells) for _, cells in filled
    ]

    def rank(position: int) -> tuple[bool, bool, bool, bool]:
        cells = filled[position][1]
        below = share_of_values[position + 1] if position + 1 < len(filled) else 0
        return (
            not _VALUE.fullmatch(cells[0]) and sum(map(bool, cells)) > width / 2,
            share_of_values[position] == 0,
            len(cells) >= width,
            below > share_of_values[position],
        )

    return filled[max(range(len(filled)), key=rank)][0]
