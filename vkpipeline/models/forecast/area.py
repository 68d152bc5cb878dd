"""Correct the area's power forecast towards measured generation. Power is a share of capacity, or kW."""

from typing import NamedTuple

import numpy as np

from vkpipeline.models.estimate_band import error_shape
from vkpipeline.models.forecast.corrector import Cases, Corrected, needed_widening

# Hours before the issue that the features look back over.
PAST_HOURS = 48
# An older measurement says little of the present error, and is not used for it.
MAX_AGE_HOURS = 12
# The last known error fades by 1/e in this many hours.
FADING_HOURS = 6.0
# Weight of the day-ahead forecast, where it is known. The power from the weather has the rest.
DAY_AHEAD_SHARE = 0.85
# The wind near the ground is usually about this share of the wind at the hubs.
USUAL_GROUND_SHARE = 0.7
# Hours of past errors that rescale the band.
RECENT_HOURS = 21 * 24
# Weight of the prior that the band needs no rescaling, as a number of past errors.
PRIOR_MISSES = 48


class AreaSeries(NamedTuple):
    """The inputs for correcting a region's power forecast, as issue times x hours; NaN if not yet known.

    Powers are shares of capacity. `weather` (the power computed from the weather) and `day_ahead` (the
    published day-ahead forecast) run from 48 hours before the issue to the last lead. `measured` covers the
    past hours alone, and the others cover the leads. `weather_half` is half the width of the P10-P90 band of
    `weather`. `wind` has the fleet's mean speeds and the components of its direction.
    """

    weather: np.ndarray
    day_ahead: np.ndarray
    measured: np.ndarray
    weather_half: np.ndarray
    hours: np.ndarray
    price_eur_mwh: np.ndarray
    wind: dict[str, np.ndarray]

    @property
    def has_measured(self) -> np.ndarray:
        """For each issue time (as a column), whether generation was measured in the 12 hours before."""
        return ~np.isnan(self.measured[:, -MAX_AGE_HOURS:]).all(axis=1, keepdims=True)


def area_cases(series: AreaSeries, estimate_spread: float) -> Cases:
    """Compute a region's baseline power forecast and the features for correcting it, as issue times x leads.

    The baseline is a weighted mean of two forecasts in `series`: the power computed from the weather, and the
    published day-ahead forecast. That mean's last measured error is added, fading with the lead.
    `estimate_spread` scales the part of the P10-P90 band that remains even if the weather is known.
    """
    (past, ahead), (past_day, day) = (
        np.hsplit(part, [PAST_HOURS]) for part in (series.weather, series.day_ahead)
    )
    age = np.argmax(~np.isnan(series.measured[:, ::-1]), axis=1)[:, None]
    has_measured = series.has_measured

    def last(values: np.ndarray, back: int = 0) -> np.ndarray:
        """Return `values` at `back` hours before each issue's newest measurement; NaN if that is too old."""
        found = np.take_along_axis(values, np.maximum(PAST_HOURS - 1 - age - back, 0), axis=1)
        return np.where(has_measured, found, np.nan)

    now, off_weather, off_day = last(series.measured), series.measured - past, series.measured - past_day
    lead = np.arange(1, ahead.shape[1] + 1)
    reach = lead + age * has_measured
    share = DAY_AHEAD_SHARE * ~np.isnan(day)
    guide = ahead + share * np.nan_to_num(day - ahead)
    error = (1 - share) * np.nan_to_num(last(off_weather)) + share * np.nan_to_num(last(off_day))
    fading = np.exp(-reach / FADING_HOURS) * has_measured
    rule = np.clip(guide + fading * error, 0, 1)
    own_half = estimate_spread * error_shape(rule)
    half = np.hypot(series.weather_half * (1 - share), own_half * (1 - 0.4 * share)) * np.sqrt(
        1 - 0.95 * fading**2
    )

    # Beyond the end of the day-ahead forecast, use its last difference from the weather's power.
    newest = np.maximum.accumulate(np.where(np.isnan(day), 0, lead - 1), axis=1)
    departure = np.where(np.isnan(day), np.take_along_axis(day - ahead, newest, axis=1), 0)
    growth = np.sqrt((guide + 0.02) / (now + 0.02)).clip(0, 3) - 1
    errors, same_hour = {"weather": off_weather, "day_ahead": off_day}, (lead - 1) % 24
    signals = {
        "weather_minus_rule": ahead - rule,
        "day_ahead_minus_rule": day - rule,
        "measured_minus_rule": now - rule,
        "last_day_ahead_departure": departure,
        "weather_mean_12h_minus_weather": _mean(ahead[:, :12]) - ahead,
    }
    for name, part in {"measured": series.measured, "day_ahead_error": off_day}.items():
        signals |= {f"{name}_change_{back}h_ago": last(part, back) - last(part, back + 1) for back in (0, 1)}
    for name, back in (("weather", 0), ("weather", 1), ("day_ahead", 0), ("day_ahead", 3)):
        signals[f"{name}_error_{back}h_ago"] = last(errors[name], back)
    for name, part in errors.items():
        signals |= {f"{name}_error_mean_{hours}h": _mean(part[:, -hours:]) for hours in (6, PAST_HOURS)}
    signals |= {
        f"weather_shift_{by:+}h": _shifted(series.weather, by) - ahead for by in (-4, -3, -2, -1, 1, 2, 3, 4)
    }
    signals |= {f"day_ahead_shift_{by:+}h": _shifted(series.day_ahead, by) - day for by in (-1, 1)}
    # Errors grow with the level of power, and recur at the same time of day.
    signals |= {f"{name}_error_growth": last(part) * growth for name, part in reversed(errors.items())}
    signals["day_ahead_relative_error"] = _mean(off_day) / (_mean(past_day) + 0.02) * day
    signals["weather_relative_error"] = _mean(off_weather) / (_mean(past) + 0.02) * ahead
    for name, part in reversed(errors.items()):
        signals[f"{name}_error_at_this_time_of_day"] = (part[:, same_hour] + part[:, 24 + same_hour]) / 2
    angle = series.hours.astype("datetime64[h]").astype(int) * np.pi / 12
    # An error of the wind's speed that depends on the situation counts most where the power curve is steep.
    steepness = np.sqrt(np.clip(ahead * (1 - ahead), 0, 1)) / 2
    situation = {name: part for name, part in series.wind.items() if not name.endswith("_ms")} | {
        "weather": ahead,
        "time_of_day_sin": np.sin(angle),
        "time_of_day_cos": np.cos(angle),
        "shear": series.wind["ground_ms"] / np.maximum(series.wind["hub_ms"], 0.5) - USUAL_GROUND_SHARE,
    }
    signals["steepness"] = steepness
    signals |= {f"steepness_times_{name}": steepness * part for name, part in situation.items()}
    context = {
        "log_hours_since_measured": np.log(reach),
        "fading": fading,
        "lead": lead / 12,
        "lacks_measured": ~has_measured,
        "lacks_day_ahead": np.isnan(day),
        "time_past_day_ahead": (lead - 1 - newest) * np.isnan(day) / 12,
        "rule": rule,
        "root_of_rule": np.sqrt(rule),
        "weather": ahead,
        "measured": now,
        "measured_volatility": np.sqrt(_mean(np.abs(np.diff(series.measured[:, -7:])))),
        "size_of_last_error": np.abs(error),
        "size_of_day_ahead_departure": np.abs(np.nan_to_num(day - ahead)),
        "price_is_negative": series.price_eur_mwh < 0,
        "time_of_day_sin": np.sin(angle),
        "time_of_day_cos": np.cos(angle),
        **series.wind,
    }
    return Cases.of(rule, half, signals, context, reach, np.isnan(day))


