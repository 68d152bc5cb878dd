"""Generate synthetic weather over Brandenburg. A value depends only on place, time and seed."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import ndtri

Array = NDArray[np.float64]

# The synthetic DWD files and the synthetic weather model share this seed, so they show the same weather.
SEED = 0
_SOUTH, _NORTH, _WEST, _EAST = 51.5, 53.4, 11.9, 14.6
_KM_PER_DEGREE_EAST = 68.0
_FRONT_SPEED_KM_H = 35.0
# The components of a weather system, each with its time scale in hours and its share of the variance.
_WEATHER_SCALES = ((110.0, 0.3), (40.0, 0.42), (14.0, 0.21), (4.0, 0.07))
_SENSOR_HEIGHTS_M = (10.0, 12.0, 10.0, 18.0, 10.0, 15.0, 10.0, 26.0)
_BLENDING_HEIGHT_M = 60.0


@dataclass(frozen=True)
class Site:
    """A synthetic weather station. `roughness_m` is the roughness length of its surroundings."""

    number: int
    latitude: float
    longitude: float
    elevation_m: float
    sensor_height_m: float
    roughness_m: float


def make_sites(count: int, seed: int) -> list[Site]:
    """Return `count` synthetic stations spread evenly over Brandenburg.

    A larger `count` leaves the first stations unchanged.
    """
    sites = []
    for number in range(count):
        # Steps of 1/p and 1/p² (p is the plastic number) fill a square without clusters.
        east, north = (0.5 + number * 0.754878) % 1, (0.5 + number * 0.569840) % 1
        random = np.random.default_rng([seed, number])
        sites.append(
            Site(
                number,
                latitude=round(_SOUTH + north * (_NORTH - _SOUTH), 4),
                longitude=round(_WEST + east * (_EAST - _WEST), 4),
                elevation_m=float(random.integers(30, 130)),
                sensor_height_m=_SENSOR_HEIGHTS_M[number % len(_SENSOR_HEIGHTS_M)],
                roughness_m=float(np.exp(random.uniform(np.log(0.02), np.log(0.4)))),
            )
        )
    return sites


def weather(site: Site, times: pl.Series, seed: int) -> pl.DataFrame:
    """Generate the 10-minute observations of `site` at `times`, with nulls during simulated outages.

    The columns are time, speed_ms, direction_deg, gust_ms, temperature_c and pressure_hpa.
    """
    hours = times.dt.epoch("s").to_numpy() / 3600.0
    summer = -np.cos(2 * np.pi * (hours / 24 - 15) / 365.2425)
    afternoon = np.cos(2 * np.pi * (hours - 12.5) / 24) * (1 + 0.5 * summer)
    lows, warmth = _system(site, hours, seed, "lows"), _system(site, hours, seed, "warmth")

    # Gaussian components around a westerly mean give speeds close to Weibull's, with a shape above 2.
    east = 2.3 + 3.9 * (0.8 * _system(site, hours, seed, "east") + 0.6 * lows)
    north = 0.8 + 3.4 * _system(site, hours, seed, "north")
    aloft_ms = np.hypot(np.hypot(east, north), 1.2) * (1 - 0.13 * summer)

    def local(name: str, scale_h: float) -> Array:
        return _noise(hours / scale_h, seed, f"{name} {site.number}")

    # A rough site is both slower and gustier: in the log law, turbulence intensity is 1 / ln(z / z0).
    log_height = np.log(site.sensor_height_m / site.roughness_m)
    exposure = log_height / np.log(_BLENDING_HEIGHT_M / site.roughness_m)
    eddies = 0.09 * local("drift", 2.5) + 0.35 / log_height * local("eddies", 0.2)
    speed_ms = aloft_ms * exposure * (1 + 0.15 * afternoon) * np.exp(eddies)
    sea_level_hpa = 1015.5 - 8.5 * lows
    frame = pl.DataFrame(
        {
            "speed_ms": speed_ms,
            "direction_deg": (np.degrees(np.arctan2(-east, -north)) + 7 * local("veer", 0.5)) % 360,
            "gust_ms": speed_ms * (1 + 2.5 / log_height * np.exp(0.18 * local("gust", 0.15))),
            "temperature_c": 10.3 + 9.3 * summer + 3.2 * (afternoon + warmth) - 0.0065 * site.elevation_m,
            "pressure_hpa": sea_level_hpa * np.exp(-site.elevation_m / 8300),
        }
    )
    working = pl.Series(local("outage", 3.0) < 2.9)
    return frame.select(pl.lit(times).alias("time"), pl.when(working).then(pl.all()).name.keep())


def _system(site: Site, hours: Array, seed: int, name: str) -> Array:
    """Sample a random weather field of unit variance at `site`, at `hours` since 1970.

    The field travels east, and varies a little from south to north. Each `name` gives an independent field.
    """
    delayed = hours - (site.longitude - _WEST) * _KM_PER_DEGREE_EAST / _FRONT_SPEED_KM_H
    angle = 0.55 * (site.latitude - _SOUTH) / (_NORTH - _SOUTH)
    field = np.zeros_like(hours)
    for scale_h, share in _WEATHER_SCALES:
        first, second = (_noise(delayed / scale_h, seed, f"{name} {scale_h} {side}") for side in "ab")
        field += np.sqrt(share) * (np.cos(angle) * first + np.sin(angle) * second)
    return field


def _noise(position: Array, seed: int, name: str) -> Array:
    """Return smooth Gaussian noise of unit variance at each `position`, reproducible by `seed` and `name`.

    Values at whole positions are independent, and those in between are interpolated.
    """
    key = np.random.SeedSequence([seed, *name.encode()]).generate_state(1, np.uint64)
    cell = np.floor(position).astype(np.int64)
    first = cell.min()
    knots = _normal(np.arange(first, cell.max() + 2).astype(np.uint64) + key)
    fraction = position - cell
    weight = fraction**2 * (3 - 2 * fraction)
    blend = (1 - weight) * knots[cell - first] + weight * knots[cell - first + 1]
    return blend / np.sqrt((1 - weight) ** 2 + weight**2)


def _normal(counter: NDArray[np.uint64]) -> Array:
    """Map each `counter` to a standard normal number through the SplitMix64 hash.

    Unlike a random stream, this gives the same numbers in whatever order they are drawn.
    """
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ndtri(((bits >> np.uint64(24)) + 0.5) / 2.0**40)
