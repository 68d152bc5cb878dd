"""Power in each minute, in agreement with the hourly estimate."""

from collections.abc import Callable

import numpy as np

from vkpipeline.models.turbulence import hours

# Beyond this, a correction would bend the curve out of shape.
_MOST_BEND = 0.6


def minute_power_kw(
    speed_ms: np.ndarray,
    rotor_ratio: np.ndarray,
    hourly_kw: np.ndarray,
    rated_kw: np.ndarray,
    curve_kw: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Turbines x hours x steps, between 0 and the rating; each hour averages to `hourly_kw`.

    `rotor_ratio` turns hub speed into the speed to read off `curve_kw`, and starts an hour earlier.

    The hourly estimate uses a smoothed curve, so the minutes' own mean differs a little. That is made up
    on the slope of the curve, where it leaves standstill and rated power as they are. It fades in from the
    hour before, so a fleet's sum has no step at the hour. An hour therefore depends on the one before it.
    """
    turbines, count, steps = speed_ms.shape
    ratio = hours.level_knots(rotor_ratio, causal=True).part(slice(None), slice(1, None))
    rotor_ms = speed_ms * hours.plateaus(ratio, steps)
    power_kw = curve_kw(rotor_ms.reshape(turbines, -1)).reshape(speed_ms.shape)
    rating_kw = rated_kw.astype(np.float32)[:, None]
    slope_kw = power_kw * (1 - power_kw / rating_kw[..., None])
    bend = (hourly_kw - power_kw.mean(axis=-1)) / (slope_kw.mean(axis=-1) + rating_kw / 2000)
    bend = np.clip(bend, -_MOST_BEND, _MOST_BEND)
    knots = hours.Knots(hours.filled(hours.shifted(bend, 1), bend), bend, bend)
    power_kw += slope_kw * hours.parabolas(knots, steps)
    ceiling_kw = np.fmax(rating_kw, hourly_kw)
    rows = hours.bounded(power_kw.reshape(-1, steps), hourly_kw.ravel(), ceiling_kw.ravel())
    return rows.reshape(turbines, count, steps)
