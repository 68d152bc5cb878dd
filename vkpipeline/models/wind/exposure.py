"""Station exposure: factors that correct each station's speed for its shelter, learnt from its own past.

A rough site has slow, gusty wind. After Wieringa, the gust factor gives the roughness, and the log law then
gives the wind high above, which neighbours share. That wind is carried down again over typical farmland.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from vkpipeline.common.geo import distance_km
from vkpipeline.models.wind.sectors import at_direction, closed
from vkpipeline.models.wind.weather import Sites

SECTORS = 12
# The lowest speed whose gusts are used. In lighter wind they come from convection, not from the ground.
GUSTY_FROM_MS = 3.0
# An hour's strongest gust lies this many standard deviations above its mean.
PEAK_FACTOR = 3.2
# Farmland with hedges; its gust factor at 10 m is 1.69.
REFERENCE_ROUGHNESS_M = 0.1
BLENDING_HEIGHT_M = 500.0
# Weight of the prior, in hours, that pulls a sector's gust factor towards that of all directions.
SECTOR_PRIOR_HOURS = 10
MIN_GUST_HOURS = 12
MIN_HOURS = 24
# With this many hours of data, a station's mean speed is trusted by half.
CLIMATE_PRIOR_HOURS = 100
# Without gusts, half of a station's departure from its neighbours is taken to be shelter.
CLIMATE_SHARE = 0.5
NEIGHBOURS = 6
TYPICAL_RATIOS = (0.5, 1.7)
SUMMIT_M = 400.0


@dataclass(frozen=True)
class History:
    """Counts of each station's past hours and sums of their speeds, from which its shelter is estimated.

    The `gusty_` arrays cover hours above 3 m/s that have a gust. They are sites x sectors, with a last column
    for hours without a direction. The others have one value per site. The `paired_` arrays cover hours in
    which the nearest reanalysis node has a speed too.
    """

    hours: np.ndarray
    speed_ms: np.ndarray
    gusty_hours: np.ndarray
    gusty_speed_ms: np.ndarray
    gusty_gust_ms: np.ndarray
    paired_hours: np.ndarray
    paired_speed_ms: np.ndarray
    paired_reanalysis_ms: np.ndarray


def gust_exposure(gust_factor: np.ndarray, sensor_height_m: np.ndarray) -> np.ndarray:
    """The factor that turns a measured speed into that over the reference ground, at the same height z.

    (1 + I ln(zb / z)) / (1 + ln(zb / z) / ln(z / z0)), with I = (gust factor - 1) / `PEAK_FACTOR`, the
    blending height zb and the reference roughness z0. After Wieringa, "An objective exposure correction
    method for average wind speeds measured at a sheltered location" (1976).
    """
    climb = np.log(BLENDING_HEIGHT_M / sensor_height_m)
    intensity = (np.clip(gust_factor, 1.1, 3.0) - 1) / PEAK_FACTOR
    return (1 + climb * intensity) / (
        1 + climb / np.log(np.maximum(sensor_height_m, 1) / REFERENCE_ROUGHNESS_M)
    )


def learn_exposure(sites: Sites, history: History) -> pl.DataFrame:
    """Estimate the factors that correct each station's speed for shelter, overall and by wind direction.

    Returns a row for each site with enough `history`, as in the table `station_exposure` but without
    valid_from. `basis` names where a factor comes from: the site's gusts, else the ratio of the reanalysis to
    its speed, else its mean speed against its neighbours' ("climate").
    """
    height_m = sites.sensor_height_m
    with np.errstate(divide="ignore", invalid="ignore"):
        to_10m = np.log(10 / REFERENCE_ROUGHNESS_M) / np.log(np.maximum(height_m, 1) / REFERENCE_ROUGHNESS_M)
        mean_ms = np.where(
            (history.hours >= MIN_HOURS) & (history.speed_ms > 0),
            history.speed_ms / history.hours * to_10m,
            np.nan,
        )
        gust_factor = history.gusty_gust_ms.sum(axis=1) / history.gusty_speed_ms.sum(axis=1)
        prior_ms = SECTOR_PRIOR_HOURS * 5.0
        by_sector = (history.gusty_gust_ms + prior_ms * gust_factor[:, None]) / (
            history.gusty_speed_ms + prior_ms
        )
        to_reanalysis = history.paired_reanalysis_ms / (history.paired_speed_ms * to_10m)
    has_gusts = history.gusty_hours.sum(axis=1) >= MIN_GUST_HOURS
    is_paired = (history.paired_hours >= CLIMATE_PRIOR_HOURS) & np.isfinite(to_reanalysis)
    measured = np.select([has_gusts, is_paired], [gust_exposure(gust_factor, height_m), to_reanalysis], 1.0)
    around_ms, count = _around(sites, np.where(summits(sites), np.nan, mean_ms * measured))
    ratio = np.nan_to_num(mean_ms * measured / around_ms, nan=1.0)
    trust = history.hours / (history.hours + CLIMATE_PRIOR_HOURS)
    # One or two neighbours cannot say what is typical. Shelter only slows wind, so the fastest is believed.
    climate = np.where(count >= 3, ratio**-CLIMATE_SHARE, np.minimum(ratio, 1) ** -CLIMATE_SHARE)
    factor = np.clip(np.where(has_gusts | is_paired, measured, climate**trust), 0.4, 2.5)
    sectors = np.where(
        has_gusts[:, None], gust_exposure(by_sector[:, :SECTORS], height_m[:, None]), factor[:, None]
    )
    untypical = (count >= 3) & (trust > 0.8) & ((ratio < TYPICAL_RATIOS[0]) | (ratio > TYPICAL_RATIOS[1]))
    return pl.DataFrame(
        {
            "station_id": sites.station_id.tolist(),
            "basis": np.select([has_gusts, is_paired], ["gusts", "reanalysis"], "climate"),
            "gust_factor": pl.Series(np.where(has_gusts, gust_factor, np.nan).round(3), nan_to_null=True),
            "factor": factor.round(3),
            "sector_factors": pl.Series(sectors.round(3).tolist(), dtype=pl.List(pl.Float64)),
            "representative": ~(untypical | summits(sites)),
        }
    ).filter(pl.Series(np.isfinite(mean_ms)))


def summits(sites: Sites) -> np.ndarray:
    """True for a site far above the stations around it."""
    around_m, count = _around(sites, sites.elevation_m)
    return (count >= 3) & (sites.elevation_m - around_m > SUMMIT_M)


def _around(sites: Sites, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each site the distance-weighted mean of `values` at its nearest other stations.

    Stations without a value are skipped. The second result is the number of stations used.
    """
    apart_km = distance_km(sites.latitude[:, None], sites.longitude[:, None], sites.latitude, sites.longitude)
    # A station that moved counts once, with its last site that has a value.
    known = np.flatnonzero(np.isfinite(values))[::-1]
    speaks = np.isin(np.arange(len(sites)), known[np.unique(sites.station_id[known], return_index=True)[1]])
    station = np.unique(sites.station_id, return_inverse=True)[1]
    apart_km[(station[:, None] == station) | ~speaks] = np.inf
    nearest = np.argsort(apart_km, axis=1, kind="stable")[:, :NEIGHBOURS]
    weight = 1 / np.maximum(np.take_along_axis(apart_km, nearest, axis=1), 10)
    with np.errstate(invalid="ignore"):
        return (weight * np.nan_to_num(values)[nearest]).sum(axis=1) / weight.sum(axis=1), (weight > 0).sum(
            axis=1
        )


