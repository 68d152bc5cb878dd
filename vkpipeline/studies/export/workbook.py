"""Write an exported table as an Excel workbook, with one sheet of data and one of explanatory notes."""

from collections.abc import Iterable
from io import BytesIO

import polars as pl
from xlsxwriter import Workbook

from vkpipeline.common.errors import InputError
from vkpipeline.common.language import TEXTS, Language
from vkpipeline.studies.export.layout import Content
from vkpipeline.studies.export.table import Question, local_time

# Excel's limit on the rows of a sheet, less the header.
SHEET_ROWS = 1_048_575
_TIME = "yyyy-mm-dd hh:mm"
_PERIODS = {"hour": _TIME, "day": "yyyy-mm-dd", "month": "yyyy-mm", "year": "yyyy"}
# Excel's number format for each unit.
_NUMBERS = {
    "1": "0.0%",
    "h": "#,##0",
    "EUR": "#,##0",
    "EUR/MWh": "#,##0.00",
    "MWh": "#,##0.0",
    "MW": "#,##0.00",
}
_TEXT_STAYS_TEXT = {"strings_to_formulas": False, "strings_to_urls": False, "strings_to_numbers": False}


def workbook_bytes(content: Content) -> bytes:
    """Return an .xlsx file's content: one sheet with the table, and one with the notes and its columns.

    English headings are the columns' names, and German ones are words.
    """
    table, layout, t = _concat_for_sheet(content.pieces), content.layout, content.t
    units, question = layout.units, layout.question
    formats = {name: _NUMBERS[unit] for name, unit in units.items()}
    formats |= dict.fromkeys(table.select(pl.selectors.datetime()).columns, _TIME)
    if question:
        table = _for_readers(table, question, t)
        formats |= {"rank": "0"} | ({"period": _PERIODS[question.per]} if question.per in _PERIODS else {})
    headings = {name: _heading(name, units.get(name), t) for name in table.columns}
    file = BytesIO()
    with Workbook(file, _TEXT_STAYS_TEXT | {"constant_memory": True}) as book:
        _add_table(book, layout.title, table.rename(headings), [formats.get(name, "@") for name in headings])
        columns = {
            headings[name]: layout.meaning(name, t)
            + (f" [{units[name]}]" if units.get(name, "1") != "1" else "")
            for name in table.columns
        }
        _add_notes(book, t("sheet_about"), [*content.about.items(), ("", ""), *columns.items()])
    return file.getvalue()


def _for_readers(table: pl.DataFrame, question: Question, t: Language) -> pl.DataFrame:
    """Give an energy table local dates as its periods, and the columns that a reader of it needs.

    An hour gets its `utc_offset`, as one comes twice in autumn. Longer periods get `part`, a mark on those
    that the estimates do not fill, and each group its `rank`. A single period is sorted by that.
    """
    start = local_time("start_utc", question.zone)
    if question.per == "hour":
        return table.with_columns(
            period=start.dt.replace_time_zone(None), utc_offset=start.dt.to_string("%:z")
        )
    hours = (pl.col("end_utc") - pl.col("start_utc")).dt.total_hours()
    if question.per != "total":
        unit = {"day": "1d", "month": "1mo", "year": "1y"}[question.per]
        hours = (start.dt.truncate(unit).dt.offset_by(unit) - start.dt.truncate(unit)).dt.total_hours()
        table = table.with_columns(period=start.dt.replace_time_zone(None))
    table = table.with_columns(part=pl.when(pl.col("hours") < hours).then(pl.lit(t("part_of_period"))))
    if table["key"].n_unique() < 2:
        return table
    table = table.with_columns(rank=pl.col("energy_mwh").rank("ordinal", descending=True).over("start_utc"))
    return table.sort("rank") if table["start_utc"].n_unique() == 1 else table


def _heading(name: str, unit: str | None, t: Language) -> str:
    """Return the heading of the column `name`."""
    if t.code == "en":
        return name
    label = (
        t.name("heading", name)
        if f"heading_{name}" in TEXTS
        else name.removesuffix("_mw").upper().replace("_", ",")
    )
    return f"{label} [{unit}]" if unit not in (None, "1", "h") else label


def _concat_for_sheet(pieces: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Concatenate `pieces`, and raise InputError as soon as they have more rows than a sheet holds."""
    taken = []
    for piece in pieces:
        taken.append(piece)
        if sum(map(len, taken)) > SHEET_ROWS:
            raise InputError(
                f"The table has more than the {SHEET_ROWS:,} rows that a sheet holds. "
                "Choose a shorter period, longer steps or larger groups, or write .csv or .parquet."
            )
    return pl.concat(taken)


def _add_table(book: Workbook, title: str, table: pl.DataFrame, formats: list[str]) -> None:
    """Add a sheet with `table`, a frozen header and filters. `formats` has each column's number format."""
    sheet = book.add_worksheet(title)
    styles = [book.add_format({"num_format": own}) for own in formats]
    # Use `write_string` for text: `write` treats {=...} as an array formula, whatever the options say.
    writers = [sheet.write_string if kind == pl.String else sheet.write for kind in table.dtypes]
    for column, name in enumerate(table.columns):
        sheet.set_column(column, column, 30 if name.lower() == "name" else max(len(name) + 4, 17))
    sheet.write_row(0, 0, table.columns, book.add_format({"bold": True, "bottom": 1}))
    for line, row in enumerate(table.iter_rows(), 1):
        for column, value in enumerate(row):
            if value is not None:
                writers[column](line, column, value, styles[column])
    sheet.freeze_panes(1, 3)
    sheet.autofilter(0, 0, len(table), table.width - 1)


def _add_notes(book: Workbook, title: str, notes: list[tuple[str, str]]) -> None:
    """Add a sheet with one (label, text) pair in each row."""
    sheet = book.add_worksheet(title)
    sheet.set_column(0, 0, 24, book.add_format({"bold": True, "valign": "top"}))
    sheet.set_column(1, 1, 110, book.add_format({"text_wrap": True, "valign": "top"}))
    for line, texts in enumerate(notes):
        for column, text in enumerate(texts):
            sheet.write_string(line, column, text)
