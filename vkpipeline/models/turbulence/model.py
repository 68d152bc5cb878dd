"""How strong each hour's fluctuations are: a von Kármán band, and a mesoscale band beneath it."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from vkpipeline.models.turbulence.hours import shifted
from vkpipeline.models.turbulence.roughness import OPEN_LAND_ROUGHNESS_M, log_law_sigma_ms
from vkpipeline.models.turbulence.spectra import von_karman

SPEED_KNOTS_MS = (0.0, 1.5, 3.0, 5.0, 8.0, 12.0, 18.0)
_DAILY_CYCLES = (1, 2, 3)
_WAVES = tuple(f"{part} of {24 // cycles} h" for cycles in _DAILY_CYCLES for part in ("cosine", "sine"))
# The columns of `Conditions.features`. The daily cycle grows in summer, and fades in strong wind.
FEATURES = (
    "unrest within 2 h",
    "unrest within a day",
    "unrest of the whole record",
    "gust",
    *_WAVES,
    *(
        name
        for cause in ("speed", "season")
        for name in (cause, *(f"{cause} x {wave}" for wave in _WAVES[:4]))
    ),
    *(f"at {speed:g} m/s" for speed in SPEED_KNOTS_MS),
)
_YEAR_HOURS = 8765.82
_SOLSTICE_HOUR = 171.4 * 24
# How many standard deviations an hour's highest gust lies above its mean.
_PEAK_FACTOR = 3.4
# Hours to either side or all, a pull towards the usual, and a floor. These two keep a short or
# a constant record from losing its turbulence.
_UNREST = ((1, 0.15, -2.0), (18, 0.1, -1.6), (None, 8.0, -0.8))
# A gust counts for what the unrest has not told already.
_TOLD = (0.12, 0.15, 0.3)
# In a calm the spread cannot exceed the mean by much, as no speed is negative.
_MOST_SPREAD = 0.8


class Seasons(NamedTuple):
    """The values of `Conditions.season` that a fit has seen. Beyond them, nothing is extrapolated."""

    least: float = 0.0
    mean: float = 0.0
    most: float = 0.0


@dataclass(frozen=True)
class Conditions:
    """What the hourly record tells. Arrays are series x hours; height and roughness broadcast to them.

    A record that is not `measured` comes from a model or an interpolation, and is too smooth to judge by.
    """

    speed_ms: np.ndarray
    gust_ms: np.ndarray | None
    height_m: np.ndarray | float
    first_hour: int
    measured: bool
    roughness_m: np.ndarray | float = OPEN_LAND_ROUGHNESS_M

    @cached_property
    def usual_sigma_ms(self) -> np.ndarray:
        """The standard deviation within ten minutes over open land."""
        return log_law_sigma_ms(self.speed_ms, self.height_m, OPEN_LAND_ROUGHNESS_M)

    def ground_factor(self, gust_weight: float) -> np.ndarray:
        """Series x hours: σ at this roughness over the usual. A gust tells `gust_weight` of that itself."""
        factor = log_law_sigma_ms(self.speed_ms, self.height_m, self.roughness_m) / self.usual_sigma_ms
        if self.gust_ms is None:
            return factor
        return np.where(self.gust_ms > self.speed_ms, factor ** (1 - gust_weight), factor)

    @cached_property
    def usual_change_ms(self) -> np.ndarray:
        """The root mean square change from one hourly mean to the next over open land."""
        return 0.52 * (self.speed_ms + 0.5) ** 0.38

    @cached_property
    def season(self) -> np.ndarray:
        """The sun's declination, from -1 in December to 1 in June. Half a year shows all its values."""
        return np.cos(2 * np.pi * (self._hours - _SOLSTICE_HOUR) / _YEAR_HOURS)

    def features(self, count: int, seasons: Seasons) -> list[np.ndarray | float]:
        """The first `count` of FEATURES. Each is 0 where it is usual or unknown."""
        columns: list[np.ndarray | float] = [*self._unrest, self.gustiness]
        if count > len(columns):
            angle = 2 * np.pi * self._hours / 24
            waves = [wave(cycles * angle) for cycles in _DAILY_CYCLES for wave in (np.cos, np.sin)]
            speed = np.log(np.clip(self.speed_ms, 2, 15) / 5)
            season = np.clip(self.season, seasons.least, seasons.most) - seasons.mean
            columns += waves
            columns += [cause * wave for cause in (speed, season) for wave in (1, *waves[:4])]
            columns += [np.interp(self.speed_ms, SPEED_KNOTS_MS, hat) for hat in np.eye(len(SPEED_KNOTS_MS))]
        return columns[:count]

    @cached_property
    def _hours(self) -> np.ndarray:
        return self.first_hour + np.arange(self.speed_ms.shape[-1]) + 0.5

    @cached_property
    def _unrest(self) -> list[np.ndarray | float]:
        """The logarithm of how much the hourly means change, against the usual."""
        if not self.measured:
            return [0.0] * len(_UNREST)
        changes = np.array([(self.speed_ms - shifted(self.speed_ms, hours)) ** 2 for hours in (1, -1)])
        known = np.isfinite(changes).sum(axis=0, dtype=float)
        squares = np.nansum(np.minimum(changes / self.usual_change_ms**2, 16), axis=0)
        return [
            0.5 * np.log(_mean_square(squares, known, reach, pull)).clip(least)
            for reach, pull, least in _UNREST
        ]

    @cached_property
    def gustiness(self) -> np.ndarray | float:
        """Series x hours: ln(gust's excess / the usual one), less what the unrest explains. 0 if unknown."""
        if self.gust_ms is None:
            return 0.0
        ratio = (self.gust_ms - self.speed_ms) / (_PEAK_FACTOR * self.usual_sigma_ms)
        told = sum(share * unrest for share, unrest in zip(_TOLD, self._unrest, strict=True))
        return np.where(ratio > 0, np.log(np.clip(ratio, 0.25, 4)) - told, 0)


