"""A station's forecast from a weather model: its wind, scaled to the station, plus its present
error fading.
"""

from typing import NamedTuple

import numpy as np

from vkpipeline.common.geo import distance_km
from vkpipeline.models.forecast.corrector import Cases, corrected
from vkpipeline.models.forecast.guidance import Runs
from vkpipeline.models.forecast.series import LEADS, Arrays, Forecast, History, carry_forward
from vkpipeline.models.wind.weather import components, direction_from

# The scale is the ratio of measured to modelled wind over so many hours, counting so many more at 1.
SCALE_HOURS, PRIOR_HOURS = 14 * 24, 12
FADING_HOURS = 3.0
REACH_KM = 100.0
NEIGHBOURS = 3


class Guided(NamedTuple):
    """Arrays of issues x stations x leads: the cases, NaN without guidance, and the model's direction."""

    cases: Cases
    direction_deg: np.ndarray


def guided(runs: Runs, history: History, issues: np.ndarray, own: Forecast, leads: int) -> Guided:
    """An issue needs `SCALE_HOURS` rows before it. `own` is the forecast from the stations alone."""
    weights = _weights(runs, history)
    ahead = runs.as_of(history.time(issues), -1, leads + 2)
    model_ms, spread_ms = (
        _at_stations(weights, part).swapaxes(0, 1) for part in (ahead.at_10m(), ahead.spread_ms)
    )
    east, north = (
        _at_stations(weights, part).swapaxes(0, 1)[..., 1:-1] for part in components(1.0, ahead.direction_deg)
    )
    measured_ms = history.speed_ms[: issues[-1]].astype(np.float64)
    then_ms = _at_stations(weights, runs.as_of(history.time(np.arange(issues[-1]) + 1), -1, 1).at_10m())[
        ..., 0
    ].T
    paired = ~np.isnan(measured_ms + then_ms)
    sums = np.cumsum(np.where(paired, [measured_ms, then_ms], 0).round(2), axis=1)
    recent = (sums[:, issues - 1] - sums[:, issues - 1 - SCALE_HOURS]).round(2) + 4 * PRIOR_HOURS
    scale = (recent[0] / recent[1])[..., None]
    scaled_ms = scale * model_ms

    def past_error_ms(hours_back: np.ndarray) -> np.ndarray:
        rows = issues[:, None] - hours_back
        return measured_ms[rows].swapaxes(1, 2) - scale * then_ms[rows].swapaxes(1, 2)

    last_ms, age = (part[issues - 1, :, None] for part in carry_forward(measured_ms))
    lead = np.arange(1, leads + 1)
    # The newest run counts for the last hour, since it is the one that goes on.
    error_ms = last_ms - np.where(
        np.isnan(scaled_ms[..., :1]), scale * then_ms[issues - 1, :, None], scaled_ms[..., :1]
    )
    fading = np.exp(-(lead + age) / FADING_HOURS) * ~np.isnan(error_ms)
    # The station's own daily course: the error at that time of day, over the last two weeks.
    days = [np.nan_to_num(past_error_ms(24 * day + 24 - np.arange(24))) for day in range(SCALE_HOURS // 24)]
    daily_ms = np.mean(days, axis=0)
    daily_ms = (2 * daily_ms + np.roll(daily_ms, 1, -1) + np.roll(daily_ms, -1, -1)) / 4
    course_ms = daily_ms[..., (lead - 1) % 24] - fading * daily_ms[..., -1:]
    middle_ms = scaled_ms[..., 1:-1]
    rule_ms = np.maximum(middle_ms + np.nan_to_num(error_ms) * fading + 0.7 * course_ms, 0)
    half_ms = (0.6 + 0.17 * rule_ms) * np.sqrt(1 - fading) * (1 + lead / 100) + 0.2 * fading
    own_ms, hour = (
        _padded(own.speed_ms, leads),
        history.time(issues[:, None, None] + lead - 1).astype("datetime64[h]").astype(int),
    )
    signals = {
        "own_forecast_minus_rule": own_ms - rule_ms,
        "measured_minus_rule": last_ms - rule_ms,
        "last_error": error_ms,
        "error_2h_ago": past_error_ms(np.array([2])),
        "error_at_this_time_of_day": course_ms,
        "error_mean_24h": np.mean(days[0], -1, keepdims=True),
        "model_shift_-1h": scaled_ms[..., :-2] - middle_ms,
        "model_shift_+1h": scaled_ms[..., 2:] - middle_ms,
        "unscaled_minus_scaled_model": model_ms[..., 1:-1] - middle_ms,
        "half_band": half_ms,
        "scaled_model": middle_ms,
    }
    context = {
        "log_lead": np.log(lead),
        "fading": fading,
        "lacks_own_forecast": np.isnan(own_ms),
        "lacks_last_error": np.isnan(error_ms),
        "rule": rule_ms,
        "model_spread": spread_ms[..., 1:-1],
        "east": east,
        "north": north,
        "time_of_day_sin": np.sin(hour * np.pi / 12),
        "time_of_day_cos": np.cos(hour * np.pi / 12),
    }
    return Guided(
        Cases.of(rule_ms, half_ms, signals, context, lead, np.isnan(error_ms)),
        direction_from(east, north) % 360,
    )


def blended(own: Forecast, guidance: Guided, correction: Arrays | None) -> Forecast:
    """The guided forecast where there is guidance, and `own` elsewhere."""
    middle, below, above = corrected(guidance.cases, correction)
    parts = (middle.clip(0), guidance.direction_deg, (middle - below).clip(0), (middle + above).clip(0))
    fallback = [_padded(part, middle.shape[2]) for part in own]
    # A model without directions leaves the last forecast one standing.
    fallback[1][..., LEADS:] = own.direction_deg[..., -1:]
    return Forecast(
        *(np.where(np.isnan(part), other, part) for part, other in zip(parts, fallback, strict=True))
    )


def _padded(values: np.ndarray, leads: int) -> np.ndarray:
    return np.pad(
        values[..., :leads], [(0, 0), (0, 0), (0, max(0, leads - values.shape[2]))], constant_values=np.nan
    )


def _weights(runs: Runs, history: History) -> tuple[np.ndarray, np.ndarray]:
    """Stations x 3: the nearest points and their weights, 1 / distance³. A point at the station outweighs
    all.
    """
    points = runs.points
    apart_km = distance_km(
        history.latitude[:, None], history.longitude[:, None], points.latitude, points.longitude
    )
    nearest = np.argsort(apart_km, axis=1, kind="stable")[:, :NEIGHBOURS]
    near_km = np.take_along_axis(apart_km, nearest, axis=1)
    return nearest, (near_km <= REACH_KM) / np.maximum(near_km, 1) ** 3


def _at_stations(weights: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> np.ndarray:
    near = values[weights[0]]
    weight = weights[1][..., None, None] * ~np.isnan(near)
    with np.errstate(invalid="ignore"):
        return (weight * np.nan_to_num(near)).sum(axis=1) / weight.sum(axis=1)
