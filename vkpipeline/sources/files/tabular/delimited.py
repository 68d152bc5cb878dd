"""Splitting delimited text into cells, each row with its line number."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular.columns import Column
from vkpipeline.sources.files.tabular.content import check_shape
from vkpipeline.sources.files.tabular.header import SAMPLE_ROWS, find_header, trimmed

# On a tie the earlier wins: commas and spaces also occur inside cells.
SEPARATORS = (";", "\t", "|", ",", " ")
_SAMPLE_CHARACTERS = 2**20


@dataclass(frozen=True)
class Layout:
    separator: str
    header: list[str]
    header_line: int


def find_layout(path: Path, text: str, columns: Sequence[Column]) -> Layout:
    """The separator and header that yield most of `columns`, or else the most even rows."""
    lines = text[:_SAMPLE_CHARACTERS].split("\n")[:SAMPLE_ROWS]
    separators: Sequence[str] = SEPARATORS
    if declared := re.fullmatch(r'"?sep=(.)"?[;,\s]*', lines[0], re.IGNORECASE):
        separators, lines[0] = [declared[1]], ""
    ranked = []
    for separator in separators:
        rows = [_split_line(line, separator) for line in lines]
        check_shape(path, 0, 0 if separator == " " else max(map(len, rows)))
        index, matches = find_header(rows, columns)
        header = trimmed(rows[index])
        if separator == " " and matches < 2 and len(separators) > 1:
            continue
        widths = [len(row) for row in rows[index:] if any(row)]
        evenness = widths.count(len(rows[index])) / max(len(widths), 1)
        rank = (matches, len(header) > 1, len(widths) > 1, round(evenness, 1))
        ranked.append((rank, Layout(separator, header, index + 1)))
    return max(ranked, key=lambda pair: pair[0])[1]


def _split_line(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except (csv.Error, ValueError):
        return []


def split_cells(path: Path, text: str, layout: Layout, positions: Sequence[int]) -> pl.DataFrame:
    """`line`, and the text of the cells at `positions`, of all filled rows below the header."""
    check_shape(path, text.count("\n"), len(layout.header))
    body = "".join(text.split("\n", layout.header_line)[layout.header_line :])
    # Text copied from a chat or a README ends with its code fence.
    body = body.rstrip("\n").removesuffix("\n```")
    rows = _split_plain(body, layout, positions)
    if rows is None:
        rows = _split_irregular(path, body, layout, positions)
    # Cells beyond the header mean that a separator stands inside a value, and shifts all that follow.
    if (overflow := rows.filter("overflows")).height:
        raise InputError(
            f"{path}, line {overflow['line'][0]}: the row has more cells than the header's "
            f"{len(layout.header)}. Put quotes around values that contain {layout.separator!r}"
            + (", and write decimals with a point." if layout.separator == "," else ".")
        )
    return rows.drop("overflows")


def _split_plain(body: str, layout: Layout, positions: Sequence[int]) -> pl.DataFrame | None:
    """The fast way, for text in which each line is one row of the same width. None for any other."""
    if layout.separator == " " or not layout.separator.isascii():
        return None
    mark = f"\\x{ord(layout.separator):02x}"
    lines = (
        pl.Series("text", [body])
        .str.split("\n")
        .explode()
        .to_frame()
        .with_columns(line=pl.int_range(pl.len()) + layout.header_line + 1)
        .filter(pl.col("text").str.contains(rf'[^\s"{mark}]'))
        .filter(~pl.col("text").str.contains(rf"^#[^{mark}]*$"))
    )
    if lines.is_empty():
        return None
    width = len(_split_line(lines["text"][0], layout.separator))
    cell = rf'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
    if width < len(layout.header) or width > 200:
        return None
    named = len(layout.header)
    regular = rf'^{cell}(?:{mark}{cell}){{{named - 1}}}(?:{mark}(?:"")?){{{width - named}}}$'
    if not lines["text"].str.contains(regular).all():
        return None
    titles = layout.separator.join(map(str, range(width)))
    cells = pl.read_csv(
        f"{titles}\n{lines['text'].str.join(chr(10)).item()}\n".encode(),
        separator=layout.separator,
        infer_schema=False,
        columns=[str(position) for position in positions] or ["0"],
    )
    return cells.with_columns(lines["line"], overflows=False)


def _split_irregular(path: Path, body: str, layout: Layout, positions: Sequence[int]) -> pl.DataFrame:
    """Row by row, for line breaks in cells, stray quotes, padded quotes and ragged rows."""
    mark = re.escape(layout.separator)
    if layout.separator != " ":
        body = re.sub(rf'(?<=[^{mark}\s]") +(?={mark}|$)', "", body, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(body), delimiter=layout.separator, skipinitialspace=True, strict=True)
    width, line = len(layout.header), layout.header_line + 1
    cells: dict[int, list[str]] = {position: [] for position in positions}
    lines, overflows = [], []
    try:
        for row in reader:
            if "".join(row).strip() and not (len(row) == 1 and row[0].startswith("#")):
                if layout.separator == " " and len(row) - (row[-1] == "") < width:
                    raise InputError(
                        f"{path}, line {line}: the row has fewer cells than the header's {width}, "
                        "and spaces do not show which is empty. Write NA for a gap."
                    )
                for position, values in cells.items():
                    values.append(row[position] if position < len(row) else "")
                lines.append(line)
                overflows.append(bool("".join(row[width:]).strip()))
            line = layout.header_line + reader.line_num + 1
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
