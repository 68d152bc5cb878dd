"""Each turbine's power by the hour, as arrays in the order of the fleet.

The table lies in time order, so one turbine's month means a scan of every turbine's month: half a second
for Germany. The newest hours are therefore held in memory.
"""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from vkpipeline.common.times import HOUR, Window, windows_of
from vkpipeline.web.data.reader import POSITIONS, Reader, Row, known, remembered

HELD_BYTES = 128_000_000
ROWS_PER_LOAD = 400_000


@dataclass(frozen=True)
class Forecast:
    """One hour's forecast; `values_kw` has the rows mean, P10 and P90."""

    issued_at: datetime
    values_kw: np.ndarray


def preload_power(reader: Reader) -> bool:
    """Load a few of the newest hours that are not held yet. False once there are none left."""
    turbines = max(len(reader.fleet), 1)
    wanted = set(sorted(reader.hour_hashes)[-max(1, HELD_BYTES // (4 * turbines)) :])
    held = {hour: values for hour, values in reader.power_kw.items() if hour in wanted}
    missing = sorted(wanted - held.keys())[-max(1, ROWS_PER_LOAD // turbines) :]
    forecasts(reader)
    if missing:
        held |= _load(reader, missing)
    reader.power_kw = held
    return bool(missing)


def _spread(reader: Reader, rows: pl.DataFrame, columns: list[str]) -> np.ndarray:
    values = np.full((len(columns), len(reader.fleet)), np.nan, np.float32)
    values[:, rows["position"].to_numpy()] = rows.select(columns).to_numpy().T
    return values


def _load(reader: Reader, hours: list[datetime]) -> dict[datetime, np.ndarray]:
    loaded = {hour: np.full(len(reader.fleet), np.nan, np.float32) for hour in hours}
    for window in windows_of(hours):
        rows = reader.frame(
            f"SELECT hour, position, power_kw FROM turbine_power JOIN {POSITIONS} USING (turbine_id)"
            " WHERE hour >= ? AND hour < ?",
            [window.start, window.end],
        )
        for (hour,), part in rows.group_by("hour"):
            loaded[hour] = _spread(reader, part, ["power_kw"])[0]
    return loaded


def forecasts(reader: Reader) -> dict[datetime, Forecast]:
    """The newest forecast of each recent hour and of the next 12 that has no estimate, in time order."""
    return _forecasts(reader, "turbine_outlook")


def forecasts_in(reader: Reader, window: Window) -> dict[datetime, Forecast]:
    """The same for a window's hours, up to 48 ahead.

    Those beyond 12 are read only when they are asked for.
    """
    found = forecasts(reader)
    if found and window.end - HOUR > max(found):
        found = _forecasts(reader, "turbine_outlook_48") | found
    return {hour: forecast for hour, forecast in found.items() if window.start <= hour < window.end}


@remembered(2)
def _forecasts(reader: Reader, view: str) -> dict[datetime, Forecast]:
    rows = reader.frame(
        "SELECT hour, issued_at, position, power_kw, p10_kw, p90_kw"
        f" FROM {view} JOIN {POSITIONS} USING (turbine_id) WHERE kind = 'forecast'"
    )
    found = {
        hour: Forecast(part["issued_at"][0], _spread(reader, part, ["power_kw", "p10_kw", "p90_kw"]))
        for (hour,), part in rows.group_by("hour")
    }
    return dict(sorted(found.items()))


@remembered(48)
def fleet_power(reader: Reader, hour: datetime) -> tuple[str | None, np.ndarray]:
    """The kind of value, and every turbine's power in kW: NaN where there is none."""
    if hour in reader.hour_hashes:
        held = reader.power_kw.get(hour)
        return "estimate", _load(reader, [hour])[hour] if held is None else held
    if forecast := forecasts_in(reader, Window(hour, hour + HOUR)).get(hour):
        return "forecast", forecast.values_kw[0]
    return None, np.full(len(reader.fleet), np.nan, np.float32)


def turbine_series(reader: Reader, turbine_id: str, window: Window) -> list[Row]:
    """Estimates, and forecasts for the hours without one. An hour with neither has no row."""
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
    position, found = (
        reader.position[turbine_id],
        forecasts(reader) if window is None else forecasts_in(reader, window),
    )
    return [
        power_row(hour, "forecast", *forecast.values_kw[:, position]) | {"issued_at": forecast.issued_at}
        for hour, forecast in found.items()
        if not np.isnan(forecast.values_kw[0, position])
    ]


def power_row(hour: datetime, kind: str, mean: float, p10: float = np.nan, p90: float = np.nan) -> Row:
    values = {"power_kw": known(mean), "p10_kw": known(p10), "p90_kw": known(p90)}
    return {"hour": hour, "kind": kind, **values, "issued_at": None}
