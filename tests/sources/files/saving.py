"""The ways in which people save one table. Each takes rows of text, header first, and gives bytes."""

import csv
import gzip
import io
import re
import unicodedata
import zipfile
from datetime import datetime

import polars as pl
import xlsxwriter

from vkpipeline.sources.files.wind_file import read_wind

_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
_TIME = re.compile(r"\d{4}-\d\d-\d\d(T.*Z)?")


def text(rows, separator=",", ending="\n", **options):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, lineterminator=ending, **options).writerows(rows)
    return buffer.getvalue()


def _respelled(rows, pattern, spell):
    return [[spell(cell) if pattern.fullmatch(cell) else cell for cell in row] for row in rows]


def _time(cell):
    return datetime.fromisoformat(cell.removesuffix("Z"))


def _dates(rows, spelling):
    return _respelled(rows, _TIME, lambda cell: _time(cell).strftime(spelling))


def _commas(rows):
    return _respelled(rows, _NUMBER, lambda cell: cell.replace(".", ","))


def _german(rows):
    rows = _respelled(rows, _NUMBER, lambda cell: f"{float(cell):,}".translate(str.maketrans(",.", ".,")))
    return text(_dates(rows, "%d.%m.%Y %H:%M"), ";", "\r\n").encode("cp1252")


def workbook(*sheets, first_row=0):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd/mm/yyyy hh:mm", "in_memory": True}) as book:
        for rows in sheets:
            sheet = book.add_worksheet()
            for index, row in enumerate(rows):
                typed = [
                    float(c) if _NUMBER.fullmatch(c) else _time(c) if _TIME.fullmatch(c) else c for c in row
                ]
                sheet.write_row(first_row + index, 0, typed)
    return buffer.getvalue()


def parquet(frame):
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


def _typed(rows):
    ids = {name: pl.String for name in rows[0] if name.endswith("_id")}
    return pl.read_csv(text(rows).encode(), try_parse_dates=True, schema_overrides=ids)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


WAYS = {
    **{
        encoding: lambda rows, encoding=encoding: text(rows).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman")
    },
    **{
        f"separator {separator!r}": lambda rows, separator=separator: text(rows, separator).encode()
        for separator in ";\t|"
    },
    **{
        f"dates {spelling}": lambda rows, spelling=spelling: text(_dates(rows, spelling)).encode()
        for spelling in ("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M:%S", "%Y%m%d%H%M")
    },
    "spaces": lambda rows: text([[cell or "NA" for cell in row] for row in rows], " ").encode(),
    "old Mac lines": lambda rows: text(rows, ending="\r").encode(),
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL).encode(),
    "declared separator": lambda rows: f"sep=;\n{text(rows, ';')}".encode(),
    "decimal commas": lambda rows: text(_commas(rows), ";").encode(),
    "quoted decimal commas": lambda rows: text(_commas(rows)).encode(),
    "German Excel": _german,
    "upper-case header": lambda rows: text([[name.upper() for name in rows[0]], *rows[1:]]).encode(),
    "padded": lambda rows: text([[f" {cell} " for cell in row] for row in rows]).encode(),
    "title rows": lambda rows: text([["Export, 2024"], ["Time", "UTC"], [], *rows]).encode(),
    "empty rows": lambda rows: text([*rows[:2], [], [""] * len(rows[0]), *rows[2:], []]).encode(),
    "repeated header": lambda rows: text([*rows[:2], rows[0], *rows[2:]]).encode(),
    "other columns": lambda rows: text([["note", *row[::-1], ""] for row in rows]).encode(),
    "code fence": lambda rows: f"```csv\n{text(rows)}```\n".encode(),
    "macOS accents": lambda rows: unicodedata.normalize("NFD", text(rows)).encode(),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "zip": lambda rows: zipped(table=text(rows)),
    "xlsx": workbook,
    "xlsx with notes": lambda rows: workbook([["Read me"]], [["Export"], [], *rows], first_row=2),
    "parquet": lambda rows: parquet(_typed(rows)),
    "parquet of float32": lambda rows: parquet(_typed(rows).cast({pl.Float64: pl.Float32})),
}


def read_wind_series(source):
    """The wind columns that the commands on wind files read, at the file's own step."""
    return read_wind(source).rows.select("time", "speed_ms", "direction_deg", "gust_ms")
