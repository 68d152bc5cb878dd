"""The default model's inputs: each station's past, the field around it, all stations, and the time."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from vkpipeline.models.forecast.series import INPUT_HOURS, LEADS, Arrays, History, carry_forward
from vkpipeline.models.wind.sun import days_since_2000, sine_of_elevation, sun_vectors, zenith_vectors
from vkpipeline.models.wind.weather import components

# The wind of all stations is reduced to at most this many spatial patterns (principal components).
PATTERNS = 24
# The plane around a station is fitted with weights that fall to 1/e at its 8th nearest neighbour.
NEIGHBOURS = 8
# A gap is filled from the neighbours, plus the last difference to them, which fades by this factor an hour.
FADING = 0.9
# The season is a feature only with this many hours of training data.
SEASON_MIN_HOURS = 24 * 540
# Past values are averaged between these edges, in hours before the issue: for the station's own wind, the
# field around it, and the patterns of all stations.
OWN_SPANS = (0, 1, 2, 3, 4, 6, 9, 12, 16, 20, INPUT_HOURS)
AROUND_SPANS = (0, 1, 3, 6)
NETWORK_SPANS = (0, 1, 3, 8)
# Distances upwind of a station at which the approaching wind is sampled.
UPWIND_KM = (40, 110)
# The upwind direction is rounded to this many sectors.
UPWIND_SECTORS = 16


class Inputs(NamedTuple):
    """The input arrays of the networks that forecast the stations' wind, for a batch of issue times.

    `own` holds each station's features, as issues x stations x features. `shared` holds those common to all
    stations, as issues x features. `last` holds each station's newest speed, u and v, to which the network
    adds its predicted change.
    """

    own: np.ndarray
    shared: np.ndarray
    last: np.ndarray


def describe(history: History) -> Arrays:
    """Compute from a training `history` the constants that fix how the wind forecast's features are built.

    They are the stations' mean speeds (`scale_ms`), the principal components of their wind (`patterns`),
    whether direction, temperature and pressure are used (`has`), and whether the season is (`seasonal`).
    """
    optional = history.direction_deg, history.temperature_c, history.pressure_hpa
    layout = {
        "scale_ms": np.nanmean(history.speed_ms, axis=0, dtype=np.float64).clip(0.5),
        # A single year cannot tell a season from that year's weather.
        "seasonal": np.array([len(history) >= SEASON_MIN_HOURS]),
        # An optional quantity is used if some station reports it in over a quarter of the hours.
        "has": np.array([np.isfinite(values).any(axis=1).mean() > 0.25 for values in optional]),
    }
    wind = filled(history, wind_channels(history, layout["scale_ms"]))[0]
    anomalies = (wind - wind.mean(axis=0)).transpose(1, 0, 2).reshape(len(history.station_id), -1)
    _, patterns = np.linalg.eigh(anomalies @ anomalies.T / anomalies.shape[1])
    return layout | {"patterns": np.ascontiguousarray(patterns[:, ::-1][:, :PATTERNS])}


def wind_channels(history: History, scale_ms: np.ndarray) -> np.ndarray:
    """Return the wind as hours x stations x (speed - 1, u, v), in units of each station's mean `scale_ms`."""
    speed = history.speed_ms / scale_ms
    return np.stack([speed - 1, *components(speed, history.direction_deg.astype(np.float64))], axis=2)


