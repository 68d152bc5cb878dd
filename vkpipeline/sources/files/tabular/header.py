"""Finding the header among the first rows of a file, below any lines of description."""

import re
from collections.abc import Callable, Sequence
from statistics import median_high

SAMPLE_ROWS = 200
_VALUE = re.compile(r"[-+]?\d[\d.,:/ TZ+-]*")

Rows = Sequence[Sequence[str]]
# A function that counts how many of the wanted columns have their title in a row.
Score = Callable[[Sequence[str]], int]


def find_header(rows: Rows, score: Score) -> tuple[int, int]:
    """Find the header among a table's first `rows`, and return its index and its score.

    `score` rates a row by how many of the wanted columns it names, and the highest wins. If all rows score 0,
    the header is the first row of words that is as wide as the data and has values below.
    """
    matches = [score(row) for row in rows]
    if len(rows) > 1 and _is_unnamed_series(rows):
        # Its time and its values both count as found, though neither has a title.
        return 0, matches[0] + 2
    if not any(matches):
        return _by_shape(rows), 0
    best = [index for index, count in enumerate(matches) if count == max(matches)]
    # A line such as "Time: UTC" above the header may score as high as the header, so the shape breaks ties.
    by_shape = _by_shape(rows)
    # A row of units such as "Power (MW)" may tie too. Its first cell, below the time's title, is empty.
    if (
        by_shape - 1 in best
        and not trimmed(rows[by_shape][:1])
        and len(rows[by_shape - 1]) == len(rows[by_shape])
    ):
        return by_shape - 1, max(matches)
    return (by_shape if by_shape in best else best[0]), max(matches)


def trimmed(row: Sequence[str]) -> list[str]:
    """Return a row's cells stripped of surrounding spaces, without the empty cells at its end."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_unnamed_series(rows: Rows) -> bool:
    """Return whether the rows are those of a pandas series of times without a name, which is titled 0."""
    first, second = trimmed(rows[0]), "".join(rows[1][:1])
    return first[1:] == ["0"] and not _VALUE.fullmatch(first[0]) and bool(_VALUE.fullmatch(second))


def _by_shape(rows: Rows) -> int:
    """Guess the header's index: the first row of words that is as wide as the data and has values below."""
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
