"""Write a report as one HTML file with embedded pictures, so that it can be mailed."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

import polars as pl

from vkpipeline.common.atomic import write_text

# One item of a report: a paragraph, a table, or the path of a PNG file.
Part = str | pl.DataFrame | Path

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% }
table { border-collapse: collapse; display: block; overflow-x: auto; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #ccc; text-align: right }
th:first-child, td:first-child { text-align: left }
@media print { body { margin: 0; font-size: 9pt; line-height: 1.3 } h1, h2 { margin: .4em 0 } }
"""


def write_report(
    path: Path, title: str, sections: Mapping[str, Sequence[Part]], language: str = "en"
) -> None:
    """Write an HTML report to `path`. `sections` maps each heading to its paragraphs, tables and PNGs."""
    body = "".join(
        f"<h2>{escape(heading)}</h2>\n{''.join(_html(part, heading, language) for part in parts)}"
        for heading, parts in sections.items()
    )
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    write_text(
        path, f'<!doctype html>\n<html lang="{language}">{head}\n<h1>{escape(title)}</h1>\n{body}</html>\n'
    )


def table_text(table: pl.DataFrame) -> str:
    """Format a whole table as Markdown, for a terminal or the docs."""
    rows = [table.columns, *([_cell(value) for value in row] for row in table.iter_rows())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _html(part: Part, heading: str, language: str) -> str:
    """Render a paragraph, table or picture as HTML. `heading` is used for a picture's alt text."""
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>\n"
    if isinstance(part, Path):
        picture = base64.b64encode(part.read_bytes()).decode()
        return f'<img alt="Plot: {escape(heading)}" src="data:image/png;base64,{picture}">\n'
    rows = ["".join(f"<th>{escape(name)}</th>" for name in part.columns)]
    rows += [
        "".join(f"<td>{escape(_cell(value, language))}</td>" for value in row) for row in part.iter_rows()
    ]
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>\n"


def _cell(value: object, language: str = "en") -> str:
    """Format a table cell: floats with 4 significant digits, or no decimals from 1,000 up; None as ""."""
    if isinstance(value, float):
        text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
        return text.translate(str.maketrans(",.", ".,")) if language == "de" else text
    return "" if value is None else str(value)
