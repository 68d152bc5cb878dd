"""Finding the header among the first rows of a file, below any title rows."""

import re
from collections.abc import Sequence
from statistics import median_high

from vkpipeline.sources.files.tabular.columns import Column, match_header

SAMPLE_ROWS = 200
_VALUE = re.compile(r"[-+]?\d[\d.,:/ TZ+-]*")

Rows = Sequence[Sequence[str]]


def find_header(rows: Rows, columns: Sequence[Column]) -> tuple[int, int]:
    """The index of the header, and how many of `columns` it has. Without a match, its shape decides."""
    matches = [len(match_header(row, columns)) for row in rows] if columns else []
    if not any(matches):
        return _by_shape(rows), 0
    best = [index for index, count in enumerate(matches) if count == max(matches)]
    # A title such as "Time: UTC" may match as well as the header does.
    by_shape = _by_shape(rows)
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
