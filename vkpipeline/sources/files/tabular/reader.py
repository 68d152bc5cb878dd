"""Reading a user's table into typed columns."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import Source, UserTable, column_pairs, named_zone
from vkpipeline.sources.files.tabular.cells import DTYPES, clock_of, convert, tidy
from vkpipeline.sources.files.tabular.checks import warn_of_rows
from vkpipeline.sources.files.tabular.columns import Column, ColumnError, match_header
from vkpipeline.sources.files.tabular.dates import date_orders
from vkpipeline.sources.files.tabular.notes import SHOWN_CHARACTERS, describe, missing_columns
from vkpipeline.sources.files.tabular.numbers import decimal_marks
from vkpipeline.sources.files.tabular.sheets import Context, Sheet, open_sheet
from vkpipeline.sources.files.tabular.stamps import Stamps
from vkpipeline.sources.files.tabular.titles import Title, match_titles, pinned_names, plain, unit_in, unit_of
from vkpipeline.sources.files.tabular.units import UNITS, Unit

# The label of a row of totals or averages.
_TOTAL = (
    r"(?i)^\s*((grand |sub)?totals?|sum|summe|gesamt(summe|ergebnis)?|insgesamt"
    r"|average|mittelwert)( \(.*\))?:?\s*$"
)
# For a column without a stated unit: the median above which it must be in another unit, and that unit.
_UNIT_THRESHOLDS = {UNITS["c"]: (150, UNITS["k"]), UNITS["hpa"]: (20_000, UNITS["pa"])}
# Units that a row of units may give for a column whose name implies no unit.
_USUAL_UNITS = [UNITS[word] for word in ("ms", "deg", "m", "k", "c", "pa", "hpa")]


def read_header(source: Source) -> list[str]:
    """Return a table's column titles, without surrounding spaces. Lines above the header are skipped."""
    return open_sheet(source, ()).header


def user_tables(files: Sequence[Path | str | None], columns: str | None, timezone: str | None) -> list[Any]:
    """Bundle each of a command's input `files` with the options for reading it, as a `UserTable`.

    `columns` is the --columns option, NAME=TITLE pairs that say which title in a file holds which column.
    `timezone` is the --timezone option. An entry is None where no file is given. Raises InputError for an
    unknown time zone, and for a title in `columns` that none of the files has.
    """
    tables = [UserTable(Path(file), None, columns, timezone) if file else None for file in files]
    if timezone:
        named_zone(timezone)
    if wanted := pinned_names(columns):
        paths = [table.path for table in tables if table]
        inner = [
            file for path in paths for file in (sorted(path.glob("*.*"))[:1] if path.is_dir() else [path])
        ]
        sheets = []
        for file in inner:
            # Gridded files have no titles, and a table's own errors are reported when it is read.
            with suppress(InputError):
                sheets.append(open_sheet(UserTable(file, columns=columns), ()))
        absent = wanted.keys() - {plain(title) for sheet in sheets for title in sheet.header}
        for title in (
            side for pair in column_pairs(columns) for side in pair if sheets and plain(side) in absent
        ):
            headers = "".join(f" The header of {sheet.table} has {sheet.shown_header}." for sheet in sheets)
            raise InputError(f"--columns: no file has the title {title!r}.{headers} Give a title as written.")
    return tables


def read_table(
    source: Source,
    columns: Sequence[Column],
    *,
    timezone: str | None = None,
    lenient: bool = False,
    quiet: bool = False,
) -> pl.DataFrame:
    """Read a file or a frame into the typed `columns`, plus `line`, each row's line number.

    Rows keep their order, and there may be none. Titles are matched through the vocabulary of known titles.
    Numbers are converted to the unit that a column's name ends with. Times are returned as naive UTC, at the
    start of their interval. If neither the file nor the user states a zone, times are in `timezone`, or else
    in UTC.

    A bad cell raises InputError. If `lenient`, it becomes null instead, and the added column `problem` says
    why. An ambiguity in a whole column, such as the order of day and month, always raises. Unless `quiet`, a
    log message says which titles were read as which columns, and which were ignored.
    """
    return read_sheet(open_sheet(source, columns), columns, timezone=timezone, lenient=lenient, quiet=quiet)


