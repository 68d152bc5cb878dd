"""Reading a user's table into typed columns."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular.cells import DTYPES, Context, convert, tidy
from vkpipeline.sources.files.tabular.columns import Column, ColumnError, match_header
from vkpipeline.sources.files.tabular.numbers import decimal_marks
from vkpipeline.sources.files.tabular.sheets import Sheet, open_sheet
from vkpipeline.sources.files.tabular.zones import check_zone

_SHOWN_CHARACTERS = 60
_SHOWN_TITLES = 15
_UNIT_SPELLINGS = {
    "time": ("utc",),
    "c": ("degc",),
    "hpa": ("mbar",),
    **dict.fromkeys(("deg", "latitude", "longitude"), ("deg", "degree", "degrees")),
}


def read_header(path: Path | str) -> list[str]:
    """The titles of a table's columns, as written but without padding. Title rows are passed over."""
    return open_sheet(Path(path), ()).header


def read_table(
    path: Path | str, columns: Sequence[Column], *, timezone: str | None = None, lenient: bool = False
) -> pl.DataFrame:
    """Read `columns` and `line` from a CSV, Parquet or .xlsx file, in the file's order; there may be no rows.

    Times come back as naive UTC. One without an offset is taken to be in `timezone`, or else in UTC.
    A bad cell raises InputError; if `lenient`, it becomes null and the added column `problem` says why.
    What leaves a whole column in doubt, such as day or month, raises either way.
    """
    path = Path(path)
    if timezone:
        check_zone(timezone)
    sheet = open_sheet(path, columns)
    raw = _raw_cells(path, sheet, columns)
    present = [column for column in columns if column.name in raw.columns]
    for column in present:
        with _located(path, raw, column):
            raw = raw.with_columns(tidy(raw[column.name], column).alias(column.name))
    context = _context(raw, present, sheet, timezone)
    values = {column.name: pl.lit(None, DTYPES[column.kind]) for column in columns}
    problems = []
    for column in present:
        with _located(path, raw, column):
            result = convert(raw[column.name], column, context)
            if not lenient and (bad := result["reason"].is_not_null().arg_true()).len():
                others = f" Rows with a bad {column.name}: {bad.len():,}." if bad.len() > 1 else ""
                raise ColumnError(bad[0], result["reason"][bad[0]] + others)
        values[column.name] = pl.lit(result["value"])
        shown = pl.format(" '{}'", pl.col(column.name).cast(pl.String).str.head(_SHOWN_CHARACTERS))
        problems.append(
            pl.format("{}{} {}", pl.lit(column.name), shown.fill_null(""), pl.lit(result["reason"]))
        )
    if lenient:
        values["problem"] = pl.coalesce(*problems, pl.lit(None, pl.String))
    names = [column.name for column in columns]
    return raw.with_columns(**values).select(*names, "line", *(["problem"] if lenient else []))


def _raw_cells(path: Path, sheet: Sheet, columns: Sequence[Column]) -> pl.DataFrame:
    found = match_header(sheet.header, columns)
    if absent := [column.name for column in columns if column.required and column.name not in found]:
        titles = ", ".join(repr(title[:_SHOWN_CHARACTERS]) for title in sheet.header[:_SHOWN_TITLES])
        raise InputError(
            f"{path} has no column {', '.join(absent)}. Its header has {titles}"
            f"{', ...' if len(sheet.header) > _SHOWN_TITLES else ''}. Add or rename the column."
        )
    cells = sheet.cells(sorted({position for positions in found.values() for position in positions}))
    for name, (first, *others) in found.items():
        if not all(cells[str(first)].equals(cells[str(other)]) for other in others):
            raise InputError(f"{path} has the column {name} more than once, with different values. Keep one.")
    cells = cells.select("line", *(pl.col(str(at[0])).alias(name) for name, at in found.items()))
    if found and sheet.separator:
        # Files joined end to end repeat their header.
        is_title = [
            pl.col(name).str.strip_chars().eq_missing(sheet.header[at[0]]) for name, at in found.items()
        ]
        cells = cells.filter(~pl.all_horizontal(is_title))
    return _without_units_row(cells, [column for column in columns if column.name in found])


def _without_units_row(cells: pl.DataFrame, columns: Sequence[Column]) -> pl.DataFrame:
    """Pass over a row of units below the header, if they are those that the columns' names end with."""
    first = cells.row(0, named=True) if cells.height > 1 else {}
    units = [(column, _bare(str(cell))) for column in columns if (cell := first.get(column.name)) is not None]
    has_unit = any(column.kind == "number" and unit.isalpha() for column, unit in units)
    if has_unit and all(unit in _units_of(column) for column, unit in units):
        return cells.slice(1)
    return cells


def _bare(unit: str) -> str:
    return re.sub(r"[\s()\[\]/°]", "", unit.lower())


def _units_of(column: Column) -> tuple[str, ...]:
    own = column.name.rpartition("_")[2] if column.kind == "number" else "-"
    return (own, "", "-", *_UNIT_SPELLINGS.get(column.kind if column.kind == "time" else own, ()))


def _context(cells: pl.DataFrame, columns: Sequence[Column], sheet: Sheet, timezone: str | None) -> Context:
    marks: set[str] = set()
    for column in columns:
        if column.kind == "number" and cells[column.name].dtype == pl.String:
            marks |= decimal_marks(cells[column.name])
    ids = [column.name for column in columns if column.kind == "text" and not column.allows_gaps]
    series = cells.select(pl.struct(ids).hash() if ids and timezone else pl.col("line") * 0).to_series()
    return Context(sheet.separator, marks, timezone, series)


@contextmanager
def _located(path: Path, cells: pl.DataFrame, column: Column) -> Iterator[None]:
    """Turn a column's complaint into a message with the file, the line and the value."""
    try:
        yield
    except ColumnError as error:
        if cells.is_empty():
            raise InputError(f"{path}: {column.name} {error}") from None
        cell = cells[column.name][error.row]
        shown = "" if cell is None else f" {str(cell)[:_SHOWN_CHARACTERS]!r}"
        raise InputError(f"{path}, line {cells['line'][error.row]}: {column.name}{shown} {error}") from None
