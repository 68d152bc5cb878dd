"""Reading one vertical wind profile, from a table of heights or from one hour of a LIDAR's record."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR
from vkpipeline.common.user_table import Source
from vkpipeline.models.terrain.inflow import Profile
from vkpipeline.models.terrain.surface import signed_angle_deg
from vkpipeline.sources.files.tabular import read_table
from vkpipeline.sources.files.tabular.checks import refuse_duplicates, refuse_rows, require_rows
from vkpipeline.sources.terrain.lidar import DIRECTION, HEIGHT, SPEED, is_record, read_record

# The largest change of wind direction with height. The flow model's inlet faces the wind at the points;
# with more veer, the wind at other heights would blow along the inlet or out of it.
_MOST_VEER_DEG = 60


def read_profile(
    path: Source, roughness_m: float, direction_deg: float | None = None, hour: datetime | None = None
) -> Profile:
    """Read a vertical wind profile: speed and direction by height, over the roughness length `roughness_m`.

    `direction_deg` replaces the file's directions. For a time series, `hour` is the start of the hour to
    average.
    """
    rows = (_hour_mean(path, hour) if hour else _levels(path)).sort("height_m")
    if (gaps := rows.filter(pl.col("speed_ms").is_null())).height:
        log.warning("%s has no speed at %s m.", path, ", ".join(f"{level:g}" for level in gaps["height_m"]))
    rows = rows.filter(pl.col("speed_ms") > 0)
    if rows.is_empty():
        raise InputError(f"{path} has no speed_ms above 0. Give a profile with wind.")
    height_m = rows["height_m"].to_numpy()
    if height_m[-1] <= roughness_m:
        raise InputError(
            f"{path} ends at {height_m[-1]:g} m, within the roughness length of {roughness_m:g} m. "
            "Give heights in metres, and a roughness of about a tenth of the obstacles' height."
        )
    directions = _directions(path, rows) if direction_deg is None else np.full(len(rows), direction_deg % 360)
    return Profile(height_m, rows["speed_ms"].to_numpy(), directions, roughness_m)


def _levels(path: Source) -> pl.DataFrame:
    """Read a table with one row per height. Raises for a time series, a repeated height or a speed of 0."""
    if is_record(path):
        time = read_record(path).time
        raise InputError(f"{path} is a time series from {time[0]} to {time[-1]}. Pick an hour with --time.")
    rows = read_table(path, [HEIGHT, SPEED, replace(DIRECTION, required=False)])
    require_rows(path, rows, "levels")
    refuse_duplicates(path, rows, ["height_m"], "Give each height once.")
    refuse_rows(
        path, rows, pl.col("speed_ms") == 0, "speed_ms is 0. Give a speed above 0, or leave it empty."
    )
    return rows


def _hour_mean(path: Source, hour: datetime) -> pl.DataFrame:
    """Average one hour of a LIDAR's record into a row per height: mean speed and vector-mean direction."""
    record = read_record(path)
    within = record.time.is_between(hour, hour + HOUR, closed="left").to_numpy()
    if not within.any():
        raise InputError(
            f"{path} has nothing in the hour from {hour}. "
            f"Pick one from {record.time[0]} to {record.time[-1]}."
        )
    speed_ms = np.ma.masked_invalid(record.speed_ms[within])
    vector = (speed_ms * np.ma.masked_invalid(np.exp(1j * np.radians(record.direction_deg[within])))).mean(0)
    return pl.DataFrame(
        {
            "height_m": record.height_m,
            "speed_ms": speed_ms.mean(axis=0).filled(np.nan),
            "direction_deg": np.angle(vector.filled(np.nan), deg=True) % 360,
        }
    ).fill_nan(None)


def _directions(path: Source, rows: pl.DataFrame) -> np.ndarray:
    """Return the wind direction in degrees at each row's height, interpolating gaps from the other heights.

    Gaps are common, as a mast has fewer vanes than anemometers. Raises if no row has a direction, or if two
    heights differ by more than 60°.
    """
    vanes = rows.drop_nulls("direction_deg")
    if vanes.is_empty():
        raise InputError(f"{path} has no direction_deg. Add that column, or give --direction.")
    known_deg = np.unwrap(vanes["direction_deg"].to_numpy(), period=360)
    if np.abs(signed_angle_deg(known_deg[:, None] - known_deg)).max() > _MOST_VEER_DEG:
        raise InputError(
            f"{path}: direction_deg turns by more than {_MOST_VEER_DEG} degrees with height, which neutral "
            "air does not. Remove the level that is wrong, or give --direction."
        )
    return np.interp(rows["height_m"].to_numpy(), vanes["height_m"].to_numpy(), known_deg) % 360
