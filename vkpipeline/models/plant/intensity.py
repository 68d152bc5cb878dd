"""Derive each hour's mean, standard deviation and gust at the hub. Hourly arrays have NaN in gaps."""

import math
from typing import NamedTuple

import numpy as np

from vkpipeline.models.turbulence.model import Conditions

# The number of standard deviations by which an hour's gust exceeds its mean, as measured on a mast at 80 m.
PEAK_FACTOR = 2.8
# The same for the `published` preset, after Ishizaki.
PUBLISHED_PEAK_FACTOR = 0.5 * math.log(3600 / 3)
# The share of an hour's variance that is slower than turbulence: the trend and the mesoscale band.
SLOW_SHARE = 0.25
IEC_INTENSITY = {"A+": 0.18, "A": 0.16, "B": 0.14, "C": 0.12}


class Hours(NamedTuple):
    """Each hour's mean speed, standard deviation and gust at the hub, which a simulated wind must match.

    `gust_ms` is NaN where no gust is to be matched. `slow_share` is the share of the variance that is slower
    than turbulence.
    """

    speed_ms: np.ndarray
    sigma_ms: np.ndarray
    gust_ms: np.ndarray
    slow_share: float


def sheared(
    speed_ms: np.ndarray, height_m: float, hub_height_m: float, shear: np.ndarray | float
) -> np.ndarray:
    """The speed in m/s at the hub, by the power law u (hub height / height)^shear."""
    return speed_ms * (hub_height_m / height_m) ** shear


def from_gusts(
    speed_ms: np.ndarray,
    gust_ms: np.ndarray,
    height_m: float,
    hub_height_m: float,
    shear: np.ndarray | float,
    *,
    published: bool = False,
) -> Hours:
    """Return each hour's mean speed, σ and gust at the hub, from its mean and gust at `height_m`.

    The mean follows the power law with the exponent `shear`. The turbulence intensity is TI = (gust / mean -
    1) / peak factor, and by the log law 1 / TI grows by ln(hub / height). An hour without a gust above its
    mean gets the σ that is usual in the other hours, or else over open land. If `published`, a procedure from
    the literature is followed: it uses Ishizaki's peak factor, treats no variance as slower than turbulence,
    and returns NaN gusts.
    """
    peak_factor = PUBLISHED_PEAK_FACTOR if published else PEAK_FACTOR
    sigma_ms = np.where(gust_ms > speed_ms, gust_ms - speed_ms, np.nan) / peak_factor
    known = np.isfinite(sigma_ms)
    usual_ms = Conditions(speed_ms, None, height_m, 0, False).usual_sigma_ms / math.sqrt(1 - SLOW_SHARE)
    exposure = np.median((sigma_ms / usual_ms)[known]) if known.any() else 1.0
    inverse = speed_ms / np.where(known, sigma_ms, exposure * usual_ms)
    inverse = np.maximum(inverse + math.log(hub_height_m / height_m), inverse / 2)
    hub_ms = sheared(speed_ms, height_m, hub_height_m, shear)
    sigma_ms = hub_ms / np.maximum(inverse, 1e-9)
    if published:
        return Hours(hub_ms, sigma_ms, np.full_like(hub_ms, np.nan), 0.0)
    return Hours(hub_ms, sigma_ms, np.where(known, hub_ms + peak_factor * sigma_ms, np.nan), SLOW_SHARE)


def from_class(hub_ms: np.ndarray, turbulence_class: str) -> Hours:
    """Return the hourly mean speeds `hub_ms` with the σ of the normal turbulence model of IEC 61400-1.

    σ = I (0.75 u + 5.6 m/s), where I is the reference intensity of `turbulence_class`: "A+", "A", "B" or "C".
    That is a design value, above most sites' mean. The result's gusts are NaN.
    """
    sigma_ms = IEC_INTENSITY[turbulence_class] * (0.75 * hub_ms + 5.6)
    return Hours(hub_ms, sigma_ms, np.full_like(hub_ms, np.nan), 0.0)
