"""Reading the points at which the wind is to be computed, and the speeds measured there."""

from dataclasses import replace

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.user_table import Source
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.files.tabular.checks import refuse_duplicates, require_rows
from vkpipeline.sources.terrain.ground import Ground
from vkpipeline.sources.terrain.lidar import HEIGHT, SPEED

_NAME = Column("name", "text", aliases=("turbine_id",))
_HEIGHT = replace(HEIGHT, aliases=("hub_height_m",))
_METRES = (Column("x_m"), Column("y_m"))
_DEGREES = (
    Column("latitude", aliases=("lat",), minimum=-90, maximum=90),
    Column("longitude", aliases=("lon",), minimum=-180, maximum=180),
)


def read_points(path: Source, ground: Ground) -> pl.DataFrame:
    """Read a table of points into `name`, `x_m`, `y_m` and `height_m`, in the file's order.

    Latitudes and longitudes are projected to the terrain's metres. Raises if a point is outside `ground` or
    near a hole in it.
    """
    given = read_table(
        path, [_NAME, *(replace(column, required=False) for column in _METRES + _DEGREES)], quiet=True
    )
    require_rows(path, given, "points")
    if given["x_m"].count() or not given["latitude"].count():
        rows = read_table(path, [_NAME, *_METRES, _HEIGHT])
    elif ground.projection:
        rows = read_table(path, [_NAME, *_DEGREES, _HEIGHT])
        x_m, y_m = ground.projection(rows["latitude"].to_numpy(), rows["longitude"].to_numpy())
        rows = rows.with_columns(x_m=x_m.round(2), y_m=y_m.round(2))
    else:
        raise InputError(
            f"{path} has latitude and longitude, but {ground.path} does not state where on Earth it lies. "
            "Give x_m and y_m in the terrain's coordinates."
        )
    names = [f"{path}, line {line}: {name[:60]!r}" for line, name in rows.select("line", "name").iter_rows()]
    ground.require_known(names, rows["x_m"].to_numpy(), rows["y_m"].to_numpy())
    return rows.select("name", "x_m", "y_m", "height_m")


def read_measured(path: Source, points: pl.DataFrame) -> pl.Series:
    """Read measured wind speeds in m/s from the table `path`: one per row of `points`, null if it has none.

    `points` are named measurement positions in a terrain. The table's rows are matched to them by `name`, and
    also by `height_m` if the table has it. Raises InputError if fewer than 4 match.
    """
    rows = read_table(path, [_NAME, replace(_HEIGHT, required=False), SPEED]).drop_nulls("speed_ms")
    keys = ["name", "height_m"] if rows["height_m"].count() else ["name"]
    refuse_duplicates(path, rows, keys, "Give one speed for each point.")
    measured = points.join(rows, on=keys, how="left", maintain_order="left")
    if (matched := measured["line"].drop_nulls().n_unique()) < 4:
        raise InputError(
            f"{path} has a speed for {matched} of the points, and a correction needs 4. Check the names."
        )
    if matched < measured["line"].count():
        raise InputError(f"{path}: several points share a name. Make the names unique, or add height_m.")
    return measured["speed_ms"]
