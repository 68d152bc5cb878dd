"""Measured wind at its original time step, from a sonic anemometer, mast, LIDAR or DWD's 10-minute files."""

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
    """A series of measured wind at one height, at the time `step` at which it was recorded.

    `rows` has `time`, `speed_ms`, `direction_deg` and `std_ms`, sorted. Every row has a speed. `name` is for
    messages.
    """

    name: str
    rows: pl.DataFrame
    step: timedelta
    height_m: float | None = None

    @classmethod
    def of(cls, name: str, rows: pl.DataFrame, height_m: float | None = None) -> "WindRecord":
        """Build a record from sorted `rows`: infer the time step, and drop the rows without a speed."""
        step = usual_step(name, rows["time"])
        return cls(name, rows.drop_nulls("speed_ms"), step, height_m)

    def steps_per_hour(self, most: int) -> int:
        """Return this wind record's samples per hour, such as 6 for 10-minute data, capped at `most`.

        If there are fewer than `most`, raises InputError unless they are a whole number and at least 2.
        """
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
        """Return mean speeds in m/s as an array of `hours` x `steps` per hour, beginning at `start`.

        A step with fewer than two thirds of its samples is NaN.
        """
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
    """Read a wind file at its original time step, with the speed's standard deviation if it has one.

    Of several heights, the one nearest to `height_m` is read, or else the highest.
    """
    wind = read_wind(source, height_m=height_m, turbulence=True)
    return WindRecord.of(str(source), wind.rows.drop("speed_10m_ms"), wind.height_m)
