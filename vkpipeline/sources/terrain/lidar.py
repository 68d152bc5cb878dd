"""The time series of a LIDAR or a mast, at several heights."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular import Column, read_header, read_table
from vkpipeline.sources.files.tabular.checks import refuse_duplicates, require_rows
from vkpipeline.sources.files.tabular.content import read_content

# A ZephIR marks a rejected value with 9998 or 9999.
_GAP_MARKS = (-9999, -999, 999, 9998, 9999)
TIME = Column("time", "time", aliases=("timestamp", "datetime", "time_utc"))
HEIGHT = Column(
    "height_m",
    aliases=("height", "z_m"),
    minimum=1e-4,
    maximum=3000,
    advice="Give metres above the ground, more than 0.",
)
SPEED = Column(
    "speed_ms",
    aliases=("wind_speed_ms",),
    minimum=0,
    maximum=120,
    nullable=True,
    missing_values=_GAP_MARKS,
    advice="Give m/s, and leave a gap empty.",
)
DIRECTION = Column(
    "direction_deg",
    aliases=("wind_direction_deg",),
    minimum=-180,
    maximum=360,
    nullable=True,
    missing_values=_GAP_MARKS,
    advice="Give degrees clockwise from north.",
)
_ZEPHIR_TIME = Column("time", "time", aliases=("Time and Date",), slash_dates="day_first")
_ZEPHIR_SPEED = re.compile(r"Horizontal Wind Speed \(m/s\) at (\d+(?:\.\d+)?)m")
_ZEPHIR_OFFSET = re.compile(r"Time sync: UTC ?([-+]\d+(?:\.\d+)?) ?hrs")


@dataclass(frozen=True)
class Record:
    """`speed_ms` and `direction_deg` are times x rising heights, with NaN in gaps."""

    time: pl.Series
    height_m: np.ndarray
    speed_ms: np.ndarray
    direction_deg: np.ndarray


def is_record(path: Path) -> bool:
    return bool(_zephir_heights(path)) or _times(path) > 1


def record_files(path: Path) -> list[Path]:
    return sorted(file for file in path.glob("[!.]*") if file.is_file()) if path.is_dir() else [path]


def read_record(path: Path) -> Record:
    """A ZephIR export, or rows of time, height_m, speed_ms and direction_deg; or a folder of such files."""
    files = record_files(path)
    if not files:
        raise InputError(f"The folder {path} is empty. Put the instrument's files into it.")
    rows = pl.concat(map(_rows, files)).unique(["time", "height_m"], keep="last", maintain_order=True)
    for name in ("speed_ms", "direction_deg"):
        if not rows[name].count():
            raise InputError(f"{path} has no valid {name}. Give a record with speeds and directions.")
    time, height_m = rows["time"].unique().sort(), rows["height_m"].unique().sort()
    if len(time) * len(height_m) > 100 * rows.height:
        raise InputError(f"{path}: height_m changes from time to time. Give the nominal heights.")
    place = time.search_sorted(rows["time"]).to_numpy(), height_m.search_sorted(rows["height_m"]).to_numpy()
    speed_ms, direction_deg = np.full((2, len(time), len(height_m)), np.nan)
    speed_ms[place], direction_deg[place] = rows["speed_ms"], rows["direction_deg"] % 360
    return Record(time, height_m.to_numpy(), speed_ms, direction_deg)


def _times(path: Path) -> int:
    return read_table(path, [HEIGHT, replace(TIME, kind="text", required=False)])["time"].n_unique()


def _zephir_heights(path: Path) -> list[str]:
    return [found[1] for title in read_header(path) if (found := _ZEPHIR_SPEED.fullmatch(title))]


def _rows(path: Path) -> pl.DataFrame:
    heights = _zephir_heights(path)
    rows = _zephir_rows(path, heights) if heights else read_table(path, [TIME, HEIGHT, SPEED, DIRECTION])
    require_rows(path, rows, "measurements")
    rows = rows.unique(rows.drop("line").columns, keep="first", maintain_order=True)
    refuse_duplicates(path, rows, ["time", "height_m"], "The values differ: keep one row.")
    return rows.select("time", "height_m", "speed_ms", "direction_deg")


def _zephir_rows(path: Path, heights: list[str]) -> pl.DataFrame:
    titles = {SPEED: "Horizontal Wind Speed (m/s) at {}m", DIRECTION: "Wind Direction (deg) at {}m"}
    columns = [
        replace(column, name=title.format(height), aliases=())
        for column, title in titles.items()
        for height in heights
    ]
    wide = read_table(path, [_ZEPHIR_TIME, *columns])
    ahead = pl.duration(minutes=_clock_ahead_minutes(path))
    return pl.concat(
        wide.select(
            "line",
            *(pl.col(title.format(height)).alias(column.name) for column, title in titles.items()),
            time=pl.col("time") - ahead,
            height_m=float(height),
        )
        for height in heights
    )


def _clock_ahead_minutes(path: Path) -> int:
    found = _ZEPHIR_OFFSET.search(read_content(path)[:8192].replace(b"\x00", b"").decode("latin-1"))
    return round(60 * float(found[1])) if found else 0