@dataclass(frozen=True)
class Exposure:
    """The weather sites' shelter corrections over time, and whether each site is typical of its surroundings.

    `factors` multiply the measured speed. They are sites x periods x direction sectors, followed by north
    again and a value for unknown directions. `representative` is sites x periods. Each of `starts` begins a
    period, and period 0 lies before the first.
    """

    starts: np.ndarray
    factors: np.ndarray
    representative: np.ndarray

    @classmethod
    def from_frame(cls, rows: pl.DataFrame | None, sites: Sites) -> "Exposure":
        """Build the shelter corrections of `sites` from rows like those of the table `station_exposure`.

        Without rows, all factors are 1 and only summits count as untypical of their surroundings.
        """
        starts = (
            np.array([], "datetime64[us]") if rows is None else rows["valid_from"].unique().sort().to_numpy()
        )
        factors = closed(np.ones((len(sites), len(starts) + 1, SECTORS)))
        representative = np.repeat(~summits(sites)[:, None], len(starts) + 1, axis=1)
        if rows is not None and len(placed := sites.locate(rows.rename({"valid_from": "hour"}))):
            where = (placed["site"].to_numpy(), np.searchsorted(starts, placed["hour"].to_numpy(), "right"))
            factors[where] = closed(np.array(placed["sector_factors"].to_list()))
            factors[(*where, -1)] = placed["factor"].to_numpy()
            representative[where] = placed["representative"].to_numpy()
        return cls(starts, factors, representative)

    def factor(self, hours: np.ndarray, direction_deg: np.ndarray) -> np.ndarray:
        """Return the factor that corrects each measured speed for shelter, as sites x `hours`."""
        return at_direction(self.factors, np.searchsorted(self.starts, hours, "right"), direction_deg)

    def usable(self, hours: np.ndarray) -> np.ndarray:
        """Return a mask of sites x `hours`: true where a station's wind is typical of its surroundings.

        It is false for a summit, and for a station far faster or slower than its neighbours.
        """
        return self.representative[:, np.searchsorted(self.starts, hours, "right")]
