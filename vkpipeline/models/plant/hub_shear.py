"""The exponent that carries one place's hourly wind to another height, as the chain does for a fleet."""

import numpy as np

from vkpipeline.models.wind.shear import Shear, two_level_exponent
from vkpipeline.models.wind.weather import REFERENCE_HEIGHT_M
from vkpipeline.settings.method import MethodSettings

# The one-seventh law, for the papers' procedures and for wind whose place is unknown.
FIXED_EXPONENT = 0.143


def hourly_exponents(
    speed_ms: np.ndarray,
    speed_10m_ms: np.ndarray,
    height_m: float,
    hours: np.ndarray,
    place: tuple[float, float],
) -> np.ndarray:
    """Return the wind shear exponent in each of `hours`, at `place` (latitude, longitude).

    It comes from `speed_ms` at `height_m` and `speed_10m_ms`, if both are known and the height is above 20 m.
    Otherwise it is modelled from the sun, the season and the speed.
    """
    shear = Shear(MethodSettings(), np.array(place[:1]), np.array(place[1:]), hours)
    modelled = shear.exponent(shear.down_to_10m(speed_ms[None], np.array([[height_m]])))[0]
    if height_m <= 2 * REFERENCE_HEIGHT_M:
        return modelled
    measured = two_level_exponent(speed_10m_ms, speed_ms, height_m / REFERENCE_HEIGHT_M)
    return np.where(np.isnan(measured), modelled, measured)