class Features:
    """The inputs of the wind forecast networks, computed once for every hour of the stations' history.

    They cover the wind at, around and upwind of each station, the principal components of all stations, and
    the time. An hour's features depend only on that hour and the day before it. `layout` holds the scales and
    components fixed in training, as `describe` returns them.
    """

    def __init__(self, history: History, layout: Arrays, dtype: DTypeLike = np.float64) -> None:
        has_direction, has_temperature, has_pressure = layout["has"]
        channels = wind_channels(history, layout["scale_ms"])[..., : 3 if has_direction else 1]
        wind, age = filled(history, channels)
        changes = [
            filled(history, _change(values)[..., None] / unit)[0]
            for values, unit, wanted in (
                (history.temperature_c, 3.0, has_temperature),
                (history.pressure_hpa, 1.5, has_pressure),
            )
            if wanted
        ]
        field = np.concatenate([wind, *changes], axis=2)
        around = [_apply(stencil, field).astype(dtype) for stencil in _stencils(history)]
        # With stations first, a window is one piece of memory.
        self.wind, self.around = (
            np.ascontiguousarray(values.swapaxes(0, 1), dtype)
            for values in (wind, np.concatenate([*around, *changes], axis=2, dtype=dtype))
        )
        self.upwind = _upwind(history, wind, dtype)
        self.age = np.sqrt(age.T, dtype=dtype)
        self.network = _apply(layout["patterns"].T, wind).reshape(1, len(history), -1).astype(dtype)
        self.clock = _clock(history, bool(layout["seasonal"][0])).astype(dtype)

    def inputs(self, issues: np.ndarray, stations: np.ndarray) -> Inputs:
        """Return the networks' inputs for forecasts that start at the history's rows `issues`.

        `stations` are the indices of the stations to forecast. Only hours before each start are used.
        """
        newest, clock = (stations, issues[:, None] - 1), self.clock[issues]
        last = self.wind[newest]
        own = [
            _span_means(self.wind, issues, stations, OWN_SPANS),
            _span_means(self.around, issues, stations, AROUND_SPANS),
            self.upwind[issues[:, None] - 1, stations],
            self.age[newest][..., None],
            last[..., 1:] / (np.linalg.norm(last[..., 1:], axis=2, keepdims=True) + 0.05),
            np.broadcast_to(clock[:, None], (*last.shape[:2], clock.shape[1])),
        ]
        network = _span_means(self.network, issues, np.array([0]), NETWORK_SPANS)[:, 0]
        return Inputs(np.concatenate(own, axis=2), np.hstack([network, clock]), last)


def _clock(history: History, seasonal: bool) -> np.ndarray:
    """Return the time features of a forecast that starts at each row of `history`, or just after its last.

    They are the time of day, the season if `seasonal`, and the sun's height from 3 hours before the start to
    the last forecast hour.
    """
    issues, offsets = np.arange(len(history) + 1), np.arange(0, LEADS + 3, 2)
    days = days_since_2000(history.time(issues))
    angles = 2 * np.pi * np.stack([days, 2 * days, *([days / 365.2422] if seasonal else [])], axis=1)
    zenith = zenith_vectors(history.latitude, history.longitude).mean(axis=0, keepdims=True)
    sun = sine_of_elevation(zenith, sun_vectors(history.time(np.arange(-3, len(history) + LEADS))))[0]
    return np.hstack([np.sin(angles), np.cos(angles), sun[issues[:, None] + offsets].clip(0)])


def _change(values: np.ndarray) -> np.ndarray:
    """Return the change of `values` (hours x stations) over the last 3 hours."""
    change = np.full(values.shape, np.nan)
    change[3:] = values[3:] - values[:-3]
    return change


def _span_means(values: np.ndarray, issues: np.ndarray, stations: np.ndarray, edges: tuple) -> np.ndarray:
    """Average `values` (stations x hours x channels) over spans of past hours, before each hour in `issues`.

    `edges` are the spans' limits in hours back, and `stations` selects the stations. Returns issues x
    stations x (spans * channels).
    """
    lags = np.arange(edges[-1])
    averaging = np.array([((first <= lags) & (lags < end)) / (end - first) for first, end in pairwise(edges)])
    cells = stations[:, None] * values.shape[1] + issues[:, None, None] - 1 - lags
    windows = values.reshape(-1, values.shape[2]).take(cells, axis=0)
    return (averaging.astype(values.dtype) @ windows).reshape(len(issues), len(stations), -1)


