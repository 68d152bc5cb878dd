"""A power curve for a turbine of which only the rating and the rotor are known."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from vkpipeline.models.power.curves import SPEEDS_MS, STANDARD_DENSITY_KG_M3, USUAL_CUT_OUT_MS

CUT_IN_MS = 3.0
_NORMAL_QUANTILES = ndtri((np.arange(41) + 0.5) / 41)


class Shape(NamedTuple):
    """The parameters of a generic power curve: Cp, an idle loss as a share of the rating, and a speed spread.

    `speed_spread` is the wind's relative standard deviation, which rounds the curve's knee. The defaults are
    fitted to windpowerlib's curves by `python -m benchmarks.models.curves`.
    """

    power_coefficient: float = 0.451
    idle_loss: float = 0.009
    speed_spread: float = 0.105


FITTED = Shape()


def parametric_curves(specific_power_w_m2: ArrayLike, shape: Shape = FITTED) -> np.ndarray:
    """Power as a fraction of the rating: a row on `SPEEDS_MS` for each specific power S (rating / area).

    In steady wind u the fraction is clip(Cp rho u^3 / (2 S) - loss, 0, 1). It is averaged over
    u ~ Normal(v, spread v), which rounds the knee as turbulence does in a measured curve, and is zero
    below 3 and above 25 m/s.
    """
    specific = np.atleast_1d(np.asarray(specific_power_w_m2, float))
    steady_ms = SPEEDS_MS[:, None] * (1 + shape.speed_spread * _NORMAL_QUANTILES)
    captured_w_m2 = shape.power_coefficient * STANDARD_DENSITY_KG_M3 / 2 * steady_ms**3
    fraction = np.clip(captured_w_m2 / specific[:, None, None] - shape.idle_loss, 0, 1).mean(axis=-1)
    return fraction * ((SPEEDS_MS >= CUT_IN_MS) & (SPEEDS_MS <= USUAL_CUT_OUT_MS))
