"""Splitting delimited text into cells, each row with its line number."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.sources.files.tabular.content import check_shape
from vkpipeline.sources.files.tabular.header import SAMPLE_ROWS, Score, find_header, trimmed
from vkpipeline.sources.files.tabular.header_rows import whole_header, with_cells_unbroken

# On a tie the earlier wins: commas and spaces also occur inside cells.
SEPARATORS = (";", "\t", "|", ",", " ")
_SAMPLE_CHARACTERS = 2**20
_MOST_TITLE_LINES = 5000
_STARTS_WITH_TIME = re.compile(r'"?\d{1,4}[-./]\d\d?[-./]\d{1,4}[ T]\d')


@dataclass(frozen=True)
class Dialect:
    """How a delimited text is laid out: its separator, its header and the header's line number (from 1).

    Of a header of several lines, that is the last. `above` is the text before the header, `over` the row just
    above it if that is as wide, and `below` holds the first non-empty rows after it. `is_joined` says
    that the last line was taken for a second row of titles.
    """

    separator: str
    header: list[str]
    header_line: int
    above: str
    below: list[list[str]]
    over: Sequence[str]
    is_joined: bool


def find_dialect(path: Path, text: str, score: Score) -> Dialect:
    """Detect the separator and the header row of delimited text, such as CSV.

    `score` rates a row of cells as the header, by how many of the wanted columns it names. The separator and
    row with the highest score win. On a tie, the separator that gives most rows of the header's width wins.
    """
    lines = with_cells_unbroken(text[:_SAMPLE_CHARACTERS].split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES])
    separators: Sequence[str] = SEPARATORS
    if declared := re.fullmatch(r'"?sep=(.)"?[;,\s]*', lines[0], re.IGNORECASE):
        separators, lines[0] = [declared[1]], ""
    # Loggers write a long description of their channels first, so also search just above the first timestamp.
    first_time = next((index for index, line in enumerate(lines) if _STARTS_WITH_TIME.match(line)), 0)
    starts = [0, first_time - 5] if first_time > SAMPLE_ROWS / 2 else [0]
    ranked = []
    for start, separator in product(starts, separators):
        rows = [_split_line(line, separator) for line in lines[start : start + SAMPLE_ROWS]]
        check_shape(path, 0, 0 if separator == " " else max(map(len, rows)))
        index, matches = find_header(rows, score)
        header = trimmed(rows[index])
        if (separator == " " and matches < 2 and len(separators) > 1) or (start and not matches):
            continue
        widths = [len(row) for row in rows[index:] if any(row)]
        evenness = widths.count(len(rows[index])) / max(len(widths), 1)
        # Split at spaces, a sentence or a title of several words may hold many of the words sought.
        fits = separator != " " or evenness > 0.5
        rank = (fits, matches, len(header) > 1, len(widths) > 1, round(evenness, 1))
        ranked.append((rank, start, separator, rows, index))
    _, start, separator, rows, index = max(ranked, key=lambda entry: entry[0])
    titles, last, over, is_joined = whole_header(rows, index)
    below = [trimmed(row) for row in rows[last + 1 :] if _is_filled(row)]
    return Dialect(
        separator, titles, start + last + 1, "\n".join(lines[: start + index]), below, over, is_joined
    )


def _is_filled(row: Sequence[str]) -> bool:
    """Return whether a row has content, and is neither blank nor a # comment."""
    return bool("".join(row).strip()) and not (len(row) == 1 and row[0].startswith("#"))


