"""Bringing an opened table into the usual shape: a column for each quantity, and only rows that belong."""

import csv
import re
from typing import TYPE_CHECKING

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.sources.files.tabular.content import check_shape
from vkpipeline.sources.files.tabular.layouts import OPEN_METEO, OPENSTREETMAP

if TYPE_CHECKING:
    from vkpipeline.sources.files.tabular.sheets import Sheet

# The titles of a long table whose cells differ between the quantities of one time and place.
_ABOUT_A_VALUE = ("dataset", "quality", "quality_flags", "unit", "", "unnamed: 0")


def reshaped(sheet: "Sheet") -> "Sheet":
    """Return `sheet` in the usual shape, which most tables have already."""
    titles = [title.casefold() for title in sheet.header]
    if "parameter" in titles and "value" in titles:
        return _widened(sheet, titles)
    if sheet.layout is OPEN_METEO and titles[:2] == ["location_id", "time"]:
        return _with_positions(sheet)
    if sheet.layout is OPENSTREETMAP:
        return _wind_generators(sheet, titles)
    return sheet


def _widened(sheet: "Sheet", titles: list[str]) -> "Sheet":
    """Turn a long table, with a row for each `parameter` and its `value`, into a column for each parameter.

    A table of one parameter stays as it is if the user has named its column `value`. Repeated rows stay.
    """
    cells = sheet.all_cells()
    name, value = (str(titles.index(title)) for title in ("parameter", "value"))
    names = pl.col(name).cast(pl.String).str.strip_chars()
    if "unit" in titles:
        names = pl.concat_str(names, pl.col(str(titles.index("unit"))), separator=" ", ignore_nulls=True)
    cells = cells.with_columns(names.fill_null("").alias(name))
    parameters = cells[name].unique(maintain_order=True).to_list()
    keys = [
        str(at) for at, title in enumerate(titles) if title not in (*_ABOUT_A_VALUE, "parameter", "value")
    ]
    if not (keys and parameters and all(parameters)) or (
        len(parameters) == 1 and sheet.titles[int(value)].pinned
    ):
        return sheet
    cells = cells.with_columns(repeat=pl.int_range(pl.len()).over(*keys, name))
    rows = cells.select(*keys, "repeat").n_unique()
    # A sparse table would take far more memory in a column for each parameter than its file suggests.
    check_shape(sheet.table.path, rows * len(parameters), len(keys) + len(parameters))
    values = [
        pl.col(value).filter(pl.col(name) == one).first().alias(f"{at}.") for at, one in enumerate(parameters)
    ]
    wide = (
        cells.group_by(*keys, "repeat", maintain_order=True)
        .agg(*values, pl.col("line").first())
        .drop("repeat")
    )
    wide.columns = [*map(str, range(wide.width - 1)), "line"]
    return sheet.with_rows(wide, [*(sheet.header[int(key)] for key in keys), *parameters])


def _with_positions(sheet: "Sheet") -> "Sheet":
    """Add the columns latitude and longitude to Open-Meteo's table of several places, from the list above."""
    lines = [line for line in sheet.above.splitlines() if re.match(r'"?(location_id|\d)', line)]
    places = list(csv.DictReader(lines, delimiter=sheet.separator or ";"))
    cells, width = sheet.all_cells(), len(sheet.header)
    try:
        cells = cells.with_columns(
            pl.col("0").replace_strict({row["location_id"]: row[name] for row in places}).alias(str(at))
            for at, name in enumerate(("latitude", "longitude"), width)
        )
    except (KeyError, pl.exceptions.PolarsError):
        raise InputError(
            f"{sheet.table}: the list above its hours lacks the position of a location_id. Download it again."
        ) from None
    return sheet.with_rows(cells, [*sheet.header, "latitude", "longitude"])


def _wind_generators(sheet: "Sheet", titles: list[str]) -> "Sheet":
    """Keep OpenStreetMap's wind generators. An output without a number, such as "yes", becomes a gap."""
    cells = sheet.all_cells()
    output = pl.col(str(titles.index("generator:output:electricity")))
    cells = cells.with_columns(pl.when(output.cast(pl.String).str.contains(r"\d")).then(output))
    if "generator:source" in titles:
        is_wind = pl.col(str(titles.index("generator:source"))).cast(pl.String).str.contains("wind")
        if others := cells.height - (cells := cells.filter(is_wind)).height:
            log.info(
                "%s: generators of other sources than wind are left out: %s.", sheet.table, f"{others:,}"
            )
    return sheet.with_rows(cells)
