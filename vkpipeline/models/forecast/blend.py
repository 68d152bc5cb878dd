"""Forecast a station's wind from a weather model: scaled to the station, plus the fading present error."""

from typing import NamedTuple

import numpy as np

from vkpipeline.common.geo import distance_km
from vkpipeline.models.forecast.corrector import Cases, corrected
from vkpipeline.models.forecast.guidance import Runs
from vkpipeline.models.forecast.series import LEADS, Arrays, Forecast, History, carry_forward
from vkpipeline.models.wind.weather import components, direction_from

# The model's wind is scaled by the ratio of measured to modelled wind over this many past hours.
SCALE_HOURS = 14 * 24
# Weight of the prior that this ratio is 1, in hours of a 4 m/s wind.
PRIOR_HOURS = 12
# The model's last known error fades by 1/e in this many hours.
FADING_HOURS = 3.0
# A point of the model that is further than this from a station is not used for that station.
REACH_KM = 100.0
# The model's wind at a station is interpolated from this many points.
NEIGHBOURS = 3


class Guided(NamedTuple):
    """The stations' uncorrected forecast from a weather model, in arrays of issues x stations x leads.

    `cases` holds the speed, NaN where the model has none, and the features for its correction.
    """

    cases: Cases
    direction_deg: np.ndarray


def guided(runs: Runs, history: History, issues: np.ndarray, own: Forecast, leads: int) -> Guided:
    """Forecast the stations' wind from the weather model's `runs`, and build the features for correcting it.

    The speed is the model's wind, scaled to the station's recent mean. Added to it are the last measured
    error, fading with the lead, and a part of the usual error at that time of day. `issues` are the rows of
    `history` at which forecasts start, each with two weeks of rows before it. `own`, a forecast from the
    stations' measurements alone, serves as a feature. `leads` is the number of hours to forecast.
    """
    weights = _weights(runs, history)
    ahead = runs.as_of(history.time(issues), -1, leads + 2)
    model_ms, spread_ms = (
        _at_stations(weights, part).swapaxes(0, 1) for part in (ahead.at_10m(), ahead.spread_ms)
    )
    east, north = (
        _at_stations(weights, part).swapaxes(0, 1)[..., 1:-1] for part in components(1.0, ahead.direction_deg)
    )
    measured_ms = history.speed_ms[: issues[-1]].astype(np.float64)
    past = runs.as_of(history.time(np.arange(issues[-1]) + 1), -1, 1)
    then_ms = _at_stations(weights, past.at_10m())[..., 0].T
    paired = ~np.isnan(measured_ms + then_ms)
    sums = np.cumsum(np.where(paired, [measured_ms, then_ms], 0).round(2), axis=1)
    recent = (sums[:, issues - 1] - sums[:, issues - 1 - SCALE_HOURS]).round(2) + 4 * PRIOR_HOURS
    scale = (recent[0] / recent[1])[..., None]
    scaled_ms = scale * model_ms

    def past_error_ms(hours_back: np.ndarray) -> np.ndarray:
        """Return the measured wind less the weather model's, `hours_back` hours before each forecast's issue.

        The model's wind is first scaled to the station's recent mean. The result is issues x stations x
        `hours_back`.
        """
        rows = issues[:, None] - hours_back
        return measured_ms[rows].swapaxes(1, 2) - scale * then_ms[rows].swapaxes(1, 2)

    last_ms, age = (part[issues - 1, :, None] for part in carry_forward(measured_ms))
    lead = np.arange(1, leads + 1)
    # Take the last hour's error against the newest run if possible, as the forecast continues that run.
    error_ms = last_ms - np.where(
        np.isnan(scaled_ms[..., :1]), scale * then_ms[issues - 1, :, None], scaled_ms[..., :1]
    )
    fading = np.exp(-(lead + age) / FADING_HOURS) * ~np.isnan(error_ms)
    # The station's own daily cycle: the mean error at each time of day over the last two weeks.
    days = [np.nan_to_num(past_error_ms(24 * day + 24 - np.arange(24))) for day in range(SCALE_HOURS // 24)]
    daily_ms = np.mean(days, axis=0)
    daily_ms = (2 * daily_ms + np.roll(daily_ms, 1, -1) + np.roll(daily_ms, -1, -1)) / 4
    course_ms = daily_ms[..., (lead - 1) % 24] - fading * daily_ms[..., -1:]
    middle_ms = scaled_ms[..., 1:-1]
    rule_ms = np.maximum(middle_ms + np.nan_to_num(error_ms) * fading + 0.7 * course_ms, 0)
    half_ms = (0.6 + 0.17 * rule_ms) * np.sqrt(1 - fading) * (1 + lead / 100) + 0.2 * fading
    own_ms = _padded(own.speed_ms, leads)
    hour = history.time(issues[:, None, None] + lead - 1).astype("datetime64[h]").astype(int)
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
    """Return the stations' wind forecast from a weather model (`guidance`), after a trained correction.

    `correction` holds the trained weights, or is None for no correction. Where the weather model has no
    value, `own` fills in: the forecast from the stations' measurements alone.
    """
    middle, below, above = corrected(guidance.cases, correction)
    parts = (middle.clip(0), guidance.direction_deg, (middle - below).clip(0), (middle + above).clip(0))
    fallback = [_padded(part, middle.shape[2]) for part in own]
    # If the weather model has no direction, later leads keep the last direction of `own`.
    fallback[1][..., LEADS:] = own.direction_deg[..., -1:]
    return Forecast(
        *(np.where(np.isnan(part), other, part) for part, other in zip(parts, fallback, strict=True))
    )


def _padded(values: np.ndarray, leads: int) -> np.ndarray:
    """Cut `values` (issues x stations x leads) to `leads` leads, or pad them with NaN to that length."""
    return np.pad(
        values[..., :leads], [(0, 0), (0, 0), (0, max(0, leads - values.shape[2]))], constant_values=np.nan
    )


def _weights(runs: Runs, history: History) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices and weights of each station's 3 nearest weather model points, both as stations x 3.

    The weight is 1 / distance³, so a point at the station outweighs all others. It is 0 beyond 100 km.
    """
    points = runs.points
    apart_km = distance_km(
        history.latitude[:, None], history.longitude[:, None], points.latitude, points.longitude
    )
    nearest = np.argsort(apart_km, axis=1, kind="stable")[:, :NEIGHBOURS]
    near_km = np.take_along_axis(apart_km, nearest, axis=1)
    return nearest, (near_km <= REACH_KM) / np.maximum(near_km, 1) ** 3


def _at_stations(weights: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> np.ndarray:
    """Interpolate `values` (model points x issue times x hours) to the stations, skipping NaN.

    `weights` is a pair of arrays of stations x neighbours: the points' indices, and their weights.
    """
    near = values[weights[0]]
    weight = weights[1][..., None, None] * ~np.isnan(near)
    with np.errstate(invalid="ignore"):
        return (weight * np.nan_to_num(near)).sum(axis=1) / weight.sum(axis=1)
