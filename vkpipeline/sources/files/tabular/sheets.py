"""Opening text, Parquet, workbooks and frames behind one interface, `Sheet`: a header and raw cells."""

import io
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.user_table import Source, UserTable, as_table
from vkpipeline.sources.files.tabular.columns import Column
from vkpipeline.sources.files.tabular.content import (
    UNPACKING_ERRORS,
    ZIP_MARK,
    check_shape,
    decode,
    read_content,
)
from vkpipeline.sources.files.tabular.delimited import find_dialect, split_cells
from vkpipeline.sources.files.tabular.documents import as_document
from vkpipeline.sources.files.tabular.expansion import check_parquet, check_shared_texts
from vkpipeline.sources.files.tabular.header import SAMPLE_ROWS, Score, find_header, trimmed
from vkpipeline.sources.files.tabular.header_rows import STARTS_AS_VALUE, whole_header
from vkpipeline.sources.files.tabular.layouts import Layout, recognise
from vkpipeline.sources.files.tabular.reshaping import reshaped
from vkpipeline.sources.files.tabular.statements import stated_units
from vkpipeline.sources.files.tabular.titles import (
    Title,
    match_titles,
    parse_title,
    pinned_names,
    plain,
    renamed,
    unit_in,
    zone_in_cell,
)

MAX_SHEET_CELLS = 50_000_000
_HEAD_CHARACTERS = 20_000
_SHOWN_TITLES = 15
_TYPED_SAMPLE_ROWS = 30


@dataclass(frozen=True)
class Sheet:
    """An opened table of any format: its header, a sample of its rows, and a function that loads columns."""

    table: UserTable
    header: list[str]
    # Loads `line` and the columns at the given positions, each named by its position.
    cells: Callable[[Sequence[int]], pl.DataFrame]
    # The field separator of text. None for other formats, where a number's point is always the decimal mark.
    separator: str | None = None
    # The text above the header.
    above: str = ""
    # The first non-empty rows below the header.
    below: Sequence[Sequence[str]] = field(default_factory=list)
    # The row just above the header, which may hold its units.
    over: Sequence[str] = ()
    # The line that was taken for a second row of titles, or 0.
    second_titles_line: int = 0
    # The export format, if it was recognised before the table was reshaped.
    known_layout: Layout | None = None

    @cached_property
    def layout(self) -> Layout:
        """The reading conventions of the file's export format, such as SMARD's; `PLAIN` if unknown."""
        rows = self.below[:_TYPED_SAMPLE_ROWS]
        shown = "\n".join(
            f"{title}={cell}" for row in rows for title, cell in zip(self.header, row, strict=False)
        )
        return self.known_layout or recognise(f"{self.above}\n{';'.join(self.header)}", shown)

    @cached_property
    def units_row(self) -> Sequence[str]:
        """The row of units below the header; empty if there is none."""
        first = self.below[0] if len(self.below) > 1 and len(self.header) > 1 else []
        has_value = any(STARTS_AS_VALUE.match(cell) for cell in first)
        return first if not has_value and (any(map(unit_in, first)) or self.layout.extra_rows) else []

    @property
    def unit_rows(self) -> int:
        """How many rows lie between the header and the values."""
        return 1 + self.layout.extra_rows if self.units_row else 0

    @cached_property
    def titles(self) -> list[Title]:
        """The table's header cells in order, each parsed into a name, unit, height and time zone.

        A unit or zone that a header cell lacks is taken from the row of units below it. Each result also
        lists the unit just above it, or else those that the text above the header or the layout gives.
        """
        above, titles = stated_units(self.above) or self.layout.units, []
        for title in _titles(self.table, self.layout, self.header):
            cell = self.units_row[title.position] if title.position < len(self.units_row) else ""
            zone = zone_in_cell(cell) if title.zone is None else title.zone
            over = unit_in(self.over[title.position]) if title.position < len(self.over) else None
            units = frozenset([over]) if over else above
            titles.append(replace(title, unit=title.unit or unit_in(cell), zone=zone, units_above=units))
        return titles

    @property
    def shown_header(self) -> str:
        """The header as a quoted, shortened list for messages."""
        return listed(self.header)

    def find(self, columns: Sequence[Column]) -> dict[str, Title]:
        """Map the name of each of the wanted `columns` to the table's header cell that matches it best.

        Aliases and known synonyms match too. Columns that the table lacks are left out.
        """
        return {name: alike[0] for name, alike in match_titles(self.titles, columns).items()}

    def all_cells(self) -> pl.DataFrame:
        """Load `line` and every column, named by its position, without the row of units."""
        return self.cells(range(len(self.header))).slice(self.unit_rows)

    def with_rows(self, cells: pl.DataFrame, header: Sequence[str] | None = None) -> "Sheet":
        """Return this table with other `cells`, in the form of `all_cells`, and perhaps another `header`."""
        unit_rows, header = self.unit_rows * (header is None), list(header or self.header)
        if unit_rows:
            cells = pl.concat([self.cells(range(len(header))).head(unit_rows), cells])
        below = _as_text(cells.select(map(str, range(len(header)))).head(SAMPLE_ROWS))
        return replace(
            self,
            header=header,
            cells=lambda at: cells.select("line", *map(str, at)),
            below=below,
            known_layout=self.layout,
        )

    def sample(self, title: Title | None = None) -> list[str]:
        """Return the non-empty cells in the first data rows of the column `title`, or of all columns."""
        at = slice(title.position, title.position + 1) if title else slice(None)
        return [cell.strip() for row in self.below[self.unit_rows :] for cell in row[at] if cell.strip()]