@dataclass(frozen=True)
class Band:
    """A band's strength is `gain` x its usual one x exp(`weights` · features) x a random factor.

    `intermittency` is the standard deviation of that factor's logarithm. It gives the ramps heavy tails.
    A band that `follows_ground` also grows with the roughness. A fitted gain holds that already.
    """

    gain: float
    weights: tuple[float, ...]
    intermittency: float
    follows_ground: bool = False

    def factor(self, conditions: Conditions, seasons: Seasons) -> np.ndarray:
        """Series x hours: the strength over the usual one, without the random factor."""
        features = conditions.features(len(self.weights), seasons)
        factor = self.gain * np.exp(sum(w * x for w, x in zip(self.weights, features, strict=True)))
        if self.follows_ground and np.any(conditions.roughness_m != OPEN_LAND_ROUGHNESS_M):
            return factor * conditions.ground_factor(self.weights[FEATURES.index("gust")])
        return factor


@dataclass(frozen=True)
class TurbulenceModel:
    """The defaults suit open, flat land. `length_m` is the von Kármán length at 10 m and 5 m/s."""

    mesoscale: Band = Band(0.66, (0.18, 0.33, 0.42, 0.7), 0.40)
    slope: float = -1.6
    turbulence: Band = Band(0.9, (0.05, 0.1, 0.35, 0.65), 0.26, follows_ground=True)
    length_m: float = 45.0
    seasons: Seasons = Seasons()  # noqa: RUF009

    def time_scale_s(self, height_m: np.ndarray | float, speed_ms: np.ndarray | None = None) -> np.ndarray:
        """L/U, by default at a speed typical of the height. L grows with the roots of height and speed."""
        height = np.clip(height_m, 1, 200) / 10
        typical_ms = 5 * height**0.2
        speed = typical_ms if speed_ms is None else np.maximum(speed_ms, 1)
        return self.length_m * np.sqrt(height / (typical_ms * speed))

    def sigmas_ms(self, conditions: Conditions, step_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Per hour: the mesoscale band's σ, and the von Kármán band's after averaging over a step."""
        slow_ms = conditions.usual_change_ms * self.mesoscale.factor(conditions, self.seasons)
        time_s = self.time_scale_s(conditions.height_m, conditions.speed_ms)
        fast_ms = (
            conditions.usual_sigma_ms
            * self.turbulence.factor(conditions, self.seasons)
            * kept_share(time_s, step_s)
        )
        limit = np.minimum(1, _MOST_SPREAD * conditions.speed_ms / np.hypot(slow_ms, fast_ms))
        return slow_ms * limit, fast_ms * limit


def kept_share(time_s: np.ndarray | float, step_s: float) -> np.ndarray:
    """The share of a von Kármán σ that is left in means over a step, given its L/U."""
    return np.interp(np.log(np.divide(time_s, step_s)), *_kept_shares())


@cache
def _kept_shares() -> tuple[np.ndarray, np.ndarray]:
    ratio, cycles = np.geomspace(1e-4, 1e4, 81), np.geomspace(1e-7, 100, 1500)
    density = von_karman(cycles, 1.0, ratio[:, None], 1.0) * np.sinc(cycles) ** 2
    return np.log(ratio), np.sqrt(np.trapezoid(density, cycles))


def _mean_square(squares: np.ndarray, known: np.ndarray, reach_hours: int | None, pull: float) -> np.ndarray:
    if reach_hours is None:
        return (squares.sum(axis=-1, keepdims=True) + pull) / (known.sum(axis=-1, keepdims=True) + pull)
    weights = np.bartlett(2 * reach_hours + 3)[1:-1] ** 2
    total, count = (
        np.array([np.convolve(row, weights / weights.sum())[reach_hours:-reach_hours] for row in values])
        for values in (squares, known)
    )
    return (total + pull) / (count + pull)


def looks_modelled(hourly_ms: np.ndarray) -> bool:
    """True if successive hourly changes correlate: ERA5's do, by 0.6 to 0.7, and measured ones hardly."""
    change = np.diff(hourly_ms)
    pairs = np.array([change[1:], change[:-1]])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    return pairs.shape[1] >= 20 and bool((pairs[0] * pairs[1]).mean() > 0.48 * (pairs**2).mean())
