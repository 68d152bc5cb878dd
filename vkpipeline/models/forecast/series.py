"""Station history as arrays, and the windows that forecasts cut from it.

An issue is a row number: the forecast sees the rows before it, and lead 1 is that row itself.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

# Hours that a forecast from the stations alone reaches ahead.
LEADS = 12
# Hours that a forecast with a weather model reaches ahead. Just after midnight the newest issue is an hour
# old, and one of the two days may have 25 hours, so that is how far away the end of tomorrow can be.
GUIDED_LEADS = 50
# Past hours that a model takes as input.
INPUT_HOURS = 24
# Past hours that a forecast reads: a gap in the oldest input hour may be filled from the day before it.
LOOKBACK_HOURS = 2 * INPUT_HOURS
QUANTITIES = ("speed_ms", "direction_deg", "temperature_c", "pressure_hpa")

Arrays = dict[str, np.ndarray]
# Name prefix of the copy of a weight from before the model was also trained on its validation span.
HELD_OUT = "held_out."


class Forecast(NamedTuple):
    """The stations' forecast wind, as arrays of issues x stations x leads; NaN where there is no forecast.

    `speed_ms` is also the P50.
    """

    speed_ms: np.ndarray
    direction_deg: np.ndarray
    p10_ms: np.ndarray
    p90_ms: np.ndarray


@dataclass(frozen=True)
class History:
    """The stations' measurements as arrays of consecutive hours x stations, NaN where missing."""

    start: np.datetime64
    station_id: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    speed_ms: np.ndarray
    direction_deg: np.ndarray
    temperature_c: np.ndarray
    pressure_hpa: np.ndarray

    def __len__(self) -> int:
        return len(self.speed_ms)

    def time(self, rows: np.ndarray | int) -> np.ndarray:
        """Return the start of the hour of each row number in `rows`, which may lie beyond the last row."""
        return np.asarray(self.start.astype("datetime64[us]") + np.asarray(rows) * np.timedelta64(1, "h"))

    def rows(self, first: int, end: int) -> Self:
        """Return the history from row `first` up to, not including, row `end`."""
        parts: dict[str, Any] = {name: getattr(self, name)[first:end] for name in QUANTITIES}
        return replace(self, start=np.datetime64(self.time(first).item(), "us"), **parts)

    def followed_by(self, later: "History") -> Self:
        """Return this history with `later` appended, which has the same stations and starts at its end."""
        parts: dict[str, Any] = {
            name: np.vstack([getattr(self, name), getattr(later, name)]) for name in QUANTITIES
        }
        return replace(self, **parts)

    def at(self, station_id: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> "History":
        """Return the measurements of the stations in `station_id`, in that order; NaN for unknown stations.

        `latitude` and `longitude` have one value per id. They select nothing, and only become the stations'
        positions in the result.
        """
        column_of = {name: column for column, name in enumerate(self.station_id)}
        columns = [column_of.get(name, -1) for name in station_id]
        blank = np.full((len(self), 1), np.nan, np.float32)
        parts = [np.hstack([getattr(self, name), blank])[:, columns] for name in QUANTITIES]
        return History(self.start, station_id, latitude, longitude, *parts)

    def only(self, chosen: np.ndarray) -> "History":
        """Return the history of the stations that the index or mask `chosen` selects."""
        return self.at(self.station_id[chosen], self.latitude[chosen], self.longitude[chosen])


def carry_forward(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill the gaps in `values` (hours x stations) with each station's last known value.

    Returns the filled values, NaN once the last value is a day old, and each value's age in hours, up to 24.
    """
    rows = np.arange(len(values), dtype=np.int32)[:, None]
    last = np.maximum.accumulate(np.where(np.isnan(values), -INPUT_HOURS, rows), axis=0)
    age = np.minimum(rows - last, INPUT_HOURS)
    return np.where(age < INPUT_HOURS, np.take_along_axis(values, last.clip(0), axis=0), np.nan), age


def ahead(values: np.ndarray, issues: np.ndarray, leads: int = LEADS) -> np.ndarray:
    """Return `values` (hours x stations) in the `leads` hours from each row number in `issues` onwards.

    The result is issues x stations x leads, like a forecast that starts at those rows.
    """
    return values[issues[:, None] + np.arange(leads)].swapaxes(1, 2)


def usable(history: History) -> np.ndarray:
    """Return a mask of hours x stations: true where a forecast starting then can be trained or scored on.

    The 48 hours before the start and the 12 forecast hours must lie inside `history`. The station needs a
    measured speed both in the 24 hours before and in the forecast hours.
    """
    known = np.vstack([np.zeros((1, len(history.station_id)), np.int32), ~np.isnan(history.speed_ms)])
    counts, issues = known.cumsum(axis=0), np.arange(LOOKBACK_HOURS, len(history) - LEADS + 1)
    found = np.zeros(history.speed_ms.shape, bool)
    found[issues] = (counts[issues] > counts[issues - INPUT_HOURS]) & (
        counts[issues + LEADS] > counts[issues]
    )
    return found


def spread_issues(history: History, most: int) -> np.ndarray:
    """Return up to `most` row numbers of `history` at which to start forecasts for training or scoring.

    They are evenly spread, cover all times of day, and have measurements before and after.
    """
    issues = np.flatnonzero(usable(history).any(axis=1))
    step = max(1, -(-len(issues) // max(most, 1)))
    while np.gcd(step, 24) > 1:
        step += 1
    return issues[::step]