@dataclass(frozen=True)
class Context:
    """Evidence from the whole file that helps to parse one column's ambiguous numbers and dates.

    `decimal_marks` and `date_orders` are those that the columns being read show unambiguously. `to_utc`, set
    for a time column, converts a frame of `clock` and `offset_min` into one of `value` and `reason`.
    """

    sheet: Sheet
    decimal_marks: set[str]
    date_orders: set[str]
    to_utc: Callable[[pl.DataFrame], pl.DataFrame] | None = None

    def sample(self) -> pl.Series:
        """Return the non-empty cells in the first rows of all columns, including those that are not read."""
        return pl.Series(self.sheet.sample(), dtype=pl.String)


def listed(titles: Sequence[str]) -> str:
    """Return `titles` as a quoted, comma-separated list for a message, shortened if it is long."""
    more = f" and {len(titles) - _SHOWN_TITLES} more" if len(titles) > _SHOWN_TITLES else ""
    return ", ".join(repr(title[:60]) for title in titles[:_SHOWN_TITLES]) + more


def open_sheet(source: Source, columns: Sequence[Column]) -> Sheet:
    """Open a table, detecting its format from its bytes and not from its name.

    `columns` are the columns wanted, whose titles help to find the header row.
    """
    table = as_table(source)
    if table.frame is not None:
        sheet = _open_frame(table, table.frame)
    elif (data := read_content(table.path)).startswith(b"PAR1"):
        sheet = _open_parquet(table, data)
    elif data.startswith(ZIP_MARK):
        sheet = _open_workbook(table, data, columns)
    else:
        sheet = open_text(table, decode(table.path, data), columns)
    if not sheet.header:
        raise InputError(f"{table} is empty. It needs a header row and rows of values.")
    return reshaped(sheet)


def _titles(table: UserTable, layout: Layout, header: Sequence[str]) -> list[Title]:
    """Parse each title in `header` into its name, unit, height and time zone.

    Titles are first renamed as `layout`, the file's known export format, and the user's --columns option ask.
    Each result keeps the title as written and its position.
    """
    pinned, titles = pinned_names(table.columns), []
    for position, written in enumerate(header):
        if pinned and plain(written) in pinned:
            title = renamed(layout.rename(written), pinned[plain(written)], pinned=True)
        else:
            title = parse_title(layout.rename(written))
        titles.append(replace(title, written=written, position=position))
    return titles


def _scorer(table: UserTable, head: str, columns: Sequence[Column]) -> Score:
    """Return a function that rates a row of cells as a table's header, by how many of `columns` it names.

    The user's renamings in `table` (the --columns option) count too. So do the column names of a known export
    format, such as SMARD's, which is recognised from `head`, the start of the file.
    """
    layout = recognise(head[:_HEAD_CHARACTERS])
    names = {plain(name): column.name for column in columns for name in (column.name, *column.aliases)}

    def score(row: Sequence[str]) -> int:
        values = sum(bool(STARTS_AS_VALUE.match(cell)) for cell in row)
        words = [cell.strip() for cell in row if cell.strip() and not STARTS_AS_VALUE.match(cell)]
        if not (words and (columns or table.columns)):
            return 0
        if values:
            # In a row with numbers, a word such as "wind" is likely data, so only exact names count.
            return len({names[key] for word in words if (key := plain(word)) in names})
        titles = _titles(table, layout, words)
        return len(match_titles(titles, columns, lax=True)) + sum(title.pinned for title in titles)

    return score


