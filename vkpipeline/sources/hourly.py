"""Average sub-hourly weather observations to hourly values."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from vkpipeline.common.times import HOUR, Window, floor_hour
from vkpipeline.sources.strays import main_span, without_strays

VALUE_COLUMNS = ("speed_ms", "direction_deg", "gust_ms", "temperature_c", "pressure_hpa")
# Values are multiplied by this and rounded before summing, so that the order of adding does not matter.
_SCALE = 1e10


class Measured(NamedTuple):
    """The hourly observations read from one file, and the time span that the file covers.

    `rows` has one row for each hour (and station) with a value. `covers` is the whole hours between the
    file's first and last row, or None if there are none. `times` has the timestamps of all rows in the file,
    including those without a value.
    """

    rows: pl.DataFrame
    covers: Window | None
    times: pl.Series

    def trusted(self, source: object, known: Window | None) -> "Measured":
        """Return a copy of a file's hourly observations that a few wrongly dated rows cannot distort.

        `covers`, the time span for which the file replaces stored values, is cut so that it leaves out a few
        rows beyond a long gap. Such rows are also dropped if their dates are evidently wrong: over 180 days
        from the rest, and either very few or years ahead. `source` names the file in warnings. `known` is the
        span when the file was last read; if the file still starts there, gaps within that span do not cut it.
        """
        if self.covers is None:
            return self
        span = main_span(self.times, known)
        if span.start <= self.covers.start and span.end >= self.covers.end:
            return self
        rows = without_strays(source, self.rows, "hour") if len(self.rows) else self.rows
        return Measured(rows, self.covers.overlap(span) or None, self.times)


def whole_hours(first: datetime, last: datetime) -> Window | None:
    """Return the window of the hours that lie entirely between `first` and `last`, or None if none does."""
    return Window(floor_hour(first + HOUR - HOUR.resolution), floor_hour(last)) or None


def to_hourly(frame: pl.DataFrame, step: timedelta) -> pl.DataFrame:
    """Average samples that lie `step` apart to one row per hour, and per station if `frame` names stations.

    The result has `hour`, `station_id` if given, and the value columns that `frame` has. In `frame`, `time`
    is the start of a row's interval, and no time repeats for a station.

    Speed, temperature and pressure are plain means, the gust is the maximum, and the direction is that of the
    mean wind vector (null if that is zero). A value is null unless two thirds of its hour's samples are
    present. Hours without any value are dropped.
    """
    # numpy, not Polars: a backfill averages thousands of small files, and each Polars query has a fixed cost.
    hours = frame["time"].to_numpy().astype("datetime64[h]")
    keys = hours.view(np.int64)
    if "station_id" in frame.columns:
        keys = keys * len(frame) + frame["station_id"].rank("dense").to_numpy()
    _, first_rows, groups = np.unique(keys, return_index=True, return_inverse=True)
    names = [name for name in (*VALUE_COLUMNS, "speed_10m_ms") if name in frame.columns]
    samples = {name: frame[name].cast(pl.Float64).to_numpy() for name in names}
    values = {}
    for name, column in samples.items():
        counts = np.bincount(groups, ~np.isnan(column))
        if name == "gust_ms":
            summary = np.full(len(counts), np.nan)
            np.fmax.at(summary, groups, column)
        elif name == "direction_deg":
            summary = _mean_direction(groups, column, samples.get("speed_ms", np.ones(1)))
        else:
            summary = _exact_sums(groups, column) / (_SCALE * np.maximum(counts, 1))
        values[name] = np.where(3 * counts >= 2 * (HOUR / step), summary, np.nan)
    kept = ~np.isnan(list(values.values())).all(axis=0)
    return pl.DataFrame(
        [
            pl.Series("hour", hours[first_rows[kept]].astype("datetime64[us]")),
            *([frame["station_id"].gather(first_rows[kept])] if "station_id" in frame.columns else []),
            *(pl.Series(name, column[kept], nan_to_null=True) for name, column in values.items()),
        ]
    )


def _exact_sums(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sum of `values` for each group number in `groups`, multiplied by 1e10. NaN counts as 0.

    The scaled terms are rounded to whole numbers, so the result does not depend on the order of adding.
    """
    return np.bincount(groups, np.where(np.isnan(values), 0, np.rint(values * _SCALE)))


def _mean_direction(groups: np.ndarray, direction_deg: np.ndarray, speed_ms: np.ndarray) -> np.ndarray:
    """Return the direction of each group's mean wind vector in degrees, or NaN if the vector is zero."""
    angle, weight = np.radians(direction_deg), np.where(np.isnan(speed_ms), 1, speed_ms)
    east, north = _exact_sums(groups, weight * np.sin(angle)), _exact_sums(groups, weight * np.cos(angle))
    # Rounding first keeps north at 0 rather than 359.999...
    degrees = (np.degrees(np.arctan2(east, north)).round(6) + 360) % 360
    return np.where((east != 0) | (north != 0), degrees.round(6), np.nan)
