"""The P10-P90 band of a group of turbines, from how their errors go together.

A turbine's error is the whole area's, plus a departure of its own. Neighbours depart alike, and over the
whole fleet the departures cancel. So a group's band lies between the area's and the sum of its turbines'.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vkpipeline.common.geo import cartesian_km

# The share of the variance of a turbine's error that not even its neighbours have. For estimates from ERA5
# at Kelmarsh it is 0.4, and a forecast's error is taken to have twice their variance.
UNSHARED = 0.2
# What weather stations do not share at any distance, turbines share within about this one.
LOCAL_KM = 10.0
# Correlations are averaged over at most about this many turbines of a group, or of the fleet.
SAMPLE_TURBINES = 200


@dataclass(frozen=True)
class SharedErrors:
    """How the forecast errors of a fleet's turbines correlate.

    `rated_kw` is 0 for those that do not operate. `coherence` has `share` and `length_km` of the correlation
    between two weather stations' errors, share * exp(-distance / length_km).
    """

    latitude: np.ndarray
    longitude: np.ndarray
    rated_kw: np.ndarray
    coherence: np.ndarray

    def uncancelled(self, rows: np.ndarray) -> float:
        """Return the share of the variance of the departures of the turbines `rows` that their sum keeps.

        It is 1 for a single turbine, and 0 for the whole fleet.
        """
        rows = rows[self.rated_kw[rows] > 0]
        if len(rows) in (0, 1, len(self._operating)):
            return float(len(rows) < len(self._operating))
        weight = self.rated_kw[rows] / self.rated_kw[rows].sum()
        within, with_fleet = weight @ self._with_mean_of(rows), weight @ self._with_fleet[rows]
        of_fleet = np.average(self._with_fleet, weights=self.rated_kw)
        return float(np.clip(1 - (1 - within) / (1 - 2 * with_fleet + of_fleet), 0, 1))

    @cached_property
    def _operating(self) -> np.ndarray:
        return np.flatnonzero(self.rated_kw)

    @cached_property
    def _with_fleet(self) -> np.ndarray:
        covariance = np.zeros(len(self.rated_kw))
        covariance[self._operating] = self._with_mean_of(self._operating)
        return covariance

    @cached_property
    def _points_km(self) -> np.ndarray:
        return cartesian_km(self.latitude, self.longitude)

    def _with_mean_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the covariance of the error of each of the turbines `rows` with their weighted mean."""
        sample, (share, length_km) = rows[:: -(-len(rows) // SAMPLE_TURBINES)], self.coherence
        own, others = (self._points_km[part] - self._points_km[rows[0]] for part in (rows, sample))
        squares = (own**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * own @ others.T
        apart_km = np.sqrt(squares.clip(0), dtype=np.float32)
        alike = share * np.exp(-apart_km / length_km) + (1 - share) * np.exp(-apart_km / LOCAL_KM)
        shared = np.average(alike, axis=1, weights=self.rated_kw[sample])
        return (1 - UNSHARED) * shared + UNSHARED * self.rated_kw[rows] / self.rated_kw[rows].sum()


def group_half(summed: np.ndarray, of_area: np.ndarray, uncancelled: np.ndarray) -> np.ndarray:
    """Return the distance from a group's forecast to its P10, or to its P90.

    `summed` is the sum of its turbines' distances, and `of_area` the area's, scaled to the group's capacity.
    Both are groups x hours. `uncancelled` (groups x 1) is from `SharedErrors`.
    """
    half = np.sqrt(uncancelled * summed**2 + (1 - uncancelled) * of_area**2)
    return np.where(uncancelled > 0, np.minimum(half, summed), of_area)
