"""Power in each minute, in agreement with the hourly estimate."""

from collections.abc import Callable

import numpy as np

from vkpipeline.models.turbulence import hours

# The largest correction along the power curve's slope. A larger one would distort the curve.
_MOST_BEND = 0.6
# The wind strays furthest from the hour's mean at the hour's ends, so the curve's curvature adds most
# power there, at all turbines at once. This share of what it adds on average is moved to the middle.
_END_SHARE = 0.15


def minute_power_kw(
    speed_ms: np.ndarray,
    rotor_ratio: np.ndarray,
    hourly_kw: np.ndarray,
    rated_kw: np.ndarray,
    curve_kw: Callable[[np.ndarray], np.ndarray],
    *,
    even: bool = True,
) -> np.ndarray:
    """Convert simulated hub speeds (turbines x hours x steps) to power that averages to `hourly_kw`.

    The power lies between 0 and the rating. An hour depends on the one before it, so the result leaves out
    the first. `rotor_ratio` is the hourly factor from hub speed to the speed to read off `curve_kw`; it
    starts one hour before `speed_ms`.

    The hourly estimate uses a smoothed curve, so the minutes' own mean differs from it. The difference is
    first made up on the slope of the curve, which leaves standstill and rated power as they are. The rest is
    made up by moving all minutes towards one of those two. Each correction fades in from the hour before, so
    a fleet's sum has no step at the hour. Unless `even`, the hour's ends miss a part of the corrections, and
    the sum has an hourly ripple.
    """
    turbines, _, steps = speed_ms.shape
    ratio = hours.level_knots(rotor_ratio, causal=True).part(slice(None), slice(1, None))
    rotor_ms = speed_ms * hours.plateaus(ratio, steps)
    power_kw = curve_kw(rotor_ms.reshape(turbines, -1)).reshape(speed_ms.shape)
    rating_kw = rated_kw.astype(np.float32)[:, None]
    slope_kw = power_kw * (1 - power_kw / rating_kw[..., None])
    mean_kw, mean_slope_kw = power_kw.mean(axis=-1), slope_kw.mean(axis=-1)

    def bend_for(excess_kw: np.ndarray) -> np.ndarray:
        return np.clip(excess_kw / (mean_slope_kw + rating_kw / 2000), -_MOST_BEND, _MOST_BEND)

    bend = bend_for(hourly_kw - mean_kw)
    end = bend - _END_SHARE * bend_for(mean_kw - curve_kw(rotor_ms.mean(axis=-1))) if even else bend
    bent_kw = hours.parabolas(_joined(bend, end), steps)
    bent_kw *= slope_kw[:, 1:]
    bent_kw += power_kw[:, 1:]
    ceiling_kw = np.fmax(rating_kw, hourly_kw)
    if even:
        _move_to_limits(bent_kw, mean_kw + bend * mean_slope_kw, hourly_kw, ceiling_kw)
    rows = hours.bounded(bent_kw.reshape(-1, steps), hourly_kw[:, 1:].ravel(), ceiling_kw[:, 1:].ravel())
    return rows.reshape(bent_kw.shape)


def _move_to_limits(
    power_kw: np.ndarray, mean_kw: np.ndarray, hourly_kw: np.ndarray, ceiling_kw: np.ndarray
) -> None:
    """Move the minutes' `power_kw` in place towards 0 or `ceiling_kw`, so that hourly means near `hourly_kw`.

    `power_kw` is turbines x hours x steps, and `mean_kw` its present hourly mean. The hourly arrays start one
    hour earlier, as each correction fades in from the hour before.
    """
    lack_kw, steps = hourly_kw - mean_kw, power_kw.shape[-1]
    share = lack_kw / np.maximum(np.where(lack_kw > 0, ceiling_kw - mean_kw, mean_kw), 1e-6)
    kept, gained_kw = 1 - np.abs(share), np.maximum(share, 0) * ceiling_kw
    power_kw *= hours.parabolas(_joined(kept, kept), steps)
    power_kw += hours.parabolas(_joined(gained_kw, gained_kw), steps)


def _joined(mean: np.ndarray, end: np.ndarray) -> hours.Knots:
    """Return the start, mean and end value of each hour but the first, for a curve without jumps.

    `mean` and `end` are each hour's mean and final value, as series x hours. An hour starts at the `end` of
    the hour before, or at its own `end` if that is NaN.
    """
    return hours.Knots(hours.filled(end[:, :-1], end[:, 1:]), mean[:, 1:], end[:, 1:])
