"""Query the turbines' hourly power and forecasts. Arrays are in the order of `reader.fleet`.

The table is sorted by time, so reading one turbine's month scans the month of every turbine, which takes half
a second for Germany. The newest hours are therefore cached in memory.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import HOUR, Window, windows_of
from vkpipeline.web.data.reader import POSITIONS, Reader, Row, cached, known
from vkpipeline.web.data.region import area_forecast

if TYPE_CHECKING:
    from vkpipeline.pipeline.forecast.issued import Issue

# The size limit of the cache of hourly power.
HELD_BYTES = 128_000_000
# The most rows that one call of `preload_power` reads, unless a single hour has more.
ROWS_PER_LOAD = 400_000


@dataclass(frozen=True)
class Forecast:
    """One hour's forecast for all turbines. `values_kw` is 3 x turbines, with the rows mean, P10 and P90.

    `replayed` is True if it was computed later than its issue.
    """

    issued_at: datetime
    values_kw: np.ndarray
    replayed: bool | None

    @property
    def labels(self) -> Row:
        """The columns that tell a forecast's row from an estimate's."""
        return {"issued_at": self.issued_at, "replayed": self.replayed}


def preload_power(reader: Reader) -> bool:
    """Cache another batch of the newest hours of all turbines' power in `reader.power_kw`.

    Also drops the hours that no longer fit in the cache. Returns False if there was nothing left to load.
    """
    turbines = max(len(reader.fleet), 1)
    wanted = set(sorted(reader.hour_hashes)[-max(1, HELD_BYTES // (4 * turbines)) :])
    held = {hour: values for hour, values in reader.power_kw.items() if hour in wanted}
    missing = sorted(wanted - held.keys())[-max(1, ROWS_PER_LOAD // turbines) :]
    forecasts(reader)  # Called only to fill its cache.
    if missing:
        held |= _load(reader, missing)
    reader.power_kw = held
    return bool(missing)


def _in_fleet_order(reader: Reader, rows: pl.DataFrame, columns: list[str]) -> np.ndarray:
    """Return the `columns` of `rows` as an array of columns x all turbines, NaN for turbines without a row.

    The column `position` of `rows` gives each row's index in the table of turbines `reader.fleet`.
    """
    values = np.full((len(columns), len(reader.fleet)), np.nan, np.float32)
    values[:, rows["position"].to_numpy()] = rows.select(columns).to_numpy().T
    return values


def _load(reader: Reader, hours: list[datetime]) -> dict[datetime, np.ndarray]:
    """Read the estimated power of `hours` from the snapshot, as an array of kW per turbine for each hour."""
    loaded = {hour: np.full(len(reader.fleet), np.nan, np.float32) for hour in hours}
    for window in windows_of(hours):
        rows = reader.frame(
            f"SELECT hour, position, power_kw FROM turbine_power JOIN {POSITIONS} USING (turbine_id)"
            " WHERE hour >= ? AND hour < ?",
            [window.start, window.end],
        )
        for (hour,), part in rows.group_by("hour"):
            loaded[hour] = _in_fleet_order(reader, part, ["power_kw"])[0]
    return loaded


def forecasts(reader: Reader) -> dict[datetime, Forecast]:
    """Return the newest forecast for each of the last 12 and next 12 hours without an estimate, in order."""
    return _forecasts(reader, "turbine_outlook")


def forecasts_in(reader: Reader, window: Window) -> dict[datetime, Forecast]:
    """Return the newest forecast for each hour in `window` that has no estimate, up to 48 hours ahead.

    Hours more than 12 ahead are read or computed only if `window` needs them.
    """
    found = forecasts(reader)
    if found and window.end - HOUR > max(found):
        found = _far_forecasts(reader) | found
    return {hour: forecast for hour, forecast in found.items() if window.start <= hour < window.end}


@cached()
def _far_forecasts(reader: Reader) -> dict[datetime, Forecast]:
    """Return each hour's forecast from the same issue as the area's. Those not stored are computed."""
    found = dict(_forecasts(reader, "turbine_outlook_48"))
    for row in area_forecast(reader):
        hour, issued_at = row["hour"], row["issued_at"]
        is_stored = hour in found and found[hour].issued_at == issued_at
        if not is_stored and (values_kw := _turbines_kw(reader, issued_at)) is not None:
            found[hour] = Forecast(issued_at, values_kw[..., (hour - issued_at) // HOUR], True)
    return dict(sorted(found.items()))


@cached(2)
def stored_issue(reader: Reader, until: datetime) -> "Issue | None":
    """Return the newest stored issue of the forecast up to `until`."""
    # Imported here, so that the server starts without the models.
    from vkpipeline.pipeline.forecast.issued import Issue

    return Issue.stored(reader.warehouse, until)


@cached(2)
def _turbines_kw(reader: Reader, issued_at: datetime) -> np.ndarray | None:
    """Return `Issue.turbines_kw` of a stored issue, or None if its wind is gone from the snapshot."""
    issue = stored_issue(reader, issued_at)
    try:
        return issue.turbines_kw if issue else None
    except InputError:
        return None


@cached(2)
def _forecasts(reader: Reader, view: str) -> dict[datetime, Forecast]:
    """Read the forecasts in the SQL view named `view`, and return them by hour in time order."""
    rows = reader.frame(
        "SELECT hour, issued_at, position, power_kw, p10_kw, p90_kw"
        f" FROM {view} JOIN {POSITIONS} USING (turbine_id) WHERE kind = 'forecast'"
    )
    replayed = {row["issued_at"]: row["replayed"] for row in area_forecast(reader)}
    found = {
        hour: Forecast(
            issued_at := part["issued_at"][0],
            _in_fleet_order(reader, part, ["power_kw", "p10_kw", "p90_kw"]),
            replayed.get(issued_at),
        )
        for (hour,), part in rows.group_by("hour")
    }
    return dict(sorted(found.items()))


@cached(48)
def fleet_power(reader: Reader, hour: datetime) -> tuple[str | None, np.ndarray]:
    """Return (kind, every turbine's power in kW) for `hour`, with NaN for a turbine without a value.

    The kind is "estimate", "forecast", or None if the hour has neither.
    """
    if hour in reader.hour_hashes:
        held = reader.power_kw.get(hour)
        return "estimate", _load(reader, [hour])[hour] if held is None else held
    if forecast := forecasts_in(reader, Window(hour, hour + HOUR)).get(hour):
        return "forecast", forecast.values_kw[0]
    return None, np.full(len(reader.fleet), np.nan, np.float32)


def turbine_series(reader: Reader, turbine_id: str, window: Window) -> list[Row]:
    """Return a turbine's hourly power in `window` in time order: estimates, and forecasts where none exists.

    An hour with neither has no row.
    """
    position, held = reader.position[turbine_id], reader.power_kw
    hours = [hour for hour in window.hours() if hour in reader.hour_hashes]
    power = {hour: held[hour][position] for hour in hours if hour in held}
    if missing := [hour for hour in hours if hour not in held]:
        stored = reader.rows(
            "SELECT hour, power_kw FROM turbine_power WHERE hour BETWEEN ? AND ? AND turbine_id = ?",
            [missing[0], missing[-1], turbine_id],
        )
        power |= {row["hour"]: row["power_kw"] for row in stored}
    rows = [power_row(hour, "estimate", value) for hour, value in power.items() if not np.isnan(value)]
    rows += turbine_forecast(reader, turbine_id, window)
    return sorted(rows, key=lambda row: row["hour"])


def turbine_forecast(reader: Reader, turbine_id: str, window: Window | None = None) -> list[Row]:
    """Return a turbine's forecast rows in `window`, or by default those up to 12 hours ahead."""
    position = reader.position[turbine_id]
    found = forecasts(reader) if window is None else forecasts_in(reader, window)
    return [
        power_row(hour, "forecast", *forecast.values_kw[:, position]) | forecast.labels
        for hour, forecast in found.items()
        if not np.isnan(forecast.values_kw[0, position])
    ]


def power_row(hour: datetime, kind: str, mean: float, p10: float = np.nan, p90: float = np.nan) -> Row:
    """Build one row of an hourly power series from the mean, P10 and P90 in kW. NaN becomes None.

    `kind` is "estimate" or "forecast". The row's `issued_at` and `replayed` are left None.
    """
    values = {"power_kw": known(mean), "p10_kw": known(p10), "p90_kw": known(p90)}
    return {"hour": hour, "kind": kind, **values, "issued_at": None, "replayed": None}
