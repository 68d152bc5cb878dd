"""Predict how strongly the wind fluctuates within each hour.

The fluctuations have two frequency bands: von Kármán turbulence, and a slower mesoscale band. "Unrest" is how
much the hourly means change from hour to hour, relative to what is usual over open land.
"""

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
# For each unrest feature: the hours to either side that it averages over (None for the whole record), the
# weight of a prior of usual unrest, and its lowest value. The prior and the floor keep a short or a constant
# record from losing its turbulence.
_UNREST = ((1, 0.15, -2.0), (18, 0.1, -1.6), (None, 8.0, -0.8))
# The share of each unrest feature that is subtracted from the gust feature, so that nothing counts twice.
_UNREST_IN_GUST = (0.12, 0.15, 0.3)
# In a calm the spread cannot exceed the mean by much, as no speed is negative.
_MOST_SPREAD = 0.8


class Seasons(NamedTuple):
    """The lowest, mean and highest season in the sample that a turbulence model was fitted to.

    The season runs from -1 in December to 1 in June. The model clips it to this range, so as not to
    extrapolate.
    """

    least: float = 0.0
    mean: float = 0.0
    most: float = 0.0


@dataclass(frozen=True)
class Conditions:
    """An hourly wind record and its site, with the features that predict the fluctuations within each hour.

    Arrays are series x hours; height and roughness broadcast to them. `first_hour` counts hours from 1970. A
    record that is not `measured` comes from a model or an interpolation, so its hour-to-hour changes are too
    smooth to serve as a feature.
    """

    speed_ms: np.ndarray
    gust_ms: np.ndarray | None
    height_m: np.ndarray | float
    first_hour: int
    measured: bool
    roughness_m: np.ndarray | float = OPEN_LAND_ROUGHNESS_M

    @cached_property
    def usual_sigma_ms(self) -> np.ndarray:
        """Each hour's standard deviation of the speed within ten minutes, by the log law over open land."""
        return log_law_sigma_ms(self.speed_ms, self.height_m, OPEN_LAND_ROUGHNESS_M)

    def ground_factor(self, gust_weight: float) -> np.ndarray:
        """Return the speed's σ at the site's roughness divided by σ over open land, as series x hours.

        A measured gust already reflects the roughness, so in hours with one the ratio is raised to the power
        1 - `gust_weight`, where `gust_weight` is the gust's coefficient in the model of log σ.
        """
        factor = log_law_sigma_ms(self.speed_ms, self.height_m, self.roughness_m) / self.usual_sigma_ms
        if self.gust_ms is None:
            return factor
        return np.where(self.gust_ms > self.speed_ms, factor ** (1 - gust_weight), factor)

    @cached_property
    def usual_change_ms(self) -> np.ndarray:
        """The typical change between consecutive hourly mean speeds over open land, at each hour's speed.

        It is a root mean square in m/s, as series x hours.
        """
        return 0.52 * (self.speed_ms + 0.5) ** 0.38

    @cached_property
    def season(self) -> np.ndarray:
        """Each hour's season, as a cosine that follows the sun's declination: -1 in December, 1 in June."""
        return np.cos(2 * np.pi * (self._hours - _SOLSTICE_HOUR) / _YEAR_HOURS)

    def features(self, count: int, seasons: Seasons) -> list[np.ndarray | float]:
        """Return the first `count` hourly predictors of how strongly the wind fluctuates within the hour.

        In order, they describe the changes between hourly means, the gust, the time of day, speed and season
        with their daily cycles, and the speed class; `FEATURES` names them. The first four are 0 where usual
        or unknown. The season is clipped to the range in `seasons`.
        """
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
        """How much the hourly means vary: ln(their root mean square change / that usual over open land).

        The three entries average over about 2 hours, a day and the whole record. All are 0 for a record that
        is not measured.
        """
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
        """How gusty each hour is compared with open land, as series x hours; 0 where no gust is known.

        It is ln(the gust's excess over the mean / the usual excess), less the part that the changes between
        hourly means explain.
        """
        if self.gust_ms is None:
            return 0.0
        ratio = (self.gust_ms - self.speed_ms) / (_PEAK_FACTOR * self.usual_sigma_ms)
        told = sum(share * unrest for share, unrest in zip(_UNREST_IN_GUST, self._unrest, strict=True))
        return np.where(ratio > 0, np.log(np.clip(ratio, 0.25, 4)) - told, 0)


