"""Averaging of sub-hourly weather to hours."""

from datetime import timedelta
from typing import NamedTuple

import polars as pl

from vkpipeline.common.times import HOUR, Window, floor_hour

VALUE_COLUMNS = ("speed_ms", "direction_deg", "gust_ms", "temperature_c", "pressure_hpa")
_UNITS = 1e10


class Measured(NamedTuple):
    """A file's hours with values, and all hours that it speaks for, the empty ones too."""

    rows: pl.DataFrame
    covers: Window | None


def whole_hours(starts: pl.Series, ends: pl.Series) -> Window | None:
    """The hours that lie wholly between the first and the last of some intervals."""
    if starts.is_empty():
        return None
    first, last = starts.sort()[0], ends.sort()[-1]
    return Window(floor_hour(first + HOUR - HOUR.resolution), floor_hour(last)) or None


def to_hourly(frame: pl.DataFrame, step: timedelta) -> pl.DataFrame:
    """Average rows that lie `step` apart into `hour`, [`station_id`] and the value columns present.

    `time` is the start of a row's interval, and no time repeats for a station. Speed, temperature and
    pressure are plain means, the gust is the maximum, and the direction is that of the mean wind vector
    (null if it vanishes). A value needs two thirds of its hour's samples; empty hours are dropped.
    """
    keys = ["hour", *(["station_id"] if "station_id" in frame.columns else [])]
    names = [name for name in (*VALUE_COLUMNS, "speed_10m_ms") if name in frame.columns]
    samples_per_hour = HOUR / step
    summaries = {name: _exact_sum(pl.col(name)) / (_UNITS * pl.col(name).count()) for name in names}
    summaries["gust_ms"] = pl.col("gust_ms").max()
    summaries["direction_deg"] = _mean_direction(weighted="speed_ms" in names)
    return (
        frame.lazy()
        .with_columns(
            pl.col(names).cast(pl.Float64).fill_nan(None),
            hour=pl.col("time").cast(pl.Datetime("us")).dt.truncate("1h"),
        )
        .group_by(keys)
        .agg(
            pl.when(3 * pl.col(name).count() >= 2 * samples_per_hour).then(summaries[name]).alias(name)
            for name in names
        )
        .filter(pl.any_horizontal(pl.col(names).is_not_null()))
        .sort(keys)
        .collect()
    )


def _exact_sum(values: pl.Expr) -> pl.Expr:
    """The sum in whole 1/_UNITS. A sum of floats varies with the order of adding, and so from run to run."""
    return (values * _UNITS).round().cast(pl.Int128).sum().cast(pl.Float64)


def _mean_direction(weighted: bool) -> pl.Expr:
    angle = pl.col("direction_deg").radians()
    weight = pl.col("speed_ms").fill_null(1.0) if weighted else pl.lit(1.0)
    east, north = _exact_sum(weight * angle.sin()), _exact_sum(weight * angle.cos())
    # Rounding first keeps north at 0 rather than 359.999...
    degrees = (pl.arctan2(east, north).degrees().round(6) + 360) % 360
    return pl.when(east.abs() + north.abs() > 0).then(degrees.round(6))