def _split_line(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except (csv.Error, ValueError):
        return []


def split_cells(path: Path, text: str, dialect: Dialect, positions: Sequence[int]) -> pl.DataFrame:
    """Split delimited `text`, such as CSV, into a frame with a row per non-empty row below the header.

    `dialect` gives the separator and the header. Each column index in `positions` becomes a text column named
    by that index, such as "3", and `line` is the row's line number. Raises InputError, naming the file
    `path`, if a row has more cells than the header.
    """
    check_shape(path, text.count("\n"), len(dialect.header))
    body = "".join(text.split("\n", dialect.header_line)[dialect.header_line :])
    # Text copied from a chat or a README ends with its code fence.
    body = _first_table(path, body.rstrip("\n").removesuffix("\n```"), dialect)
    rows = _split_plain(body, dialect, positions)
    if rows is None:
        rows = _split_irregular(path, body, dialect, positions)
    # More cells than titles mean an unquoted separator inside a value, which shifts all later cells.
    if (overflow := rows.filter("overflows")).height:
        raise InputError(
            f"{path}, line {overflow['line'][0]}: the row has more cells than the header's "
            f"{len(dialect.header)}. Put quotes around values that contain {dialect.separator!r}"
            + (", and write decimals with a point." if dialect.separator == "," else ".")
        )
    return rows.drop("overflows")


def _first_table(path: Path, body: str, dialect: Dialect) -> str:
    """Return `body`, the text below a CSV header, up to where a second table starts; all of it if none does.

    A second table starts after an empty line, with another header that has the same first cell as
    `dialect.header`. It is left out with a warning that names the file `path`. Open-Meteo, for one, appends a
    table of daily values to its hourly values.
    """
    mark = re.escape(dialect.separator)
    for found in re.finditer(rf'\n[{mark} "]*\n("?{re.escape(dialect.header[0])}"?{mark}.*)', body):
        if dialect.header[0] and trimmed(_split_line(found[1], dialect.separator)) != dialect.header:
            line = dialect.header_line + body.count("\n", 0, found.start(1)) + 1
            log.warning("%s, line %s: another table starts here, and is left out.", path, line)
            return body[: found.start()]
    return body


def _split_plain(body: str, dialect: Dialect, positions: Sequence[int]) -> pl.DataFrame | None:
    """Split `body`, the text below a CSV header, with Polars' fast reader; None if the text is irregular.

    Regular text has one row per line, and the same number of cells in every row. `dialect` gives the
    separator and the header. The frame has a text column for each column index in `positions`, named by that
    index, the line number `line`, and `overflows` (more cells than the header), which is always false here.
    """
    if dialect.separator == " " or not dialect.separator.isascii():
        return None
    mark = f"\\x{ord(dialect.separator):02x}"
    lines = (
        pl.Series("text", [body])
        .str.split("\n")
        .explode()
        .to_frame()
        .with_columns(line=pl.int_range(pl.len()) + dialect.header_line + 1)
        .filter(pl.col("text").str.contains(rf'[^\s"{mark}]'))
        .filter(~pl.col("text").str.contains(rf"^#[^{mark}]*$"))
    )
    if lines.is_empty():
        return None
    width = len(_split_line(lines["text"][0], dialect.separator))
    cell = rf'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
    if width < len(dialect.header) or width > 200:
        return None
    named = len(dialect.header)
    regular = rf'^{cell}(?:{mark}{cell}){{{named - 1}}}(?:{mark}(?:"")?){{{width - named}}}$'
    if not lines["text"].str.contains(regular).all():
        return None
    titles = dialect.separator.join(map(str, range(width)))
    cells = pl.read_csv(
        f"{titles}\n{lines['text'].str.join(chr(10)).item()}\n".encode(),
        separator=dialect.separator,
        infer_schema=False,
        columns=[str(position) for position in positions] or ["0"],
    )
    return cells.with_columns(lines["line"], overflows=False)


def _split_irregular(path: Path, body: str, dialect: Dialect, positions: Sequence[int]) -> pl.DataFrame:
    """Split `body`, the text below a CSV header, allowing line breaks in cells, odd quoting and ragged rows.

    `dialect` gives the separator and the header. The frame has a text column for each column index in
    `positions`, named by that index, the line number `line`, and `overflows`, which marks the rows that have
    more cells than the header. `path` names the file in errors.
    """
    mark = re.escape(dialect.separator)
    if dialect.separator != " ":
        body = re.sub(rf'(?<=[^{mark}\s]") +(?={mark}|$)', "", body, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(body), delimiter=dialect.separator, skipinitialspace=True, strict=True)
    width, line = len(dialect.header), dialect.header_line + 1
    cells: dict[int, list[str]] = {position: [] for position in positions}
    lines, overflows = [], []
    try:
        for row in reader:
            if _is_filled(row):
                if dialect.separator == " " and len(row) - (row[-1] == "") < width:
                    raise InputError(
                        f"{path}, line {line}: the row has fewer cells than the header's {width}, "
                        "and spaces do not show which is empty. Write NA for a gap."
                    )
                for position, values in cells.items():
                    values.append(row[position] if position < len(row) else "")
                lines.append(line)
                overflows.append(bool("".join(row[width:]).strip()))
            line = dialect.header_line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: the row cannot be split ({error}). Close its quotes, "
            "and double any quote inside a quoted value."
        ) from None
    return pl.DataFrame(
        [
            *(pl.Series(str(position), values, pl.String) for position, values in cells.items()),
            pl.Series("line", lines, pl.Int64),
            pl.Series("overflows", overflows, pl.Boolean),
        ]
    )
