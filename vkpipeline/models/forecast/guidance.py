"""Look up a weather model's forecast wind (the guidance) as it was known at each issue time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from vkpipeline.models.wind.weather import Sites, Weather, components, direction_from

HOUR = np.timedelta64(1, "h")


class Guidance(NamedTuple):
    """A weather model's hourly mean wind, as arrays of points x issues x hours; NaN if no run was known."""

    speed_ms: np.ndarray
    height_m: np.ndarray
    speed_10m_ms: np.ndarray
    direction_deg: np.ndarray
    spread_ms: np.ndarray

    def at_10m(self) -> np.ndarray:
        """Return the speed at 10 m: as delivered, or else scaled down by the power law with exponent 0.2."""
        return np.where(
            np.isnan(self.speed_10m_ms), self.speed_ms * (10 / self.height_m) ** 0.2, self.speed_10m_ms
        )

    def weather(self, points: Sites, hours: np.ndarray) -> Weather:
        """Return this weather model wind as a `Weather` at `points`, without temperature or pressure.

        `hours` holds the forecast hours as issue times x leads, and is flattened to the weather's columns.
        """
        speed_ms, height_m, speed_10m_ms, direction_deg, _ = (part.reshape(len(part), -1) for part in self)
        unknown = np.full_like(speed_ms, np.nan)
        return Weather(
            hours.ravel(), points, speed_ms, direction_deg, unknown, unknown, unknown, height_m, speed_10m_ms
        )


@dataclass(frozen=True)
class Runs:
    """The wind forecasts of a weather model's runs, as arrays with one entry per run, point and valid `time`.

    They are sorted by `known_at`, when the run became available. `point` indexes `points`. The rows of
    `values` are the speed, its height, the speed at 10 m, the direction's east and north parts, and the
    speed's spread.
    """

    points: Sites
    known_at: np.ndarray
    time: np.ndarray
    point: np.ndarray
    values: np.ndarray

    @classmethod
    def from_frames(cls, points: pl.DataFrame, wind: pl.DataFrame) -> "Runs":
        """Build a weather model's forecasts from a table of its grid `points` and one of its `wind`.

        `points` has a station_id and a position per point. `wind` has one row per run, point and valid time:
        issued_at, station_id, time, speed_ms, height_m, speed_10m_ms, direction_deg and spread_ms.
        """
        sites = Sites.from_nodes(points.rename({"station_id": "node_id"}))
        wind = wind.sort("issued_at")
        point = wind["station_id"].cast(pl.Enum(sites.station_id.tolist())).to_physical().to_numpy()
        *levels, spread_ms = (
            wind[name].to_numpy() for name in ("speed_ms", "height_m", "speed_10m_ms", "spread_ms")
        )
        values = np.array(
            [*levels, *components(1.0, wind["direction_deg"].to_numpy()), spread_ms], np.float32
        )
        return cls(sites, wind["issued_at"].to_numpy(), wind["time"].to_numpy(), point, values)

    def all_known_by(self, time: np.datetime64) -> "Runs":
        """Return a copy in which the runs that became known after `time` count as known at `time`."""
        return replace(self, known_at=np.minimum(self.known_at, time))

    def as_of(self, issued_at: np.ndarray, first: int, count: int) -> Guidance:
        """Return `count` hourly means for each issue, from the newest run that was known at that issue.

        `issued_at` must be ascending. The first hour starts `first` hours after the issue. An hour's value is
        the mean of its start and end, or its end alone if the start is unknown or given at another height.
        """
        origin = issued_at[0] + first * HOUR
        offsets = (issued_at - issued_at[0]) // HOUR
        state = np.full((len(self.values), len(self.points), offsets[-1] + count + 1), np.nan, np.float32)
        column = (self.time - origin) // HOUR
        inside = (column >= 0) & (column < state.shape[2])
        ends = np.empty((*state.shape[:2], len(issued_at), count + 1), np.float32)
        done = 0
        for index, known in enumerate(np.searchsorted(self.known_at, issued_at, "right")):
            new = done + np.flatnonzero(inside[done:known])
            # Where an index repeats, numpy keeps the last value, which is from the newest run.
            state[:, self.point[new], column[new]] = self.values[:, new]
            ends[:, :, index], done = state[:, :, offsets[index] : offsets[index] + count + 1], known
        start, end = ends[..., :-1], ends[..., 1:]
        usable = (start[1] == end[1]) & ~np.isnan(start)
        speed_ms, height_m, speed_10m_ms, east, north, spread_ms = (end + np.where(usable, start, end)) / 2
        return Guidance(speed_ms, height_m, speed_10m_ms, direction_from(east, north) % 360, spread_ms)
