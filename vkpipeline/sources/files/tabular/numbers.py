"""Numbers with a decimal point or comma, with or without thousands marks."""

from collections.abc import Callable

import polars as pl

from vkpipeline.sources.files.tabular.columns import Column, ColumnError

_OTHER = {".": ",", ",": "."}
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def _grammar(decimal: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{_OTHER[decimal]}\s'’]\d{{3}})+)"
    return rf"^[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


def decimal_marks(cells: pl.Series) -> set[str]:
    """The decimal marks that some cell proves: 5,5 and 1.234.567 prove the comma, 1.234 proves nothing."""
    cells = cells.str.strip_chars_start("−–")
    point, comma = cells.str.contains(_grammar(".")), cells.str.contains(_grammar(","))
    return {mark for mark, proof in ((".", point & ~comma), (",", comma & ~point)) if proof.any()}


def parse_numbers(
    cells: pl.Series,
    column: Column,
    file_marks: set[str],
    separator: str | None,
    unread_marks: Callable[[], set[str]],
) -> pl.Series:
    """Floats, null where a cell is no number.

    `file_marks` are the decimal marks that the columns being read prove; `unread_marks` gives the rest.
    """
    if separator == "," and "," not in file_marks:
        plain = cells.cast(pl.Float64, strict=False)
        if plain.null_count() == cells.null_count():
            return plain
    cells = cells.str.replace(r"^[−–]", "-")
    readings = {mark: _read(cells, mark) for mark in _OTHER}
    unsure = cells.str.contains(_EITHER_WAY).fill_null(False)
    decimal = _settle(cells, unsure, column, file_marks, separator, unread_marks) if unsure.any() else "."
    return readings[decimal].fill_null(readings[_OTHER[decimal]])


def _read(cells: pl.Series, decimal: str) -> pl.Series:
    cell = pl.first()
    digits = cell.str.replace_all(rf"[{_OTHER[decimal]}\s'’]", "").str.replace(",", ".", literal=True)
    number = pl.when(cell.str.contains(_grammar(decimal))).then(digits.cast(pl.Float64, strict=False))
    return cells.to_frame().select(number).to_series()


def _settle(
    cells: pl.Series,
    unsure: pl.Series,
    column: Column,
    file_marks: set[str],
    separator: str | None,
    unread_marks: Callable[[], set[str]],
) -> str:
    """The decimal mark of cells like 1.234: by their column, its range, the rest of the file, or the hint."""
    own_marks = decimal_marks(cells)
    doubtful = cells.filter(unsure)
    has_point = doubtful.str.contains(".", literal=True).any()
    if separator is None and has_point:
        # A workbook's true numbers come with a point, whatever its text cells use.
        own_marks, file_marks = own_marks | {"."}, file_marks | {"."}
    if len(own_marks) == 1:
        return own_marks.pop()
    possible = [mark for mark in _OTHER if not out_of_range(_read(doubtful, mark), column).any()]
    if len(possible) < 2:
        # If neither reading is possible, the check of the range says so.
        return possible[0] if possible else "," if has_point else "."
    if not own_marks:
        if len(file_marks) == 1:
            return next(iter(file_marks))
        if column.decimal:
            return column.decimal
        if separator == "," and has_point and not file_marks:
            return "."
        if not file_marks and len(marks := unread_marks()) == 1:
            return marks.pop()
    row = unsure.arg_true()[0]
    large = cells[row].replace(".", "").replace(",", "")
    raise ColumnError(
        row,
        f"could have a decimal mark or a thousands mark. Write {large} if it is thousands, "
        f"or {cells[row]}0 if it is decimals.",
    )


def out_of_range(values: pl.Series, column: Column) -> pl.Series:
    low = -float("inf") if column.minimum is None else column.minimum
    high = float("inf") if column.maximum is None else column.maximum
    return ((values < low) | (values > high)).fill_null(False)
