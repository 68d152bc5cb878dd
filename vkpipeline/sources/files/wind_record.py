"""A measured record at its own step: a sonic, a mast with several heights, a LIDAR or DWD's 10 minutes."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import HOUR
from vkpipeline.common.user_table import Source
from vkpipeline.sources.files.wind_file import read_wind, usual_step


@dataclass(frozen=True)
class WindRecord:
    """`rows` has `time`, `speed_ms`, `direction_deg` and `std_ms`, sorted. Each row has a speed."""

    name: str
    rows: pl.DataFrame
    step: timedelta
    height_m: float | None = None

    @classmethod
    def of(cls, name: str, rows: pl.DataFrame, height_m: float | None = None) -> "WindRecord":
        step = usual_step(name, rows["time"])
        return cls(name, rows.drop_nulls("speed_ms"), step, height_m)

    def steps_per_hour(self, most: int) -> int:
        """The record's own, or `most` if it is finer than that."""
        own = HOUR / self.step
        if own >= most:
            return most
        if own < 2 or HOUR % self.step:
            raise InputError(
                f"{self.name} has a step of {self.step.total_seconds() / 60:g} minutes. "
                "Give a record whose step divides the hour, such as 1 or 10 minutes."
            )
        return round(own)

    def by_hour(self, steps: int, start: datetime, hours: int) -> np.ndarray:
        """Hours x steps of mean speed from `start`. A step needs two thirds of its samples, or is NaN."""
        since_us = (self.rows["time"] - start).dt.total_microseconds().to_numpy()
        cell = since_us // (3_600_000_000 // steps)
        inside = (cell >= 0) & (cell < hours * steps)
        count, total = (
            np.bincount(cell[inside], weights, hours * steps)
            for weights in (None, self.rows["speed_ms"].to_numpy()[inside])
        )
        enough = 3 * count >= 2 * max(1, HOUR / steps // self.step)
        return (total / np.where(enough, count, np.nan)).reshape(hours, steps)


def read_wind_record(source: Source, height_m: float | None = None) -> WindRecord:
    """Of several heights, the one nearest to `height_m` is read, or else the highest."""
    wind = read_wind(source, height_m=height_m, turbulence=True)
    return WindRecord.of(str(source), wind.rows.drop("speed_10m_ms"), wind.height_m)
