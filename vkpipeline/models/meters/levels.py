"""Fit each turbine's level, a factor on its hub speed, to its metered energy; and pass levels to neighbours.

The energy of a turbine's month is computed once at each of `FACTORS`, and interpolated between them.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.spatial import cKDTree

FACTORS = np.array([0.55, 0.75, 1.0, 1.25, 1.6])
# A meter that needs a level outside these limits is not of its turbines alone, or they hardly ran.
LEVEL_LIMITS = (0.6, 1.5)
# A reading below this share of what its meter usually reaches had a long stop. One above the inverse is
# faulty.
USUAL_SHARE = 0.6
# With this many meters in a period, what they all miss is put down to the weather data.
COMMON_METERS = 5
# A turbine without a level of its own takes the mean of this many nearest, weighted by 1 / (1 + km)³.
NEIGHBOURS = 48
# The level of all turbines together counts like one more neighbour at this distance.
PRIOR_KM = 30.0
# A neighbour's level counts for no more than this far from that of all, as a natural logarithm.
MOST_BORROWED = 0.15
LONG_STOP, TOO_HIGH, TOO_LOW = "long stop", "too much energy", "too little energy"


class MeterFit(NamedTuple):
    """The result of fitting modelled energy to meter readings, as arrays with one entry per reading.

    `level` is the factor on the wind speed that was fitted for the reading's meter. `reason` says why the
    reading was left out, such as "long stop", and is empty if it was used.
    """

    level: np.ndarray
    reason: np.ndarray


def energy_at(energies: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Interpolate energy to the wind speed factor `level`, from its values at five trial factors.

    The last axis of `energies` runs over those factors, 0.55 to 1.6. `level` broadcasts to the other axes,
    which the result keeps.
    """
    root, total = np.cbrt(energies), 0.0
    for index, factor in enumerate(FACTORS):
        others = np.delete(FACTORS, index)
        total += root[..., index] * np.prod((level[..., None] - others) / (factor - others), axis=-1)
    return np.maximum(total, 0) ** 3


def fit_meters(meter: np.ndarray, period: np.ndarray, metered: np.ndarray, expected: np.ndarray) -> MeterFit:
    """Find for each meter the factor on the wind speed at which its modelled energy equals its readings.

    The arrays have a row per reading: integer codes for its `meter` and `period`, its `metered` energy, and
    the energy `expected` at each of five trial factors. Readings far from their meter's usual ratio, as after
    a long stop, are left out. Returns each reading's factor, and why it was left out, if it was.
    """
    reason = np.where(metered > 0, "", LONG_STOP).astype(object)
    for _ in range(3):
        level = _solved(meter, metered, expected, reason == "")
        ratio = pl.Series(np.where(metered > 0, metered / (energy_at(expected, level) + 1e-9), np.nan))
        rows = pl.DataFrame({"meter": meter, "period": period, "ratio": ratio.fill_nan(None)})
        share = pl.col("ratio")
        common = pl.when(share.count() >= COMMON_METERS).then(share.median()).otherwise(1.0).over("period")
        rows = rows.with_columns(share / common).select(share / share.median().over("meter"))
        usual = rows.to_series().fill_null(0).to_numpy()
        reason = np.select([usual < USUAL_SHARE, usual > 1 / USUAL_SHARE], [LONG_STOP, TOO_HIGH], "").astype(
            object
        )
    level = _solved(meter, metered, expected, reason == "")
    reason[(level < LEVEL_LIMITS[0]) & (metered > 0)] = TOO_LOW
    reason[level > LEVEL_LIMITS[1]] = TOO_HIGH
    return MeterFit(level, reason)


def _solved(meter: np.ndarray, metered: np.ndarray, expected: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return for each reading the wind speed factor at which its meter's modelled and `metered` totals agree.

    `meter` is each reading's meter number, and `expected` its modelled energy at each of five trial factors.
    Only readings in the mask `used` are summed. Solved by bisection.
    """
    wanted = np.bincount(meter, metered * used)
    sums = np.stack([np.bincount(meter, column * used) for column in expected.T], axis=-1)
    low, high = np.full(len(wanted), FACTORS[0]), np.full(len(wanted), FACTORS[-1])
    for _ in range(18):
        middle = (low + high) / 2
        is_low = energy_at(sums, middle) < wanted
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return low[meter]


def from_neighbours(
    places_km: np.ndarray, known_km: np.ndarray, factors: np.ndarray, prior: float, beyond_km: float = -1
) -> np.ndarray:
    """Return a speed factor for each of `places_km`, from the `factors` of the turbines at `known_km`.

    Places are rows of Cartesian coordinates. Far from all turbines the result is `prior`. Turbines within
    `beyond_km` are ignored, which tests the rule on places whose own factor is known.
    """
    count = min(NEIGHBOURS * (1 if beyond_km < 0 else 3), len(factors))
    apart_km, nearest = cKDTree(known_km).query(places_km, range(1, count + 1))
    is_far = apart_km > beyond_km
    weight = (is_far & (is_far.cumsum(axis=1) <= NEIGHBOURS)) / (1 + apart_km) ** 3
    departure = np.log(factors / prior).clip(-MOST_BORROWED, MOST_BORROWED)[nearest]
    return prior * np.exp((weight * departure).sum(axis=1) / (weight.sum(axis=1) + (1 + PRIOR_KM) ** -3))
