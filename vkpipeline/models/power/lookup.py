"""Read power off tabulated curves, for whole arrays."""

import numpy as np

from vkpipeline.models.compiled import compiled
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
    power_kw = np.empty(speed_ms.shape, np.float32)
    last = np.float32(curves.shape[1] - 1.001)
    for turbine in range(speed_ms.shape[0]):
        curve, scale = curves[curve_index[turbine]], np.float32(scale_kw[turbine])
        for time in range(speed_ms.shape[1]):
            position = speed_ms[turbine, time] * _POINTS_PER_MS
            if position >= 0:
                position = min(position, last)
                below = np.uint32(position)
                rise = curve[below + np.uint32(1)] - curve[below]
                power_kw[turbine, time] = (curve[below] + (position - np.float32(below)) * rise) * scale
            else:
                power_kw[turbine, time] = np.nan
    return power_kw
