"""Curves for an hour's estimated wind, which the true wind scatters around."""

import numpy as np

from vkpipeline.models.power.curves import SPEEDS_MS

# A spread that kept growing would blur the cut-out into the plateau, and cap the peak.
FULL_SPREAD_AT_MS = 10.0


def smoothed_curves(curves: np.ndarray, spread: float) -> np.ndarray:
    """Curves x `SPEEDS_MS`: at each speed v, the curve's mean over Normal(v, spread x min(v, 10 m/s))."""
    if not spread:
        return curves
    deviation_ms = np.maximum(spread * np.minimum(SPEEDS_MS, FULL_SPREAD_AT_MS), 1e-3)
    weight = np.exp(-0.5 * ((SPEEDS_MS[:, None] - SPEEDS_MS) / deviation_ms) ** 2)
    return np.minimum(curves @ (weight / weight.sum(axis=0)), 1).astype(np.float32)


def with_storm_ramp(curves: np.ndarray, ramp_ms: float) -> np.ndarray:
    """Curves x `SPEEDS_MS` that fall linearly to zero over `ramp_ms` above their last producing speed.

    Many machines ramp down in a storm. A curve that has ramped down by itself gains next to nothing.
    """
    if not ramp_ms:
        return curves
    last = len(SPEEDS_MS) - 1 - (curves[:, ::-1] > 0).argmax(axis=1)
    beyond_ms = SPEEDS_MS - SPEEDS_MS[last, None]
    ramp = curves[np.arange(len(curves)), last, None] * np.clip(1 - beyond_ms / ramp_ms, 0, 1)
    return np.where(beyond_ms > 0, ramp, curves).astype(np.float32)