def read_sheet(
    sheet: Sheet,
    columns: Sequence[Column],
    *,
    timezone: str | None = None,
    lenient: bool = False,
    quiet: bool = False,
    steps: bool = False,
) -> pl.DataFrame:
    """Read an opened table into the typed `columns`, plus `line`, each row's line number in the file.

    Numbers are converted to the unit that a column's name ends with. Times become naive UTC, at the start of
    their interval. If neither the file nor the user states a zone, they are read in `timezone`, or else in
    UTC.

    A bad cell raises InputError. If `lenient`, it becomes null instead, and the added column `problem` says
    why. `quiet` omits the log message on which titles were read as which columns. `steps` adds the column
    `step`: the length of each row's interval, or null if the file gives no end times.
    """
    titles, stamps, raw = _raw_cells(sheet, columns)
    present = [column for column in columns if column.name in titles]
    for column in present:
        with _locating_errors(sheet, raw, column, titles[column.name]):
            raw = raw.with_columns(tidy(raw[column.name], column).alias(column.name))
    context, series = _context(sheet, raw, present), _series_ids(raw, present)
    values = {column.name: pl.lit(None, DTYPES[column.kind]) for column in columns}
    problems, units, keep = [], {}, pl.lit(True)
    for column in present:
        title, cells = titles[column.name], raw[column.name]
        with _locating_errors(sheet, raw, column, title):
            if column.kind == "time":
                to_utc = partial(stamps[column.name].to_utc, series=series, default=timezone)
                result = convert(cells, column, replace(context, to_utc=to_utc))
                if sheet.layout.civil:
                    result, keep = _drop_ambiguous_times(sheet, raw, result)
            else:
                result, units[column.name] = _in_own_unit(sheet, cells, column, title, context)
            if not lenient:
                _refuse_bad_cells(sheet, raw, column, title, result["reason"])
        values[column.name] = pl.lit(result["value"])
        shown = pl.format(" '{}'", pl.col(column.name).cast(pl.String).str.head(SHOWN_CHARACTERS))
        problems.append(
            pl.format("{}{} {}", pl.lit(column.name), shown.fill_null(""), pl.lit(result["reason"]))
        )
    if lenient:
        values["problem"] = pl.coalesce(*problems, pl.lit(None, pl.String))
    if steps:
        time = next(column for column in columns if column.name == "time")
        has_ends = "end" in stamps["time"].cells.columns
        clock = clock_of(raw["time"], time, context)["clock"] if has_ends else raw["time"]
        values["step"] = pl.lit(stamps["time"].steps(clock))
    if not quiet:
        describe(sheet, present, titles, units, stamps)
    names = [*(column.name for column in columns), "line", *["problem"] * lenient, *["step"] * steps]
    return raw.with_columns(**values).filter(keep).select(names)


def _raw_cells(
    sheet: Sheet, columns: Sequence[Column]
) -> tuple[dict[str, Title], dict[str, Stamps], pl.DataFrame]:
    """Find `columns` in the sheet and load their unconverted cells.

    Returns three things, all by column name: the title of each column found, the object that assembles and
    converts the timestamps of each time column, and a frame of the cells with their `line` numbers. Raises if
    a required column is missing, or if a column occurs twice with different values.
    """
    found, stamps = match_titles(sheet.titles, columns), {}
    for column in columns:
        main = found.get(column.name, [None])[0]
        if column.kind == "time" and (plan := Stamps.find(sheet, column, main)):
            stamps[column.name] = plan
            if plan.parts["main"] != main:
                found[column.name] = [plan.parts["main"]]
    if absent := [column for column in columns if column.required and column.name not in found]:
        raise missing_columns(sheet, absent)
    used = [
        title for alike in (*found.values(), *(plan.titles for plan in stamps.values())) for title in alike
    ]
    cells = sheet.cells(sorted({title.position for title in used})).slice(sheet.unit_rows)
    for name, (first, *others) in found.items():
        # A mast has several sensors at one height, of which the first is used.
        rivals = [other for other in others if other.name == other.written]
        if not all(cells[str(first.position)].equals(cells[str(other.position)]) for other in rivals):
            raise InputError(
                f"{sheet.table} has the column {name} more than once, with different values. Keep one."
            )
    titles = {name: alike[0] for name, alike in found.items()}
    cells = _only_values(sheet, cells, [column for column in columns if column.name in found], titles)
    raw = cells.select("line", *(pl.col(str(title.position)).alias(name) for name, title in titles.items()))
    return titles, stamps, raw.with_columns(plan.join(cells).alias(name) for name, plan in stamps.items())


def _only_values(
    sheet: Sheet, cells: pl.DataFrame, columns: Sequence[Column], titles: dict[str, Title]
) -> pl.DataFrame:
    """Return `cells` without the rows that are not data: totals, and headers repeated in concatenated files.

    `cells` has the unparsed columns of the table `sheet`, named by their index in the header. `columns` are
    the columns being read, and `titles` maps each one's name to its header cell. A row of totals is
    recognised by a label such as "Total", and dropped with a warning.
    """
    if titles and sheet.separator:
        is_title = [
            pl.col(str(title.position)).str.strip_chars().eq_missing(title.written)
            for title in titles.values()
        ]
        cells = cells.filter(~pl.all_horizontal(is_title))
    labels = [
        pl.col(str(titles[column.name].position))
        for column in columns
        if column.name in ("turbine_id", "station_id", "time") or titles[column.name].position == 0
        if cells.schema[str(titles[column.name].position)] == pl.String
    ]
    # Below a table, the label may also stand just left of the sum.
    last = cells.row(-1, named=True) if cells.height else {}
    numbers = [str(titles[column.name].position) for column in columns if column.kind == "number"]
    labels += [pl.col(at) for at in numbers if isinstance(last.get(at), str) and re.match(_TOTAL, last[at])]
    is_total = pl.any_horizontal(False, *(label.str.contains(_TOTAL).fill_null(False) for label in labels))
    if not labels or not 0 < (totals := cells.filter(is_total)).height < cells.height:
        return cells
    warn_of_rows(sheet.table, totals, "a row of totals is left out.")
    return cells.filter(~is_total)