def open_text(table: UserTable, text: str, columns: Sequence[Column]) -> Sheet:
    """Open a file's decoded `text` as a table, detecting its format and its header row.

    It may be delimited text such as CSV, GeoJSON, a weather service's download or a power-curve file.
    `columns` are the columns wanted, whose titles help to find the header.
    """
    if document := as_document(table, text):
        return replace(_open_frame(table, document[0]), above=document[1])
    found = find_dialect(table.path, text, _scorer(table, text, columns))
    cells = partial(split_cells, table.path, text, found)
    second = found.header_line * found.is_joined
    return Sheet(table, found.header, cells, found.separator, found.above, found.below, found.over, second)


def _open_frame(table: UserTable, frame: pl.DataFrame) -> Sheet:
    def cells(positions: Sequence[int]) -> pl.DataFrame:
        chosen = [frame.to_series(position).alias(str(position)) for position in positions]
        return pl.DataFrame([*chosen, pl.int_range(1, frame.height + 1, eager=True).alias("line")])

    check_shape(table.path, *frame.shape)
    return Sheet(table, frame.columns, cells, below=_as_text(frame.head(_TYPED_SAMPLE_ROWS)))


def _as_text(rows: pl.DataFrame) -> list[list[str]]:
    """Return a frame's rows as lists of strings, with "" for nulls and for types such as lists."""

    def text(column: pl.Series) -> list[str | None]:
        is_plain = column.dtype == pl.String or column.dtype.is_numeric() or column.dtype.is_temporal()
        if is_plain and column.dtype != pl.Duration:
            return column.cast(pl.String, strict=False).to_list()
        return [None] * rows.height

    return [[cell or "" for cell in row] for row in zip(*map(text, rows), strict=True)]


def _open_parquet(table: UserTable, data: bytes) -> Sheet:
    path = table.path

    def collect(*selection: pl.Expr, rows: int | None = None) -> pl.DataFrame:
        try:
            return pl.scan_parquet(io.BytesIO(data), n_rows=rows).select(selection).collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InputError(f"{path} is damaged or cut off ({error}). Copy or save it again.") from None

    def cells(positions: Sequence[int]) -> pl.DataFrame:
        chosen = [pl.nth(position).alias(str(position)) for position in positions]
        return collect(*chosen, (pl.int_range(pl.len()) + 1).alias("line"))

    check_parquet(path, data)
    header = collect(pl.all(), rows=0).columns
    return Sheet(table, header, cells, below=_as_text(collect(pl.all(), rows=_TYPED_SAMPLE_ROWS)))


def _open_workbook(table: UserTable, data: bytes, columns: Sequence[Column]) -> Sheet:
    """Open the visible sheet of an .xlsx file whose header best matches `columns`. Raises on a tie."""
    import fastexcel

    path = table.path
    try:
        _check_extent(path, data)
        check_shared_texts(path, data)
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
    heads = {name: grid.head(SAMPLE_ROWS).fill_null("").rows() for name, grid in grids.items()}
    found = {name: find_header(rows, _scorer(table, _joined(rows), columns)) for name, rows in heads.items()}
    name = max(grids, key=lambda page: (found[page][1], grids[page].height))
    index, matches = found[name]
    if matches and len(rivals := [page for page in grids if found[page][1] == matches]) > 1:
        raise InputError(f"{path}: the sheets {', '.join(map(repr, rivals))} all have the columns. Keep one.")
    header, last, over, is_joined = whole_header(heads[name], index)
    body = (
        grids[name]
        .select(pl.nth(position).alias(str(position)) for position in range(grids[name].width))
        .with_columns(line=pl.int_range(pl.len()) + 1)
        .slice(last + 1)
        .filter(pl.any_horizontal(pl.exclude("line").str.strip_chars() != ""))
    )
    above, below = _joined(heads[name][:index]), _as_text(body.drop("line").head(SAMPLE_ROWS))
    return Sheet(
        table,
        header,
        lambda at: body.select("line", *map(str, at)),
        None,
        above,
        below,
        over,
        (last + 1) * is_joined,
    )


def _joined(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(";".join(trimmed(row)) for row in rows)


def _check_extent(path: Path, data: bytes) -> None:
    """Raise InputError if the sheets of the .xlsx file `data` span more than 50 million cells in all.

    A sheet is loaded as a full rectangle, so one far-off cell in a tiny file could exhaust the memory.
    """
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
    """Convert a spreadsheet column's letters to its number: A is 1, and AA is 27."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number
