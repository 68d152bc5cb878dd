"""Turn forecast wind into the turbines' and the region's power, with the same chain as the estimates."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from vkpipeline.common.geo import distance_km
from vkpipeline.models.chain import Chain
from vkpipeline.models.forecast.bands import distances_km, narrowing
from vkpipeline.models.forecast.series import LEADS
from vkpipeline.models.wind.exposure import Exposure
from vkpipeline.models.wind.interpolation import idw_weights
from vkpipeline.models.wind.weather import Sites, Weather

# A sample of at most this many turbines gives each station's interpolation weight in the fleet.
SAMPLED_TURBINES = 500
# A point of the weather model that is further than this from every station is used as a station.
LONE_POINT_KM = 30
POINT_PREFIX = "model point "


class PowerForecaster:
    """Turns a wind forecast into each turbine's power (`power_kw`), and its uncertainty into P10-P90 bands.

    The columns of all arrays are the leads of one issue time, then those of the next. The weather sites do
    not all err the same way, so a turbine between them has a narrower band of wind than they have, and the
    region a narrower one still. Each band is narrowed before it goes through the power curves.
    """

    def __init__(
        self, chain: Chain, coherence: np.ndarray, middle: Weather, edges_ms: list[np.ndarray], leads: int
    ) -> None:
        """Compute the turbines' wind and power from the forecast weather `middle`, by the model `chain`.

        `edges_ms` holds the P10 and P90 of the weather's speed. `coherence` (2 x leads) gives share and
        length_km of the correlation between two sites' errors, share * exp(-distance / length_km). `leads` is
        the number of forecast hours per issue time.
        """
        self.chain, self.weather, self.edges_ms = chain, middle, edges_ms
        self.coherence, self.leads = coherence, leads
        self.ground = chain.turbine_wind(middle)
        self.hub = chain.hub_wind(middle, self.ground)
        self.power_kw = chain.power_kw(middle, self.hub)

    def turbine_halves_kw(self, columns: np.ndarray) -> list[np.ndarray]:
        """Return how far each turbine's P10 lies below its power, and its P90 above, as turbines x `columns`.

        `columns` are indices of forecast hours. Only the wind's uncertainty is counted.
        """
        weather, factor = self.weather.take(columns), self._narrowings[0, columns]
        return _halves(
            self.power_kw[:, columns],
            [self._run(weather, edge_ms[:, columns], factor) for edge_ms in self.edges_ms],
        )

    def region_half_mw(self, weight: np.ndarray) -> np.ndarray:
        """Return half the width of the P10-P90 band of the region's power, for each issue time and lead.

        `weight` is each turbine's factor in the region's sum. Only the wind's uncertainty is counted.
        """
        edges = [
            total_mw(weight[:, None] * self._run(self.weather, edge_ms, self._narrowings[1]))
            for edge_ms in self.edges_ms
        ]
        return np.mean(_halves(total_mw(weight[:, None] * self.power_kw), edges), axis=0)

    @cached_property
    def _narrowings(self) -> np.ndarray:
        """The wind's forecast error at a typical turbine, and over the region, relative to a weather site's.

        It is 2 x forecast hours, and at most 1, as averaging over sites cancels a part of their errors.
        """
        networks, network_of_issue = np.unique(
            ~np.isnan(self.weather.speed_ms[:, :: self.leads].T), axis=0, return_inverse=True
        )
        factors = np.array([_narrowings(self.chain, self.coherence, one) for one in networks], np.float32)
        return np.hstack(
            list(factors[network_of_issue.ravel()][..., np.minimum(np.arange(self.leads), LEADS - 1)])
        )

    def _run(self, weather: Weather, edge_ms: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Return the turbines' power in kW, with the speed in `weather` moved towards its P10 or P90.

        `edge_ms` is that quantile, and `factor` the share of the way to move in each hour.
        """
        change_ms = np.nan_to_num(factor * (edge_ms - weather.speed_ms))
        if aloft := weather.aloft:
            level = 1 + change_ms.sum(axis=0) / np.maximum(np.nansum(weather.speed_ms, axis=0), 0.1)
            aloft = replace(aloft, speed_ms=aloft.speed_ms * level, speed_10m_ms=aloft.speed_10m_ms * level)
        lower_ms = weather.speed_10m_ms * (1 + change_ms / np.maximum(weather.speed_ms, 0.1))
        return self.chain.run(
            replace(weather, speed_ms=weather.speed_ms + change_ms, speed_10m_ms=lower_ms, aloft=aloft)
        )


def total_mw(power_kw: np.ndarray) -> np.ndarray:
    """Sum `power_kw` (turbines x times) over the turbines, in MW. NaN counts as zero."""
    return np.asarray(np.nansum(power_kw, axis=0, dtype=np.float64) / 1000)


def _halves(middle: np.ndarray, edges: list[np.ndarray]) -> list[np.ndarray]:
    """Return how far the lowest of `edges` lies below `middle` and the highest above it, each at least 0.

    Either edge can be the lower one: in a storm more wind means less power, as turbines cut out.
    """
    return [middle - np.fmin.reduce([middle, *edges]), np.fmax.reduce([middle, *edges]) - middle]


def _narrowings(chain: Chain, coherence: np.ndarray, reporting: np.ndarray) -> np.ndarray:
    """Return how much interpolating between weather sites shrinks the wind's forecast error, as 2 x leads.

    The rows are the error at a typical turbine and that of the region's mean wind, each relative to one
    site's. `chain` supplies the turbines, the sites and the interpolation settings, and `reporting` is the
    mask of the sites that have a forecast. `coherence` (2 x leads) gives share and length_km of the
    correlation between two sites' errors, share * exp(-distance / length_km).
    """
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


def with_points(chain: Chain, points: Sites) -> tuple[Chain, np.ndarray]:
    """Add a weather model's grid `points` as weather sites, where no station lies within 30 km.

    `chain` is the model that turns the wind at its sites into turbine power. Returns a copy of it with the
    added sites, and their indices in `points`. Across a border or at sea, the weather model is the only
    source of wind.
    """
    sites = chain.sites
    apart_km = distance_km(
        points.latitude[:, None], points.longitude[:, None], sites.latitude, sites.longitude
    )
    far = np.flatnonzero(apart_km.min(axis=1) > LONE_POINT_KM)
    added = {name: values[far] for name, values in vars(points).items() if name != "gridded"}
    added["station_id"] = np.array([POINT_PREFIX + name for name in added["station_id"]], object)
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(sites, name), values]) for name, values in added.items()
    }
    grown = [
        np.concatenate([part, np.ones((len(far), *part.shape[1:]), part.dtype)])
        for part in (chain.exposure.factors, chain.exposure.representative)
    ]
    return replace(chain, sites=Sites(**joined), exposure=Exposure(chain.exposure.starts, *grown)), far