def _in_own_unit(
    sheet: Sheet, cells: pl.Series, column: Column, title: Title, context: Context
) -> tuple[pl.DataFrame, Unit | None]:
    """Parse the `cells` of `column`, and convert them to the unit that its name ends with, as in `speed_ms`.

    Returns a frame of `value` and `reason` (why a cell is bad, else null), and the unit in the file (None if
    unknown). That unit comes from `title`, the column's header cell, or from the lines around the header of
    `sheet`; failing that, kelvin and Pa are recognised by the size of the values. `context`, the evidence
    from the rest of the file, decides ambiguous numbers and dates.
    """
    own = unit_of(column)
    unit = _stated_unit(sheet, column, title)
    if own and (converted := _with_units_in_cells(cells, column, own, unit or own, context)) is not None:
        return convert(converted, column, context), own
    if own and unit and unit != own:
        low, high = (
            None if limit is None else own.to(unit, limit) for limit in (column.minimum, column.maximum)
        )
        column = replace(column, minimum=low, maximum=high, advice=f"Check that it is in {unit.label}.")
    result = convert(cells, column, context)
    if unit is None and own in _UNIT_THRESHOLDS and result["value"].count():
        threshold, other = _UNIT_THRESHOLDS[own]
        unit = other if result.select(pl.col("value").median() > threshold).item() else None
    if own and unit and unit != own:
        result = result.with_columns(value=unit.to(own, result["value"]).round(9))
    return result, unit if own else None


def _with_units_in_cells(
    cells: pl.Series, column: Column, own: Unit, usual: Unit, context: Context
) -> pl.Series | None:
    """Return `cells` such as "2.3 MW" as text in the unit `own`; None if no cell ends in a unit of its kind.

    A cell without a unit is in the unit `usual`. A cell that cannot be read stays as it is.
    """
    if (
        cells.dtype != pl.String
        or own.quantity == "angle"
        or not cells.str.contains(r"\d ?[a-zA-Z°/]+$").any()
    ):
        return None
    parts = cells.str.extract_groups(r"^(?<number>.*\d) ?(?<unit>[a-zA-Z°/]*)$").struct.unnest()
    units = {word: unit_in(word) for word in parts["unit"].drop_nulls().unique().head(100)}
    if not (known := {word: unit for word, unit in units.items() if unit and unit.quantity == own.quantity}):
        return None
    numbers = convert(parts["number"], replace(column, minimum=None, maximum=None), context)["value"]
    values = [
        pl.when(parts["unit"] == word).then(unit.to(own, numbers).round(9))
        for word, unit in (known | {"": usual}).items()
    ]
    # An exponent leaves no doubt that the point is a decimal mark.
    return pl.select(pl.coalesce(pl.coalesce(values).cast(pl.String) + "e0", cells)).to_series()


def _stated_unit(sheet: Sheet, column: Column, title: Title) -> Unit | None:
    """Return the unit that the file states for a numeric column, or None.

    Raises if the unit measures another quantity than the column, or if the title and the row of units
    disagree.
    """
    if column.kind != "number":
        return None
    own = unit_of(column)
    unit = title.unit_for(own.quantity) if own else None
    if own and unit and unit.quantity != own.quantity:
        raise InputError(
            f"{sheet.table}: {title.written!r} is in {unit.label}, which cannot be converted to {own.label}. "
            "Choose another column."
        )
    cell = sheet.units_row[title.position] if title.position < len(sheet.units_row) else ""
    below = unit_in(cell)
    if cell.strip("-[]() ") and (below != unit or not below if own else below not in (None, *_USUAL_UNITS)):
        line = sheet.cells([title.position])["line"][0]
        raise InputError(
            f"{sheet.table}, line {line}: the unit {cell[:SHOWN_CHARACTERS]!r} does not match the title "
            f"{title.written!r}. Correct the one that is wrong."
        )
    above = [other for other in title.units_above if own and other.quantity == own.quantity == "speed"]
    if unit and len(above) == 1 and above[0] != unit and not sheet.layout.units:
        log.warning(
            "%s mentions %s above its header, but %r is read as %s, as its title says.",
            *(sheet.table, above[0].label, title.written, unit.label),
        )
    return unit