def _apply(matrix: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Multiply `field` (hours x stations x channels) along its station axis by `matrix` (any x stations)."""
    return np.tensordot(field, matrix, (1, 1)).swapaxes(1, 2)


def _offsets_km(history: History) -> np.ndarray:
    """Return the offset from each station to each other one, as stations x stations x (east, north)."""
    north = (history.latitude - history.latitude[:, None]) * 111.2
    east = ((history.longitude - history.longitude[:, None] + 180) % 360 - 180) * 111.2
    return np.stack([east * np.cos(np.radians(history.latitude))[:, None], north], axis=2)


def filled(history: History, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill the gaps in `channels` (hours x stations x channels) from neighbours, or else the last value.

    Also returns, as hours x stations, how many hours ago the first channel was last measured.
    """
    weights = (np.linalg.norm(_offsets_km(history), axis=2) + 10) ** -3.0
    np.fill_diagonal(weights, 0)
    filled, ages = np.empty(channels.shape), []
    for channel, values in enumerate(np.moveaxis(channels, 2, 0)):
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            others = np.nan_to_num(values) @ weights / (known @ weights)
        difference, since = carry_forward(values - others)
        guess = others + np.nan_to_num(difference) * FADING**since
        last, age = carry_forward(values)
        filled[..., channel] = np.nan_to_num(np.where(known | np.isnan(guess), last, guess))
        ages.append(age)
    return filled, ages[0]


def _upwind(history: History, wind: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Return the wind 40 and 110 km upwind of each station, interpolated from the stations in `history`.

    `wind` is hours x stations x (speed, u, v), and its mean over the stations sets each hour's direction. The
    result is hours x stations x 12: for each distance, those three values and their changes over 2 hours. If
    `wind` has speeds only, the last axis is empty.
    """
    field = np.concatenate([wind, np.zeros(wind.shape)], axis=2, dtype=dtype)
    field[2:, :, wind.shape[2] :] = wind[2:] - wind[:-2]
    found = np.zeros((*wind.shape[:2], len(UPWIND_KM), field.shape[2]), dtype)
    if wind.shape[2] == 1:
        return found[..., 0, :0]
    offsets_km, step = _offsets_km(history), 2 * np.pi / UPWIND_SECTORS
    east, north = wind[..., 1:].mean(axis=1).T
    sectors = np.round(np.arctan2(north, east) / step) % UPWIND_SECTORS
    for sector in np.unique(sectors):
        hours, heading = sectors == sector, np.array([np.cos(sector * step), np.sin(sector * step)])
        for index, reach_km in enumerate(UPWIND_KM):
            misses = ((offsets_km + reach_km * heading) ** 2).sum(axis=2) / (15 + reach_km / 4) ** 2
            weights = np.exp((misses.min(axis=1, keepdims=True) - misses) / 2).astype(dtype)
            found[hours, :, index] = _apply(weights / weights.sum(axis=1, keepdims=True), field[hours])
    return found.reshape(*wind.shape[:2], -1)


def _stencils(history: History) -> np.ndarray:
    """Return the weights that fit a plane to the stations' values around each station.

    Three matrices of stations x stations give the plane's level, and its east and north slopes per 100 km.
    """
    offsets = _offsets_km(history) / 100
    distance = np.linalg.norm(offsets, axis=2)
    reach = np.sort(distance, axis=1)[:, min(NEIGHBOURS, len(distance) - 1), None].clip(0.1)
    design = np.concatenate([np.ones((*distance.shape, 1)), offsets], axis=2)
    weighted = (design * np.exp(-((distance / reach) ** 2))[..., None]).swapaxes(1, 2)
    # The ridge keeps slopes finite where stations are few or in a line.
    return np.linalg.solve(weighted @ design + np.diag([0, 0.05, 0.05]), weighted).swapaxes(0, 1)
