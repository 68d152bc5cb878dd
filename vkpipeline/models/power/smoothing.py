"""Adapt power curves to an hour's estimated mean wind, around which the true wind scatters."""

import numpy as np

from vkpipeline.models.power.curves import SPEEDS_MS

# A spread that kept growing would blur the cut-out into the plateau, and cap the peak.
FULL_SPREAD_AT_MS = 10.0


def smoothed_curves(curves: np.ndarray, spread: float) -> np.ndarray:
    """Smooth curves (curves x `SPEEDS_MS`): at speed v, average over Normal(v, spread x min(v, 10 m/s))."""
    if not spread:
        return curves
    deviation_ms = np.maximum(spread * np.minimum(SPEEDS_MS, FULL_SPREAD_AT_MS), 1e-3)
    weight = np.exp(-0.5 * ((SPEEDS_MS[:, None] - SPEEDS_MS) / deviation_ms) ** 2)
    return np.minimum(curves @ (weight / weight.sum(axis=0)), 1).astype(np.float32)


def with_storm_ramp(curves: np.ndarray, ramp_ms: float) -> np.ndarray:
    """Extend curves (curves x `SPEEDS_MS`) past their cut-out, falling linearly to zero over `ramp_ms`.

    Many turbines ramp down in a storm. A curve that already ramps down gains next to nothing.
    """
    if not ramp_ms:
        return curves
    last = len(SPEEDS_MS) - 1 - (curves[:, ::-1] > 0).argmax(axis=1)
    beyond_ms = SPEEDS_MS - SPEEDS_MS[last, None]
    ramp = curves[np.arange(len(curves)), last, None] * np.clip(1 - beyond_ms / ramp_ms, 0, 1)
    return np.where(beyond_ms > 0, ramp, curves).astype(np.float32)
