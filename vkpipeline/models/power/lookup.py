"""Read power off tabulated curves, for whole arrays."""

import numpy as np

from vkpipeline.models.compiled import compiled
from vkpipeline.models.pairs import fetch_pairs
from vkpipeline.models.power.curves import SPEEDS_MS

_POINTS_PER_MS = np.float32((len(SPEEDS_MS) - 1) / SPEEDS_MS[-1])


@compiled(nogil=True, error_model="numpy")
def curve_power_kw(
    speed_ms: np.ndarray, curves: np.ndarray, curve_index: np.ndarray, scale_kw: np.ndarray
) -> np.ndarray:
    """Look up the power at each speed (turbines x times) on each turbine's curve, times its `scale_kw`.

    `curves` is curves x `SPEEDS_MS`, and is interpolated linearly. `curve_index` is each turbine's row. A
    missing speed gives NaN; one beyond the table gives the table's last value.
    """
    power_kw, times = np.empty(speed_ms.shape, np.float32), speed_ms.shape[1]
    last, zero = np.float32(curves.shape[1] - 1.001), np.float32(0)
    below, ends = np.empty(times, np.uint32), np.empty(2 * times, np.float32)
    # Three loops, so that the compiler can vectorise the two around the lookup.
    for turbine in range(speed_ms.shape[0]):
        curve, scale = curves[curve_index[turbine]], np.float32(scale_kw[turbine])
        speeds, result = speed_ms[turbine], power_kw[turbine]
        for time in range(times):
            position = speeds[time] * _POINTS_PER_MS
            position = last if position > last else position
            point = np.int32(position if position > zero else zero)
            below[time] = point
            result[time] = position - np.float32(point) if position >= zero else np.float32(np.nan)
        fetch_pairs(curve, below, ends)
        for time in range(times):
            low, high = ends[2 * time], ends[2 * time + 1]
            result[time] = (low + result[time] * (high - low)) * scale
    return power_kw


@compiled(nogil=True, error_model="numpy")
def rounded_power_kw(power_kw: np.ndarray, rated_kw: np.ndarray) -> np.ndarray:
    """Round power (turbines x hours) to 0.1 kW and cap it at the rating. Rounding halves disk use."""
    rounded_kw, ten = np.empty(power_kw.shape, power_kw.dtype), np.float32(10)
    for turbine in range(power_kw.shape[0]):
        powers, result, most_kw = power_kw[turbine], rounded_kw[turbine], np.float32(rated_kw[turbine])
        for time in range(len(powers)):
            value_kw = np.rint(powers[time] * ten) / ten
            result[time] = most_kw if value_kw > most_kw else value_kw
    return rounded_kw
