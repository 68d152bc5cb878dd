"""Read ERA5 time series from a table with one row per time and grid node, as the CDS delivers them."""

from functools import partial

import numpy as np
import polars as pl

from vkpipeline.common.user_table import Source
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.files.tabular.checks import refuse_duplicates, require_rows
from vkpipeline.sources.reanalysis.grid import grid_of, node_keys, positions
from vkpipeline.sources.reanalysis.variables import (
    ATLITE_NAMES,
    QUANTITIES,
    Variable,
    is_provisional,
    whole_hours,
)

_KEYS = (
    Column("valid_time", "time", aliases=("time", "timestamp", "datetime")),
    Column("latitude", aliases=("lat",), minimum=-90, maximum=90),
    Column("longitude", aliases=("lon",), minimum=-180, maximum=360),
)


def open_table(file: Source, name: str) -> tuple[list[Variable], list[str]]:
    """Read ERA5 from a table, such as a CSV file, with a row per time and grid node.

    Returns its wind, gust, temperature and pressure variables, and their names. `name` stands for the file in
    messages.
    """
    known = [title for title in QUANTITIES if title not in ATLITE_NAMES]
    optional = [Column(title, required=False, missing_values=(-999, -9999)) for title in known]
    rows = read_table(file, [*_KEYS, *optional, Column("expver", required=False)], quiet=True)
    require_rows(file, rows, "values")
    titles = [title for title in known if rows[title].count()]
    rows = rows.with_columns(provisional=is_provisional(rows["expver"].fill_null(1).to_numpy()))
    keys = [column.name for column in _KEYS]
    rows = rows.unique([*keys, *titles], keep="first", maintain_order=True)
    refuse_duplicates(file, rows, [*keys, "provisional"], "The values differ: keep one row.")
    parts = rows.partition_by("provisional")
    return [variable for part in parts for variable in _variables(name, part, titles)], titles


def _variables(name: str, rows: pl.DataFrame, titles: list[str]) -> list[Variable]:
    """Pivot each column in `titles` from a row per time and grid node into a `Variable` of times x nodes.

    `rows` must be all from ERA5's provisional early release, or all final. `name` stands for the file in
    messages.
    """
    hours, times = np.unique(whole_hours(name, rows["valid_time"].to_numpy()), return_inverse=True)
    keys, places = np.unique(node_keys(rows["latitude"], rows["longitude"]), return_inverse=True)
    grid, provisional = grid_of(name, *positions(keys)), np.full(len(hours), rows["provisional"][0])
    variables = []
    for title in titles:
        values = np.full((len(hours), len(keys)), np.nan, np.float32)
        values[times, places] = rows[title].to_numpy()
        read = partial(_read, values)
        variables.append(Variable(name, title, QUANTITIES[title], grid, hours, provisional, read))
    return variables


def _read(values: np.ndarray, times: np.ndarray, places: np.ndarray) -> np.ndarray:
    return values[np.ix_(times, places)]
