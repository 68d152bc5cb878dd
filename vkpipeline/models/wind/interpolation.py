"""Inverse distance weighting (IDW) from sites to turbines."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from vkpipeline.common.geo import cartesian_km
from vkpipeline.common.threads import BLOCK_VALUES, cores
from vkpipeline.models.compiled import compiled
from vkpipeline.models.wind.directions import directions_deg
from vkpipeline.models.wind.weather import Wind, components

# Keeps the weight finite for a turbine at a station's very position.
MIN_DISTANCE_KM = 0.01
# The number of nearest sites listed per target. Further ones are used only in hours when none of them
# reports.
MAX_CANDIDATES = 128

Places = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Weights:
    """Inverse distance weights from the sites to each target.

    `site` (indices, nearest first) and `weight` are targets x sites. Each hour uses the nearest `neighbours`
    sites that report. If only the nearest sites are listed, `source` holds the targets, the sites and the
    exponent, so that the others can be looked up.
    """

    site: np.ndarray
    weight: np.ndarray
    neighbours: int
    source: tuple[Places, Places, float] | None = None

    def without(self, owner: np.ndarray) -> "Weights":
        """Return these site-to-site weights with each site's own station left out, for cross-validation.

        `owner` is each site's station id; a station that moved has several sites. Weights between sites of
        the same station become 0.
        """
        own = owner[self.site] == owner[:, None]
        order = np.argsort(own, axis=1, kind="stable")
        weight = np.take_along_axis(np.where(own, 0, self.weight), order, axis=1)
        return Weights(np.take_along_axis(self.site, order, axis=1), weight, self.neighbours)


def idw_weights(target: Places, sites: Places, power: float, neighbours: int) -> Weights:
    """Weights 1 / distance^power, targets x sites, for (latitude, longitude) in degrees.

    `neighbours` 0 means all. See Shepard, "A two-dimensional interpolation function for irregularly-spaced
    data" (1968).
    """
    count = len(sites[0]) if neighbours == 0 else min(len(sites[0]), max(MAX_CANDIDATES, neighbours))
    tree, workers = cKDTree(cartesian_km(*sites)), cores() if len(target[0]) * count > BLOCK_VALUES else 1
    distance_km, site = tree.query(cartesian_km(*target), k=range(1, count + 1), workers=workers)
    distance_km = np.maximum(distance_km, MIN_DISTANCE_KM)
    weight = (distance_km / distance_km[:, :1]) ** -power
    source = (target, sites, power) if count < len(sites[0]) else None
    return Weights(site.astype(np.int32), weight.astype(np.float32), neighbours or count, source)


class Field:
    """One or two quantities at the sites (each sites x hours), ready to be interpolated.

    A site counts in an hour only if all its quantities are known.
    """

    def __init__(self, *values: np.ndarray) -> None:
        known = np.logical_and.reduce(np.isfinite(values))
        self.known = known.astype(np.float32)
        self.values = np.array(values, np.float32)
        self.ever_known, self.always_known = known.any(axis=1), known.all(axis=1)
        self.has_gaps = not self.always_known.all()
        if self.has_gaps:
            self.values[:, ~known] = 0
        self.reporting = self.known.sum(axis=0)

    def at(self, weights: Weights, rows: slice) -> np.ndarray:
        """Interpolate to the targets in `rows`: quantities x targets x hours, NaN if no site reports."""
        means = self._means(weights.site[rows], weights.weight[rows], weights.neighbours)
        if (
            self.has_gaps
            and weights.source
            and not self.always_known[weights.site[rows, 0]].all()
            and len(bare := np.flatnonzero((np.isnan(means[0]) & (self.reporting > 0)).any(axis=1)))
        ):
            (latitude, longitude), sites, power = weights.source
            every = idw_weights((latitude[rows][bare], longitude[rows][bare]), sites, power, 0)
            from_afar = self._means(every.site, every.weight, weights.neighbours)
            means[:, bare] = np.where(np.isnan(means[:, bare]), from_afar, means[:, bare])
        return means

    def _means(self, site: np.ndarray, weight: np.ndarray, neighbours: int) -> np.ndarray:
        means = np.empty((len(self.values), len(site), self.known.shape[1]), np.float32)
        if not self.has_gaps:
            _plain_means(site[:, :neighbours], weight, np.arange(len(site)), self.values, means)
            return means
        wanted = np.minimum(self.reporting, neighbours).astype(np.float32)
        is_done = self.always_known[site[:, :neighbours]].all(axis=1)
        _plain_means(site[:, :neighbours], weight, np.flatnonzero(is_done), self.values, means)
        if not is_done.all():
            targets = np.flatnonzero(~is_done)
            _weighted_means(site, weight, targets, wanted, self.known, self.ever_known, self.values, means)
        return means


@compiled(nogil=True, error_model="numpy")
def _plain_means(
    site: np.ndarray, weight: np.ndarray, targets: np.ndarray, values: np.ndarray, means: np.ndarray
) -> None:
    """Do what `_weighted_means` does, but faster, for `targets` whose sites have no gap."""
    count = site.shape[1]
    for target in targets:
        total = np.float32(0)
        for rank in range(count):
            total += weight[target, rank]
        for quantity in range(values.shape[0]):
            sums = means[quantity, target]
            own, sites, weights = values[quantity], site[target], weight[target]
            # The four corners of a grid cell take one pass.
            if count == 4:
                a, b, c, d = own[sites[0]], own[sites[1]], own[sites[2]], own[sites[3]]
                of_a, of_b, of_c, of_d = weights[0], weights[1], weights[2], weights[3]
                for hour in range(len(sums)):
                    sums[hour] = (of_a * a[hour] + of_b * b[hour] + of_c * c[hour] + of_d * d[hour]) / total
                continue
            sums[:] = 0
            for rank in range(count):
                one, of_one = own[sites[rank]], weights[rank]
                for hour in range(len(sums)):
                    sums[hour] += of_one * one[hour]
            for hour in range(len(sums)):
                sums[hour] /= total


@compiled(nogil=True, error_model="numpy")
def _weighted_means(
    site: np.ndarray,
    weight: np.ndarray,
    targets: np.ndarray,
    wanted: np.ndarray,
    known: np.ndarray,
    ever_known: np.ndarray,
    values: np.ndarray,
    means: np.ndarray,
) -> None:
    """Fill `means` (quantities x targets x hours) with weighted means over the nearest sites that report.

    Only the rows `targets` are filled. `site` and `weight` list each target's sites, nearest first. `wanted`
    is how many to use in each hour. `values` is quantities x sites x hours, `known` is 1 where a site
    reports, and `ever_known` marks the sites that do in any hour.
    """
    # Each hour sums in a fixed order, so that its result does not depend on the window around it.
    hours = known.shape[1]
    total, missing, share = (
        np.empty(hours, np.float32),
        np.empty(hours, np.float32),
        np.empty(hours, np.float32),
    )
    for target in targets:
        total[:] = 0
        for hour in range(hours):
            missing[hour] = wanted[hour]
        means[:, target] = 0
        for rank in range(site.shape[1]):
            source = site[target, rank]
            if not ever_known[source]:
                continue
            reports, source_weight, unfinished = known[source], weight[target, rank], False
            for hour in range(hours):
                used = min(reports[hour], missing[hour])
                missing[hour] -= used
                share[hour] = used * source_weight
                total[hour] += share[hour]
                unfinished |= missing[hour] > 0
            for quantity in range(values.shape[0]):
                sums, value = means[quantity, target], values[quantity, source]
                for hour in range(hours):
                    sums[hour] += share[hour] * value[hour]
            if not unfinished:
                break
        for quantity in range(values.shape[0]):
            sums = means[quantity, target]
            for hour in range(hours):
                sums[hour] /= total[hour]


class WindField:
    """Wind at the sites, ready to be interpolated. Direction always comes from the east and north parts.

    With `scalar` the speed is interpolated itself. Otherwise it is the length of the interpolated vector,
    which shrinks where directions differ; hours in which no site gives a direction still use the scalar.
    """

    def __init__(self, wind: Wind, scalar: bool) -> None:
        self.scalar, self.speed = scalar, Field(wind.speed_ms)
        # A calm has no direction, yet it is a known vector.
        calm = (wind.speed_ms == 0) & np.isfinite(wind.direction_deg).any(axis=0)
        self.parts = Field(*components(wind.speed_ms, np.where(calm, 0, wind.direction_deg)))
        self.lacks_vectors = bool(self.speed.reporting[self.parts.reporting == 0].any())

    def at(self, weights: Weights, rows: slice) -> Wind:
        """The wind at the targets in `rows`, as targets x hours; NaN where no site reports."""
        east, north = self.parts.at(weights, rows)
        if self.scalar:
            return Wind(self.speed.at(weights, rows)[0], directions_deg(east, north))
        speed_ms = np.sqrt(east * east + north * north)
        if self.lacks_vectors:
            speed_ms = np.where(np.isnan(speed_ms), self.speed.at(weights, rows)[0], speed_ms)
        return Wind(speed_ms, directions_deg(east, north))


def interpolate_wind(weights: Weights, wind: Wind, *, scalar: bool) -> Wind:
    """The wind at all targets (targets x hours) from that at the sites (sites x hours)."""
    return WindField(wind, scalar).at(weights, slice(None))
