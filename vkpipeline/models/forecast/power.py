"""Carry station forecasts to the turbines and the region, through the chain of the estimates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vkpipeline.models.chain import Chain
from vkpipeline.models.forecast.bands import distances_km, narrowing
from vkpipeline.models.forecast.series import LEADS
from vkpipeline.models.wind.interpolation import idw_weights
from vkpipeline.models.wind.weather import Weather

# So many turbines tell well enough how the stations share a fleet.
SAMPLED_TURBINES = 500


class Band(NamedTuple):
    """A forecast with its P10 and P90, in arrays of one shape."""

    middle: np.ndarray
    low: np.ndarray
    high: np.ndarray


class PowerForecaster:
    """The columns of all arrays are the 12 leads of one issue, then those of the next.

    The stations do not all err the same way, so a turbine between them has a narrower band of wind than
    they have, and the region a narrower one still. Each is narrowed before it goes through the curves.
    """

    def __init__(
        self, chain: Chain, coherence: np.ndarray, middle: Weather, edges_ms: list[np.ndarray]
    ) -> None:
        """`edges_ms` holds the P10 and the P90 beside the speed of `middle`."""
        self.chain, self.weather, self.edges_ms = chain, middle, edges_ms
        self.power_kw = chain.run(middle)
        networks, network_of_issue = np.unique(
            ~np.isnan(middle.speed_ms[:, ::LEADS].T), axis=0, return_inverse=True
        )
        factors = np.array([_narrowings(chain, coherence, reporting) for reporting in networks], np.float32)
        self.at_turbine, self.in_region = np.hstack(list(factors[network_of_issue.ravel()]))

    def turbines_kw(self) -> Band:
        """Each turbine's power and its band, as turbines x columns."""
        return _ordered(self.power_kw, [self._run(edge_ms, self.at_turbine) for edge_ms in self.edges_ms])

    def region_mw(self) -> Band:
        """The fleet's power and its band, by column."""
        edges = [total_mw(self._run(edge_ms, self.in_region)) for edge_ms in self.edges_ms]
        return _ordered(total_mw(self.power_kw), edges)

    def capacity_mw(self) -> np.ndarray:
        """The summed rating of the turbines that have a forecast, by column."""
        return total_mw(np.where(np.isnan(self.power_kw), 0, self.chain.fleet.rated_kw[:, None]))

    def _run(self, edge_ms: np.ndarray, factor: np.ndarray) -> np.ndarray:
        middle_ms = self.weather.speed_ms
        return self.chain.run(replace(self.weather, speed_ms=middle_ms + factor * (edge_ms - middle_ms)))


def total_mw(power_kw: np.ndarray) -> np.ndarray:
    """The sum over turbines of a turbines x times array. NaN counts as zero."""
    return np.asarray(np.nansum(power_kw, axis=0, dtype=np.float64) / 1000)


def _ordered(middle: np.ndarray, edges: list[np.ndarray]) -> Band:
    """In a storm more wind means less power, as turbines cut out."""
    return Band(middle, np.fmin.reduce([middle, *edges]), np.fmax.reduce([middle, *edges]))


def _narrowings(chain: Chain, coherence: np.ndarray, reporting: np.ndarray) -> np.ndarray:
    """2 x leads: the factors for a typical turbine and for the region, while these sites report."""
    if not reporting.any():
        return np.ones((2, LEADS))
    fleet, method = chain.fleet, chain.method
    sample = slice(None, None, -(-len(fleet) // SAMPLED_TURBINES))
    places = chain.sites.latitude[reporting], chain.sites.longitude[reporting]
    near = idw_weights(
        (fleet.latitude[sample], fleet.longitude[sample]), places, method.idw_power, method.neighbours
    )
    weights = np.zeros((len(near.site), len(places[0])))
    np.put_along_axis(weights, near.site[:, : near.neighbours], near.weight[:, : near.neighbours], axis=1)
    weights /= weights.sum(axis=1, keepdims=True)
    region = np.average(weights, axis=0, weights=fleet.rated_kw[sample])[None]
    return np.array([narrowing(coherence, distances_km(*places), part) for part in (weights, region)])