@dataclass(frozen=True)
class Band:
    """The parameters that predict each hour's σ of the wind speed in one band: mesoscale or turbulence.

    σ = `gain` x a reference σ for open land x exp(`weights` · the hour's features, such as gust and time of
    day) x a random factor. `intermittency` is the standard deviation of that factor's logarithm; it gives the
    ramps heavy tails. A band that `follows_ground` also grows with the roughness. A fitted gain already
    includes the roughness.
    """

    gain: float
    weights: tuple[float, ...]
    intermittency: float
    follows_ground: bool = False

    def factor(self, conditions: Conditions, seasons: Seasons) -> np.ndarray:
        """Return the predicted σ in this frequency band over its open-land reference, as series x hours.

        It follows from the hourly record `conditions`, with the season clipped to the range in `seasons`.
        Random variation is not included.
        """
        features = conditions.features(len(self.weights), seasons)
        factor = self.gain * np.exp(sum(w * x for w, x in zip(self.weights, features, strict=True)))
        if self.follows_ground and np.any(conditions.roughness_m != OPEN_LAND_ROUGHNESS_M):
            return factor * conditions.ground_factor(self.weights[FEATURES.index("gust")])
        return factor


@dataclass(frozen=True)
class TurbulenceModel:
    """The parameters of the wind's fluctuations within an hour: mesoscale ones and von Kármán turbulence.

    `slope` is the exponent of the mesoscale spectrum. `length_m` is the von Kármán length at 10 m and 5 m/s.
    The defaults suit open, flat land.
    """

    mesoscale: Band = Band(0.66, (0.18, 0.33, 0.42, 0.7), 0.40)
    slope: float = -1.6
    turbulence: Band = Band(0.9, (0.05, 0.1, 0.35, 0.65), 0.26, follows_ground=True)
    length_m: float = 45.0
    seasons: Seasons = Seasons()  # noqa: RUF009

    def time_scale_s(self, height_m: np.ndarray | float, speed_ms: np.ndarray | None = None) -> np.ndarray:
        """Return the von Kármán time scale L/U in seconds, by default at a speed typical of the height.

        The length L grows with the square roots of height and speed.
        """
        height = np.clip(height_m, 1, 200) / 10
        typical_ms = 5 * height**0.2
        speed = typical_ms if speed_ms is None else np.maximum(speed_ms, 1)
        return self.length_m * np.sqrt(height / (typical_ms * speed))

    def sigmas_ms(self, conditions: Conditions, step_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the speed's predicted σ from mesoscale fluctuations and from turbulence, as series x hours.

        The turbulence's is what remains after averaging over `step_s`.
        """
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
    """Return the share of a von Kármán σ that is left after averaging over `step_s`. `time_s` is L/U."""
    return np.interp(np.log(np.divide(time_s, step_s)), *_kept_shares())


@cache
def _kept_shares() -> tuple[np.ndarray, np.ndarray]:
    ratio, cycles = np.geomspace(1e-4, 1e4, 81), np.geomspace(1e-7, 100, 1500)
    density = von_karman(cycles, 1.0, ratio[:, None], 1.0) * np.sinc(cycles) ** 2
    return np.log(ratio), np.sqrt(np.trapezoid(density, cycles))


def _mean_square(squares: np.ndarray, known: np.ndarray, reach_hours: int | None, pull: float) -> np.ndarray:
    """Return a moving mean square over the hours, shrunk towards a prior of 1 that has the weight `pull`.

    `squares` is each hour's sum of squared values, and `known` how many values that sum has; both are series
    x hours. The tapered window reaches `reach_hours` to either side. If that is None, the whole record gives
    one value per series.
    """
    if reach_hours is None:
        return (squares.sum(axis=-1, keepdims=True) + pull) / (known.sum(axis=-1, keepdims=True) + pull)
    weights = np.bartlett(2 * reach_hours + 3)[1:-1] ** 2
    total, count = (
        np.array([np.convolve(row, weights / weights.sum())[reach_hours:-reach_hours] for row in values])
        for values in (squares, known)
    )
    return (total + pull) / (count + pull)


def looks_modelled(hourly_ms: np.ndarray) -> bool:
    """True if an hourly series seems to come from a weather model, and not from a sensor.

    The test is whether successive hourly changes correlate: ERA5's do, by 0.6 to 0.7, and measured ones
    hardly.
    """
    change = np.diff(hourly_ms)
    pairs = np.array([change[1:], change[:-1]])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    return pairs.shape[1] >= 20 and bool((pairs[0] * pairs[1]).mean() > 0.48 * (pairs**2).mean())
