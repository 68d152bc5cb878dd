"""Reading a LIDAR's or a mast's time series of wind at several heights."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.user_table import Source, as_table
from vkpipeline.sources.files.plausibility import GAP_MARKS
from vkpipeline.sources.files.tabular import Column
from vkpipeline.sources.files.tabular.checks import blank_outside, refuse_duplicates, require_rows
from vkpipeline.sources.files.tabular.reader import read_sheet
from vkpipeline.sources.files.tabular.sheets import Sheet, open_sheet
from vkpipeline.sources.files.wind_table import SPEED as SPEED
from vkpipeline.sources.files.wind_table import TIME, at_height, speed_heights

HEIGHT = Column(
    "height_m",
    aliases=("height", "z_m"),
    minimum=1e-4,
    maximum=3000,
    advice="Give metres above the ground, more than 0.",
)
DIRECTION = Column(
    "direction_deg",
    aliases=("wind_direction_deg",),
    minimum=-180,
    maximum=360,
    nullable=True,
    missing_values=(*GAP_MARKS, 999, 9998),
    advice="Give degrees clockwise from north.",
)
_COLUMNS = (TIME, HEIGHT, SPEED, DIRECTION)


@dataclass(frozen=True)
class Record:
    """A LIDAR's or mast's time series of wind at several heights.

    `speed_ms` and `direction_deg` are arrays of times x heights, with NaN in gaps. `time` and `height_m`
    ascend.
    """

    time: pl.Series
    height_m: np.ndarray
    speed_ms: np.ndarray
    direction_deg: np.ndarray


def is_record(source: Source) -> bool:
    """Return whether a table is a time series at several heights, and not a single wind profile."""
    sheet = open_sheet(source, _COLUMNS)
    if speed_heights(sheet):
        return True
    rows = read_sheet(sheet, [HEIGHT, replace(TIME, required=False, tolerant=True)], quiet=True)
    return rows["time"].n_unique() > 1


def record_files(path: Path) -> list[Path]:
    """Return the sorted files in the folder `path`, except hidden ones, or `[path]` if it is not a folder."""
    return sorted(file for file in path.glob("[!.]*") if file.is_file()) if path.is_dir() else [path]


def read_record(source: Source) -> Record:
    """Read a LIDAR's or mast's time series from a table, or from a folder of tables.

    Heights are in the column titles or in a column `height_m`. Where files overlap, the last by name wins.
    """
    path = as_table(source)
    files = [replace(path, name=file) for file in record_files(path.path)]
    if not files:
        raise InputError(f"The folder {path} is empty. Put the instrument's files into it.")
    rows = pl.concat(map(_rows, files)).unique(["time", "height_m"], keep="last", maintain_order=True)
    for name in ("speed_ms", "direction_deg"):
        if not rows[name].count():
            raise InputError(f"{path} has no valid {name}. Give a record with speeds and directions.")
    time, height_m = rows["time"].unique().sort(), rows["height_m"].unique().sort()
    if len(time) * len(height_m) > 100 * rows.height:
        raise InputError(
            f"{path}: height_m differs from one timestamp to the next. Give the nominal heights."
        )
    place = time.search_sorted(rows["time"]).to_numpy(), height_m.search_sorted(rows["height_m"]).to_numpy()
    speed_ms, direction_deg = np.full((2, len(time), len(height_m)), np.nan)
    speed_ms[place], direction_deg[place] = rows["speed_ms"], rows["direction_deg"] % 360
    return Record(time, height_m.to_numpy(), speed_ms, direction_deg)


def _rows(source: Source) -> pl.DataFrame:
    """Read one file into validated rows of `time`, `height_m`, `speed_ms` and `direction_deg`."""
    sheet = open_sheet(source, _COLUMNS)
    heights_m = speed_heights(sheet)
    rows = _stacked(sheet, heights_m) if heights_m else read_sheet(sheet, _COLUMNS)
    require_rows(source, rows, "measurements")
    rows = rows.unique(rows.drop("line").columns, keep="first", maintain_order=True)
    refuse_duplicates(source, rows, ["time", "height_m"], "The values differ: keep one row.")
    rows = blank_outside(source, rows, "speed_ms", (0, 75))
    return rows.select("time", "height_m", "speed_ms", "direction_deg")


def _stacked(sheet: Sheet, heights_m: list[float]) -> pl.DataFrame:
    """Unpivot a table with a speed column per height into one row per time and height.

    Each height gets the direction that is measured nearest to it.
    """
    levels = {
        height_m: [
            at_height(column, f"{column.name} at {height_m:g} m", height_m) for column in (SPEED, DIRECTION)
        ]
        for height_m in heights_m
    }
    wide = read_sheet(sheet, [TIME, *(column for pair in levels.values() for column in pair)], quiet=True)
    return pl.concat(
        wide.select("line", "time", speed_ms=speed.name, direction_deg=direction.name, height_m=height_m)
        for height_m, (speed, direction) in levels.items()
    )
