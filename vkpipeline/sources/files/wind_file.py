"""The wind of one place from any file: a wind series, a DWD file or a reanalysis."""

from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR
from vkpipeline.sources.files.own_files import read_wind_series
from vkpipeline.sources.files.wind_file_dwd import is_dwd, read_dwd_hours
from vkpipeline.sources.hourly import to_hourly
from vkpipeline.sources.reanalysis import is_reanalysis, read_point

_VALUES = ("speed_ms", "direction_deg", "gust_ms", "speed_10m_ms")
_GUST_HEIGHT_M = 10.0
_MOST_YEARS = 150


@dataclass(frozen=True)
class HourlyWind:
    """`rows` has `time`, `speed_ms`, `direction_deg` and `gust_ms` for every hour from the first speed to
    the last, with nulls in gaps. `height_m` and `place`, a latitude and a longitude, are None unless the file
    tells them. `measured` is false for what is known to come from a model. A file's rows also have
    `speed_10m_ms`, a reanalysis's lower level.

    A reanalysis gives its gust for 10 m. It is carried to `height_m` by keeping its excess over the mean,
    as the spread of the wind hardly changes with height near the ground.
    """

    rows: pl.DataFrame
    height_m: float | None = None
    measured: bool = True
    place: tuple[float, float] | None = None

    @property
    def first_hour(self) -> int:
        """Counted from 1970."""
        return int(self.array("time")[0].astype("datetime64[h]").astype(int))

    def array(self, name: str) -> np.ndarray:
        """A column, with NaN in gaps."""
        return self.rows[name].to_numpy()


def read_hourly_wind(
    path: Path | str, latitude: float | None = None, longitude: float | None = None
) -> HourlyWind:
    """Shorter steps are averaged to hours. The position picks the point of a reanalysis grid."""
    path = Path(path)
    if is_dwd(path):
        rows, height_m, place = read_dwd_hours(path)
        wind = HourlyWind(rows, height_m, place=place)
    elif is_reanalysis(path):
        wind = _from_reanalysis(path, latitude, longitude)
    else:
        wind = HourlyWind(hours_of_series(path, read_wind_series(path)))
    return replace(wind, rows=_every_hour(path, wind.rows))


def usual_step(path: Path, time: pl.Series) -> timedelta:
    """The commonest distance between sorted times."""
    if len(time) < 2:
        raise InputError(f"{path} has a single row, which tells no time step. Give a longer record.")
    return time.diff().drop_nulls().mode().sort()[0]


def hours_of_series(path: Path, rows: pl.DataFrame) -> pl.DataFrame:
    """Hourly rows as they are, even if they start off the hour; shorter steps averaged."""
    step = usual_step(path, rows["time"]) if rows.height > 1 else HOUR
    if step < HOUR:
        log.info("%s has a step of %g s. Its hourly means are used.", path, step.total_seconds())
        return to_hourly(rows, step).rename({"hour": "time"})
    if step > HOUR and rows.height > 3 and not (rows["time"].diff() == HOUR).any():
        raise InputError(
            f"{path} has a step of {step / HOUR:g} hours. Give hourly means: interpolate it to hours first."
        )
    astray = rows.filter((pl.col("time") - pl.col("time").min()).dt.total_microseconds() % 3_600_000_000 != 0)
    if astray.height:
        raise InputError(
            f"{path}: the time {astray['time'][0]} is not a whole number of hours after the first, "
            f"{rows['time'][0]}. Correct it, or remove the row."
        )
    return rows


def _from_reanalysis(path: Path, latitude: float | None, longitude: float | None) -> HourlyWind:
    rows = read_point(path, latitude, longitude)
    height_m = float(rows["height_m"].drop_nulls()[0])
    gust = pl.col("gust_ms")
    if height_m != _GUST_HEIGHT_M:
        gust = pl.col("speed_ms") + gust - pl.col("speed_10m_ms")
    place = rows["latitude"][0], rows["longitude"][0]
    return HourlyWind(rows.with_columns(time="hour", gust_ms=gust), height_m, measured=False, place=place)


def _every_hour(path: Path, rows: pl.DataFrame) -> pl.DataFrame:
    values = (pl.col(name) if name in rows.columns else pl.lit(None).alias(name) for name in _VALUES)
    rows = rows.select(
        pl.col("time").cast(pl.Datetime("us")), *(value.cast(pl.Float64).fill_nan(None) for value in values)
    )
    known = rows.drop_nulls("speed_ms")["time"].sort()
    if known.is_empty():
        raise InputError(
            f"{path}: no hour has a wind speed for two thirds of its time. Give a longer record."
        )
    if known[-1].year - known[0].year > _MOST_YEARS:
        raise InputError(
            f"{path} runs from {known[0]} to {known[-1]}. Correct the time that is out of place."
        )
    hours = pl.datetime_range(known[0], known[-1], "1h", time_unit="us", eager=True).to_frame("time")
    return hours.join(rows, on="time", how="left", maintain_order="left")