def recent_widening(
    past: Corrected, outcome: np.ndarray, known_at: np.ndarray, issued_at: np.ndarray
) -> np.ndarray:
    """Return the factor on a P10-P90 band that would have held 80 % of the last 3 weeks' outcomes.

    There is one factor for each time in `issued_at`. `past` holds earlier forecasts of one lead, sorted by
    `known_at`, the time when their `outcome` became known. With few outcomes the factor stays near 1.
    """
    needed = needed_widening(past, outcome)
    firsts, ends = (
        np.searchsorted(known_at, times, "right")
        for times in (issued_at - np.timedelta64(RECENT_HOURS, "h"), issued_at)
    )
    factors = np.ones(len(issued_at))
    for index, (first, end) in enumerate(zip(firsts, ends, strict=True)):
        if count := end - first:
            found = np.partition(needed[first:end], int(0.8 * count))[int(0.8 * count)]
            factors[index] = np.clip(found, 0.2, 5) ** (count / (count + PRIOR_MISSES))
    return factors


def odds_scaled(share: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Return the share whose odds, s / (1 - s), are `factor` times those of `share`. It stays in [0, 1]."""
    return factor * share / (1 + (factor - 1) * share)


def odds(share: np.ndarray) -> np.ndarray:
    """Return the odds s / (1 - s) of `share`, which is clipped so that they are finite and above zero."""
    share = np.clip(share, 1e-3, 1 - 1e-3)
    return share / (1 - share)


def spread_over(power_kw: np.ndarray, rated_kw: np.ndarray, total_kw: np.ndarray) -> np.ndarray:
    """Rescale `power_kw` (turbines x columns) so that each column sums to `total_kw`.

    The odds of every turbine's share of its rating are scaled by the same factor, so none exceeds `rated_kw`.
    """
    rated = np.where(np.isnan(power_kw), 0, rated_kw[:, None]).astype(np.float32)
    share = np.nan_to_num(power_kw / rated_kw[:, None]).clip(1e-4, 1 - 1e-4).astype(np.float32)
    capacity_kw = np.maximum(rated.sum(axis=0, dtype=float), 1e-9)
    for _ in range(4):
        reached = (rated * share).sum(axis=0, dtype=float) / capacity_kw
        share = odds_scaled(share, (odds(total_kw / capacity_kw) / odds(reached)).astype(np.float32))
    # Close the small remaining gap: scale the power down, or add a share of the headroom up to rated power.
    reached_kw = (rated * share).sum(axis=0, dtype=float)
    down = np.minimum(total_kw / np.maximum(reached_kw, 1e-9), 1)
    up = np.maximum(total_kw - reached_kw, 0) / np.maximum(capacity_kw - reached_kw, 1e-9)
    return np.where(np.isnan(power_kw), np.nan, rated * (share * down + (1 - share) * up)).astype(np.float32)


def _mean(values: np.ndarray) -> np.ndarray:
    """Return each row's mean as a column, ignoring NaN. A row without values gives 0."""
    return np.nansum(values, axis=1, keepdims=True) / np.maximum(
        (~np.isnan(values)).sum(axis=1, keepdims=True), 1
    )


def _shifted(values: np.ndarray, hours: int) -> np.ndarray:
    """Return the values at each forecast hour plus `hours` (which may be negative), as issue times x leads.

    Each row of `values` runs from 48 hours before its issue time to the last lead. Beyond that the result is
    NaN.
    """
    padded = np.pad(values, [(0, 0), (0, max(hours, 0))], constant_values=np.nan)
    return padded[:, PAST_HOURS + hours : values.shape[1] + hours]
