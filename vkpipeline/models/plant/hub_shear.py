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
    """The power law's exponent in each hour at a latitude and longitude, by the default method.

    It is that between the two levels where `speed_10m_ms` is not NaN, and else follows sun and wind.
    """
    shear = Shear(MethodSettings(), np.array(place[:1]), np.array(place[1:]), hours)
    modelled = shear.exponent(shear.down_to_10m(speed_ms[None], np.array([[height_m]])))[0]
    if height_m <= 2 * REFERENCE_HEIGHT_M:
        return modelled
    measured = two_level_exponent(speed_10m_ms, speed_ms, height_m / REFERENCE_HEIGHT_M)
    return np.where(np.isnan(measured), modelled, measured)
