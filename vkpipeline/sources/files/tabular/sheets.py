"""CSV, Parquet and workbooks as one kind of thing: a header and raw cells."""

import io
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular.columns import Column
from vkpipeline.sources.files.tabular.content import (
    UNPACKING_ERRORS,
    ZIP_MARK,
    check_shape,
    decode,
    read_content,
)
from vkpipeline.sources.files.tabular.delimited import find_layout, split_cells
from vkpipeline.sources.files.tabular.header import SAMPLE_ROWS, find_header, trimmed

MAX_SHEET_CELLS = 50_000_000


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    # Gives `line` and the columns at some positions, each named by its position.
    cells: Callable[[Sequence[int]], pl.DataFrame]
    # None where cells are typed: there the point in a number is always the decimal mark.
    separator: str | None = None


def open_sheet(path: Path, columns: Sequence[Column]) -> Sheet:
    """Open a table of any format, which its bytes tell and not its name."""
    data = read_content(path)
    if data.startswith(b"PAR1"):
        sheet = _open_parquet(path, data)
    elif data.startswith(ZIP_MARK):
        sheet = _open_workbook(path, data, columns)
    else:
        text = decode(path, data)
        layout = find_layout(path, text, columns)
        sheet = Sheet(layout.header, lambda at: split_cells(path, text, layout, at), layout.separator)
    if not sheet.header:
        raise InputError(f"{path} is empty. It needs a header row and rows of values.")
    return sheet


def _open_parquet(path: Path, data: bytes) -> Sheet:
    def collect(*selection: pl.Expr, rows: int | None = None) -> pl.DataFrame:
        try:
            return pl.scan_parquet(io.BytesIO(data), n_rows=rows).select(selection).collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InputError(f"{path} is damaged or cut off ({error}). Copy or save it again.") from None

    def cells(positions: Sequence[int]) -> pl.DataFrame:
        chosen = [pl.nth(position).alias(str(position)) for position in positions]
        return collect(*chosen, (pl.int_range(pl.len()) + 1).alias("line"))

    header = collect(pl.all(), rows=0).columns
    check_shape(path, collect(pl.len()).item(), len(header))
    return Sheet(header, cells)


def _open_workbook(path: Path, data: bytes, columns: Sequence[Column]) -> Sheet:
    import fastexcel

    try:
        _check_extent(path, data)
        book = fastexcel.read_excel(data)
        pages = [
            book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string") for name in book.sheet_names
        ]
        grids = {page.name: page.to_polars() for page in pages if page.visible == "visible" and page.width}
    except (fastexcel.FastExcelError, *UNPACKING_ERRORS) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path} is not a readable workbook ({reason}). Save it again, or as CSV.") from None
    if not grids:
        raise InputError(f"{path} is empty. It needs a header row and rows of values.")
    found = {
        name: find_header(grid.head(SAMPLE_ROWS).fill_null("").rows(), columns)
        for name, grid in grids.items()
    }
    name = max(grids, key=lambda page: (found[page][1], grids[page].height))
    index, matches = found[name]
    if matches and len(rivals := [page for page in grids if found[page][1] == matches]) > 1:
        raise InputError(f"{path}: the sheets {', '.join(map(repr, rivals))} all have the columns. Keep one.")
    body = (
        grids[name]
        .select(pl.nth(position).alias(str(position)) for position in range(grids[name].width))
        .with_columns(line=pl.int_range(pl.len()) + 1)
        .slice(index + 1)
        .filter(pl.any_horizontal(pl.exclude("line").str.strip_chars() != ""))
    )
    header = trimmed([title or "" for title in grids[name].row(index)])
    return Sheet(header, lambda positions: body.select("line", *map(str, positions)))


def _check_extent(path: Path, data: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell in a tiny file could exhaust the memory."""
    area = 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if not name.endswith(".xml"):
                continue
            rows = columns = 0
            for cell in re.finditer(
                rb"""\sr=["']([A-Za-z]{1,7})(\d{1,10})["'][^>]*(?<!/)>""", archive.read(name)
            ):
                rows = max(rows, int(cell[2]))
                columns = max(columns, _column_number(cell[1]))
            area += rows * columns
    if area > MAX_SHEET_CELLS:
        raise InputError(
            f"{path}: its sheets span more than {MAX_SHEET_CELLS:,} cells. "
            "Delete stray cells far from the table, or save it as CSV."
        )


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number