def _refuse_bad_cells(
    sheet: Sheet, raw: pl.DataFrame, column: Column, title: Title, reason: pl.Series
) -> None:
    """Raise ColumnError for the first cell that has a `reason`, the text of why it is bad.

    Only logs a warning if `column.tolerant` is set, or if the column is optional and was matched to `title`
    only through a synonym. `raw` has the unparsed cells and their line numbers, for the warning.
    """
    if not (bad := reason.is_not_null().arg_true()).len():
        return
    others = f" Rows with a bad {column.meaning or column.name}: {bad.len():,}." if bad.len() > 1 else ""
    if not column.tolerant and (column.required or title.pinned or match_header([title.name], [column])):
        raise ColumnError(bad[0], reason[bad[0]] + others)
    log.warning(
        "%s%s It counts as missing.", _about_cell(sheet, raw, column, title, bad[0], reason[bad[0]]), others
    )


def _drop_ambiguous_times(
    sheet: Sheet, raw: pl.DataFrame, result: pl.DataFrame
) -> tuple[pl.DataFrame, pl.Expr]:
    """Arrange to drop, with a warning, the rows whose local time a clock change skips or makes ambiguous.

    `result` has each row's parsed time and its error text `reason`, and `raw` its line number. Returns
    `result` with the `reason` of those rows cleared, and a filter expression that drops them. Some providers'
    downloads list the skipped hour, or give the repeated hour only once, so this is no error in them.
    """
    is_ambiguous = result["reason"].str.contains("^(occurs twice|does not exist) in").fill_null(False)
    if is_ambiguous.any():
        log.warning(
            "%s, line %s: this local time is skipped or repeated by a clock change. Rows left out: %s.",
            *(sheet.table, raw["line"].filter(is_ambiguous)[0], is_ambiguous.sum()),
        )
    return result.with_columns(pl.when(~is_ambiguous).then("reason").alias("reason")), pl.lit(~is_ambiguous)


def _context(sheet: Sheet, cells: pl.DataFrame, columns: Sequence[Column]) -> Context:
    """Collect the evidence from a whole table that helps to parse ambiguous cells, such as 1.234 or 01/02/24.

    The result holds the opened table `sheet`, and the decimal marks and day/month orders that the text
    `cells` of `columns` show unambiguously.
    """
    marks: set[str] = set()
    orders: set[str] = set()
    for column in columns:
        if cells[column.name].dtype == pl.String:
            if column.kind == "number":
                marks |= decimal_marks(cells[column.name])
            elif column.kind != "text":
                orders |= date_orders(cells[column.name])
    return Context(sheet, marks, orders)


def _series_ids(cells: pl.DataFrame, columns: Sequence[Column]) -> pl.Series:
    """Return an integer per row of `cells`, equal for the rows of one station or turbine at one height.

    It is a hash of those `columns` that identify a time series: text columns that allow no gaps,
    `height_m`, and a price's `area` and `sequence`. It is 0 throughout if there are none.
    """
    ids = [column.name for column in columns if column.kind == "text" and not column.allows_gaps]
    ids += [column.name for column in columns if column.name in ("height_m", "area", "sequence")]
    return cells.select(pl.struct(ids).hash() if ids else pl.col("line") * 0).to_series()


@contextmanager
def _locating_errors(sheet: Sheet, cells: pl.DataFrame, column: Column, title: Title) -> Iterator[None]:
    """Turn a ColumnError raised inside the block into an InputError that names the file, line and value.

    `sheet` is the opened table, and `cells` its unparsed cells with their line numbers. `column` is the
    column being parsed, and `title` its header cell in the file.
    """
    try:
        yield
    except ColumnError as error:
        if cells.is_empty():
            raise InputError(f"{sheet.table}: {column.name} {error}") from None
        raise InputError(_about_cell(sheet, cells, column, title, error.row, str(error))) from None


def _about_cell(
    sheet: Sheet, cells: pl.DataFrame, column: Column, title: Title, row: int, reason: str
) -> str:
    """Return the message for a bad cell, such as "wind.csv, line 7: speed_ms 'abc' is not a number."

    `sheet` is the opened table, and `cells` its unparsed cells with their line numbers. The bad one is in
    `column` at the index `row`. `title` is that column's header cell in the file, and `reason` ends the
    sentence.
    """
    cell = cells[column.name][row]
    shown = "" if cell is None else f" {str(cell)[:SHOWN_CHARACTERS]!r}"
    name = column.name if plain(title.written) == plain(column.name) else title.written[:SHOWN_CHARACTERS]
    return f"{sheet.table}, line {cells['line'][row]}: {name}{shown} {reason}"
