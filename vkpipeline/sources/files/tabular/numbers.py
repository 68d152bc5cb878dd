"""Parsing numbers with a decimal point or comma, with or without thousands marks."""

import polars as pl

from vkpipeline.sources.files.tabular.columns import Column, ColumnError
from vkpipeline.sources.files.tabular.sheets import Context

_OTHER_MARK = {".": ",", ",": "."}
# Numbers such as 1.234 or 1,234, whose mark could be a decimal mark or a thousands mark.
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def _number_pattern(decimal: str) -> str:
    """Return the regular expression for a number that has `decimal` as its decimal mark."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{_OTHER_MARK[decimal]}\s'’]\d{{3}})+)"
    return rf"^[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


def decimal_marks(cells: pl.Series) -> set[str]:
    """Return the decimal marks that at least one cell shows unambiguously.

    Both 5,5 and 1.234.567 show that the comma is the decimal mark, while 1.234 shows nothing.
    """
    cells = cells.str.strip_chars_start("−–")
    point, comma = cells.str.contains(_number_pattern(".")), cells.str.contains(_number_pattern(","))
    return {mark for mark, proof in ((".", point & ~comma), (",", comma & ~point)) if proof.any()}


def parse_numbers(cells: pl.Series, column: Column, context: Context) -> pl.Series:
    """Parse text cells into floats, with a point or comma as the decimal mark; null if not a number.

    Cells such as 1.234 are ambiguous, as the mark may group thousands. The other cells, the limits of
    `column` and `context`, the evidence from the rest of the file, decide them. ColumnError is raised if
    nothing does.
    """
    if context.sheet.separator == "," and "," not in context.decimal_marks:
        plain = cells.cast(pl.Float64, strict=False)
        if plain.null_count() == cells.null_count():
            return plain
    cells = cells.str.replace(r"^[−–]", "-")
    readings = {mark: _read(cells, mark) for mark in _OTHER_MARK}
    unsure = cells.str.contains(_AMBIGUOUS).fill_null(False)
    decimal = _choose_decimal_mark(cells, unsure, column, context) if unsure.any() else "."
    return readings[decimal].fill_null(readings[_OTHER_MARK[decimal]])


def _read(cells: pl.Series, decimal: str) -> pl.Series:
    """Parse cells into floats with `decimal` as the decimal mark; null where a cell does not fit that."""
    cell = pl.first()
    digits = cell.str.replace_all(rf"[{_OTHER_MARK[decimal]}\s'’]", "").str.replace(",", ".", literal=True)
    number = pl.when(cell.str.contains(_number_pattern(decimal))).then(digits.cast(pl.Float64, strict=False))
    return cells.to_frame().select(number).to_series()


def _choose_decimal_mark(cells: pl.Series, unsure: pl.Series, column: Column, context: Context) -> str:
    """Return "." or ",", the decimal mark of the ambiguous `cells`, such as 1.234, that `unsure` marks.

    The first of these to settle it wins: the column's unambiguous cells; the limits of `column`; the other
    columns being read; the default mark of `column` or of the file's export format; a comma as the cell
    separator; the columns not being read. `context` supplies the facts about the rest of the file. Raises
    ColumnError if nothing settles it.
    """
    separator, file_marks = context.sheet.separator, context.decimal_marks
    own_marks = decimal_marks(cells)
    doubtful = cells.filter(unsure)
    has_point = doubtful.str.contains(".", literal=True).any()
    if separator is None and has_point:
        # A workbook's numeric cells are read with a decimal point, whatever mark its text cells use.
        own_marks, file_marks = own_marks | {"."}, file_marks | {"."}
    if len(own_marks) == 1:
        return own_marks.pop()
    possible = [mark for mark in _OTHER_MARK if not out_of_range(_read(doubtful, mark), column).any()]
    if len(possible) < 2:
        # If both readings are out of range, the later range check reports the cell.
        return possible[0] if possible else "," if has_point else "."
    if not own_marks:
        if len(file_marks) == 1:
            return next(iter(file_marks))
        if known_mark := column.decimal or context.sheet.layout.decimal:
            return known_mark
        if separator == "," and has_point and not file_marks:
            return "."
        if not file_marks and len(marks := decimal_marks(context.sample())) == 1:
            return marks.pop()
    row = unsure.arg_true()[0]
    large = cells[row].replace(".", "").replace(",", "")
    raise ColumnError(
        row,
        f"could have a decimal mark or a thousands mark. Write {large} if it is thousands, "
        f"or {cells[row]}0 if it is decimals.",
    )


def out_of_range(values: pl.Series, column: Column) -> pl.Series:
    """Return a mask of the `values` outside the column's minimum and maximum. Nulls count as inside."""
    low = -float("inf") if column.minimum is None else column.minimum
    high = float("inf") if column.maximum is None else column.maximum
    return ((values < low) | (values > high)).fill_null(False)
