"""The linear correction of Michos et al. (2024): measured = gain * solved + offset."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Correction:
    """A fitted line from solved to measured speeds, and the corrected `speed_ms` at each point.

    At a measured point, the speed comes from a fit to the other points alone.
    """

    gain: float
    offset_ms: float
    speed_ms: np.ndarray


def correct(solved_ms: np.ndarray, measured_ms: np.ndarray) -> Correction:
    """Fit measured = gain x solved + offset over the points, and return the line and the corrected speeds.

    `solved_ms` are the flow model's speeds, and `measured_ms` is NaN where a point has no measurement.
    """
    known = np.flatnonzero(~np.isnan(measured_ms))
    gain, offset_ms = _line(solved_ms[known], measured_ms[known])
    speed_ms = gain * solved_ms + offset_ms
    for point in known:
        others = known[known != point]
        speed_ms[point] = np.polyval(_line(solved_ms[others], measured_ms[others]), solved_ms[point])
    return Correction(gain, offset_ms, np.maximum(speed_ms, 0))


def _line(solved_ms: np.ndarray, measured_ms: np.ndarray) -> tuple[float, float]:
    # Speeds that are all but equal tell no slope.
    gain = np.polyfit(solved_ms, measured_ms, 1)[0] if solved_ms.std() > 0.01 * solved_ms.mean() else 1.0
    return float(gain), float(np.mean(measured_ms - gain * solved_ms))
