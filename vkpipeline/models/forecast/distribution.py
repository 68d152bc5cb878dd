"""A power forecast with its P10 and P90, and what follows from them: any quantile, and quarter hours."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from vkpipeline.models.turbulence.hours import bounded, knots_of_changes, parabolas, shifted

# Both were chosen by the pinball loss on held-out days of GEFCom's 2012. The median lies this share of the
# band's asymmetry beyond the mean, and this share of half the band's width lower still.
MEDIAN_LEAN = 0.5
MEDIAN_DROP = 0.03


class Banded(NamedTuple):
    """A forecast of `power`, its P10 (`low`) and P90 (`high`), and the `capacity`.

    The arrays have one shape and unit, and are NaN where there is no forecast.
    """

    power: np.ndarray
    low: np.ndarray
    high: np.ndarray
    capacity: np.ndarray

    def quantiles(self, percents: Sequence[float]) -> list[np.ndarray]:
        """Return an array for each of `percents`. They never cross, and lie from 0 to the capacity.

        `power` is a mean, so the median lies beyond it, away from the longer side of the band. Each half of
        the distribution is normal in the arcsine of the square root of the share of capacity, so outcomes
        gather near 0 and near full power, as measured ones do.
        """
        median = self.power - MEDIAN_LEAN * ((self.low + self.high) / 2 - self.power)
        middle, low, high = (
            np.arcsin(np.sqrt(np.clip(own / self.capacity, 0, 1))) for own in (median, self.low, self.high)
        )
        middle = np.clip(middle - MEDIAN_DROP * (high - low) / 2, low, high)
        reaches = (NormalDist().inv_cdf(percent / 100) / NormalDist().inv_cdf(0.9) for percent in percents)
        angles = (middle + abs(reach) * ((low if reach < 0 else high) - middle) for reach in reaches)
        return [self.capacity * np.sin(np.clip(angle, 0, np.pi / 2)) ** 2 for angle in angles]

    def in_steps(self, steps: int) -> "Banded":
        """Divide each hour (the arrays are series x hours) into `steps` that lie on a smooth curve."""
        power, low, high = (smooth_steps(own, self.capacity, steps) for own in self[:3])
        return Banded(power, np.minimum(low, power), np.maximum(high, power), self.capacity.repeat(steps, 1))


def smooth_steps(hourly: np.ndarray, ceiling: np.ndarray, steps: int) -> np.ndarray:
    """Return `steps` values for each of `hourly` (series x hours), on a curve that keeps each hour's mean.

    The curve stays between 0 and `ceiling`, which has the shape of `hourly`.
    """
    curve = parabolas(knots_of_changes(hourly, hourly - shifted(hourly, 1), causal=False), steps)
    means, ceiling = hourly.ravel(), np.fmax(ceiling, hourly).ravel()
    curve = bounded(curve.reshape(-1, steps).astype(float), means, ceiling)
    # The curve is computed in single precision.
    curve = np.clip(curve + (means - curve.mean(axis=1))[:, None], 0, ceiling[:, None])
    return curve.reshape(len(hourly), -1)
