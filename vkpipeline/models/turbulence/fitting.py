"""Fit the enhancement to a measured sample, by enhancing the sample's own hourly means until both agree."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.optimize import least_squares

from vkpipeline.models.turbulence.enhancement import DEFAULT, simulate
from vkpipeline.models.turbulence.model import FEATURES, Band, Conditions, Seasons, TurbulenceModel
from vkpipeline.models.turbulence.roughness import site_roughness_m
from vkpipeline.models.turbulence.statistics import coarser, variability

LEAST_HOURS = 6
_LEAST_COVER = 0.8
_MOST_VALUES = 1_100_000
# A short sample is simulated several times over, up to about this many hours in total.
_SIMULATED_HOURS = 2000
# Weight of the prior that holds each feature's weight at its default, in hours of the sample.
_PRIOR_HOURS = np.array([1e9 if "whole" in name else 40 if "unrest" in name else 15 for name in FEATURES])
# Standard deviation of the prior on each of the six changes that `_varied` applies.
_PRIOR_SPREAD = np.array([1.0, 0.3, 0.35, 0.7, 0.12, 0.12])
_LIMITS = ([-3, -3, -1.2, -3, -0.35, -0.25], [3, 3, 0.5, 3, 0.5, 0.6])
_ROUNDS = 6
# The fewest steps per hour at which the von Kármán band is fitted. Longer steps average it away, so a fit
# would only trade it against the other band.
_RESOLVING_STEPS = 12
_FLOOR_MS2 = 0.02**2


def usable_hours(sample_ms: np.ndarray) -> np.ndarray:
    """Return a mask of the hours (rows of hours x steps) that have 80 % of their values and some wind."""
    return (np.isfinite(sample_ms).mean(axis=1) >= _LEAST_COVER) & (np.nansum(sample_ms, axis=1) > 0)


def fit_model(
    sample_ms: np.ndarray, height_m: float = 10.0, first_hour: int = 0, measured: bool = True
) -> TurbulenceModel:
    """Fit the model of the wind's fluctuations within the hour to measured speeds, given as hours x steps.

    It needs at least 6 usable hours, and uses only the end of a very long sample. The first stage fits how
    the mesoscale and the turbulent σ vary with speed, time of day and the changes between hourly means. The
    second fits their levels, spectra and tails. The shorter the sample, the nearer all stay to the defaults.
    `first_hour` counts hours from 1970. Pass `measured=False` if the model will be applied to hourly means
    from a reanalysis or an interpolation.
    """
    usable = usable_hours(sample_ms)
    kept = np.flatnonzero(usable)[-_MOST_VALUES // sample_ms.shape[1] :]
    speed_ms = np.where(usable[:, None], sample_ms, np.nan)[kept[0] : kept[-1] + 1]
    means_ms = np.nansum(speed_ms, axis=1) / np.where(
        usable[kept[0] : kept[-1] + 1], np.isfinite(speed_ms).sum(axis=1), np.nan
    )
    roughness_m = site_roughness_m(means_ms, height_m, measured)
    conditions = Conditions(means_ms[None], None, height_m, first_hour + int(kept[0]), measured, roughness_m)
    sample = _Sample(speed_ms, conditions)
    return sample.resolved(_fit_levels(sample, _fit_weights(sample)))


def for_gusts(model: TurbulenceModel, conditions: Conditions) -> TurbulenceModel:
    """Return a fitted turbulence `model`, rescaled for the hourly record `conditions`, which has gusts.

    The gusts then vary the mesoscale and the turbulent σ from hour to hour, but leave their mean squares as
    they were fitted.
    """
    at = FEATURES.index("gust")
    known = np.isfinite(conditions.speed_ms)
    gustiness = np.broadcast_to(conditions.gustiness, known.shape)[known]

    def level(band: Band) -> Band:
        return replace(band, gain=band.gain / float(np.sqrt(np.exp(2 * band.weights[at] * gustiness).mean())))

    return replace(model, mesoscale=level(model.mesoscale), turbulence=level(model.turbulence))


def with_turbulence(intensity: float, length_m: float, speed_ms: float, height_m: float) -> TurbulenceModel:
    """Return the default model of fluctuations within the hour, with its von Kármán turbulence replaced.

    The turbulence has the given `intensity` and integral length `length_m` at `speed_ms` and `height_m`.
    """
    speed = np.array([[speed_ms]])
    usual_ms = Conditions(speed, None, height_m, 0, measured=False).usual_sigma_ms.item()
    gust_weight = DEFAULT.turbulence.weights[-1]
    band = Band(intensity * speed_ms / usual_ms, (0, 0, 0, gust_weight), DEFAULT.turbulence.intermittency)
    stretch = length_m / speed_ms / DEFAULT.time_scale_s(height_m, speed).item()
    return replace(DEFAULT, turbulence=band, length_m=DEFAULT.length_m * stretch)


@dataclass(frozen=True)
class _Sample:
    """The measured speeds (hours x steps) to fit a turbulence model to, with their hourly means and site."""

    speed_ms: np.ndarray
    conditions: Conditions

    @property
    def hours(self) -> np.ndarray:
        return np.isfinite(self.conditions.speed_ms[0])

    def resolved(self, model: TurbulenceModel) -> TurbulenceModel:
        """Return `model`, with its von Kármán turbulence reset to the default if the sample cannot show it.

        That is so for a sample with fewer than 12 values per hour.
        """
        if self.speed_ms.shape[1] >= _RESOLVING_STEPS:
            return model
        return replace(model, turbulence=DEFAULT.turbulence, length_m=DEFAULT.length_m)

    def simulated(self, model: TurbulenceModel, least_runs: int = 1) -> np.ndarray:
        """Simulate the sample's hours with `model` and several seeds: runs x hours x steps, with its gaps."""
        runs = min(max(least_runs, _SIMULATED_HOURS // self.hours.sum()), 20)
        model, steps = self.resolved(model), self.speed_ms.shape[1]
        series = [simulate(self.conditions, None, model, steps, seed).speed_ms[0] for seed in range(runs)]
        return np.where(np.isnan(self.speed_ms), np.nan, series)


def _fit_weights(sample: _Sample) -> TurbulenceModel:
    """Return a turbulence model with the strength of its slow and fast fluctuations fitted to `sample`.

    Each gets a gain, and weights on hourly features such as speed and time of day. The fit is a gamma
    regression of each hour's measured over simulated variance.
    """
    season = sample.conditions.season[sample.hours]
    seasons = Seasons(float(season.min()), float(season.mean()), float(season.max()))
    features = sample.conditions.features(len(FEATURES), seasons)
    columns = [np.broadcast_to(feature, (1, len(sample.hours)))[0] for feature in features]
    design = np.column_stack([*columns, np.ones(len(sample.hours))])[sample.hours]
    stiffness = np.append(_PRIOR_HOURS, 1.0)
    measured = _energies(_gaps_filled(sample.speed_ms[sample.hours]))
    shifts = np.zeros((2, design.shape[1]))
    for _ in range(_ROUNDS):
        steady = _shifted(shifts, seasons, steady=True)
        runs = sample.simulated(steady, least_runs=4)[:, sample.hours]
        expected = np.mean([_energies(_gaps_filled(run)) for run in runs], axis=0)
        # One storm or one faulty hour must not decide.
        ratios = measured / expected
        excess = (np.minimum(ratios, 12 * np.median(ratios, axis=1, keepdims=True)) - 1) / 2
        change = np.linalg.solve(
            design.T @ design + np.diag(stiffness), (excess @ design - shifts * stiffness).T
        )
        shifts += np.log1p(2 * np.clip(change.T, -0.4, 3)) / 2
    return _shifted(shifts, seasons)


def _shifted(shifts: np.ndarray, seasons: Seasons, steady: bool = False) -> TurbulenceModel:
    """Return the default turbulence model with `shifts` added to the coefficients that predict its two σ.

    `shifts` has a row for the mesoscale and one for the turbulence: a shift per feature weight and, last, one
    of the log gain. `seasons` is the part of the year that the fit covers. In a `steady` model, σ has no
    random variation.
    """
    slow, fast = (
        Band(
            band.gain * float(np.exp(shift[-1])),
            tuple((_start_weights(band) + shift[:-1]).tolist()),
            0.0 if steady else band.intermittency,
        )
        for band, shift in zip((DEFAULT.mesoscale, DEFAULT.turbulence), shifts, strict=True)
    )
    return replace(DEFAULT, mesoscale=slow, turbulence=fast, seasons=seasons)


def _start_weights(band: Band) -> np.ndarray:
    """Return the starting weights, one per hourly feature, for fitting the regression that predicts log σ.

    `band` holds the present weights, for the mesoscale fluctuations or for the turbulence; features that it
    lacks get 0. So does the whole record's hour-to-hour variability: that feature only guesses what kind of
    site it is, which a measured sample shows directly.
    """
    weights = np.pad(band.weights, (0, len(FEATURES) - len(band.weights)))
    return np.where(["whole" in name for name in FEATURES], 0, weights)


def _energies(hours_ms: np.ndarray) -> np.ndarray:
    """Measure the slow and the fast fluctuations in each hour of `hours_ms` (hours x steps), as 2 x hours.

    They are the variance of the means over about ten minutes, and the mean square change from step to step.
    """
    parts = next((parts for parts in (6, 5, 4) if hours_ms.shape[1] % parts == 0), hours_ms.shape[1])
    return (
        np.array([coarser(hours_ms, parts).var(axis=1), (np.diff(hours_ms) ** 2).mean(axis=1)]) + _FLOOR_MS2
    )


def _gaps_filled(hours_ms: np.ndarray) -> np.ndarray:
    """Fill the gaps in hours x steps by linear interpolation.

    Measured and simulated hours are filled alike, so this adds no bias.
    """
    values = hours_ms.ravel().copy()
    if (missing := np.isnan(values)).any():
        values[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), values[~missing])
    return values.reshape(hours_ms.shape)


def _fit_levels(sample: _Sample, model: TurbulenceModel) -> TurbulenceModel:
    """Return `model` tuned so that its simulated wind has the spread, ramps and spectrum of `sample`.

    Six values are fitted by least squares: the gain and the intermittency of both the mesoscale and the
    turbulent fluctuations, the mesoscale spectrum's slope, and the von Kármán length.
    """
    target = _moments(sample.speed_ms[None])
    # The spread and the ramps count most; the tails and single octaves are less certain.
    doubt = (0.6 / np.sqrt(sample.hours.sum()) + 0.003) * np.r_[1, 1, 1, 0.8, np.full(len(target) - 4, 2.5)]

    def misfit(shifted: np.ndarray) -> np.ndarray:
        moments = _moments(sample.simulated(_varied(model, shifted - 1)))
        return np.r_[(moments - target) / doubt, (shifted - 1) / _PRIOR_SPREAD]

    # Parameters are shifted by 1, as the solver's steps are relative to them.
    limits = np.add(_LIMITS, 1)
    found = least_squares(misfit, np.ones(6), bounds=limits, diff_step=0.01, ftol=0.01, max_nfev=10)
    return _varied(model, found.x - 1)


def _varied(model: TurbulenceModel, change: np.ndarray) -> TurbulenceModel:
    """Return the turbulence `model` with the six values in `change` added to its parameters.

    In order: the log gain of all fluctuations, the log gain of the von Kármán turbulence alone, the mesoscale
    spectrum's slope, the log of the von Kármán length, and the intermittency of the mesoscale and of the
    turbulence.
    """
    both, fast_only, slope, length, slow_tails, fast_tails = change.tolist()

    def band(old: Band, gain: float, tails: float) -> Band:
        return Band(old.gain * float(np.exp(gain)), old.weights, old.intermittency + tails)

    slow, fast = band(model.mesoscale, both, slow_tails), band(model.turbulence, both + fast_only, fast_tails)
    return TurbulenceModel(
        slow, model.slope + slope, fast, model.length_m * float(np.exp(length)), model.seasons
    )


def _moments(runs_ms: np.ndarray) -> np.ndarray:
    """Return the log statistics by which to compare simulated and measured speeds (runs x hours x steps).

    They are the spread within the hour, the root mean square change per step, a measure of the tails of each,
    and the amplitude in each octave of frequency.
    """
    steps = runs_ms.shape[-1]
    spread_ms, ramp_ms, p99_ms = variability(runs_ms.reshape(-1, steps))
    hours_ms = _gaps_filled(runs_ms[np.isfinite(runs_ms).any(axis=-1)])
    energy = (fft.dct(hours_ms, norm="ortho") ** 2).mean(axis=0)
    # The k-th cosine has a period of two hours over k.
    edges = np.unique(np.ceil(steps / 2.0 ** np.arange(1, np.log2(steps) + 1)).astype(int).clip(1))
    octaves = np.sqrt(np.add.reduceat(energy, edges))
    shares = np.array([p99_ms, hours_ms.std(axis=1).mean()]) / (np.array([ramp_ms, spread_ms]) + 1e-6)
    return np.log(np.r_[spread_ms, ramp_ms, shares, octaves] + 1e-6)
