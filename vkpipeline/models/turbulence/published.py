"""The published enhancement: a von Kármán spectrum fitted to the hourly series, and noise filtered by it."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from vkpipeline.models.turbulence.hours import filled, shifted
from vkpipeline.models.turbulence.spectra import HOUR_S, von_karman
from vkpipeline.models.turbulence.statistics import welch
from vkpipeline.models.turbulence.synthesis import gaussian_series

LEAST_HOURS = 8
_WINDOW_SAMPLES = 28_800


class PublishedFit(NamedTuple):
    """The σ, integral length and mean speed of a von Kármán spectrum fitted to hourly wind speeds."""

    sigma_ms: float
    length_m: float
    speed_ms: float


def fit_published(hourly_ms: np.ndarray) -> PublishedFit:
    """Fit von Kármán's σ and L to Welch's spectrum of the hourly speeds above zero, by least squares.

    Frequency is counted in cycles per sample, not in hertz, because only that reproduces the lengths of 11 to
    150 m in the paper that this method follows. In hertz an hourly series gives tens of kilometres, and noise
    as strong as the weather itself.
    """
    series = hourly_ms[hourly_ms > 0]
    speed_ms = float(series.mean())
    frequency, density = welch(series, 1.0, min(len(series), _WINDOW_SAMPLES))

    def variance_and_misfit(log_length: float) -> tuple[float, float]:
        shape = von_karman(frequency, 1.0, np.exp(log_length), speed_ms)
        variance = float(shape @ density / (shape @ shape))
        return variance, float(((variance * shape - density) ** 2).sum())

    limits = np.log([0.1 * speed_ms, len(series) * speed_ms])
    best = minimize_scalar(lambda length: variance_and_misfit(length)[1], bounds=limits, method="bounded").x
    return PublishedFit(float(np.sqrt(variance_and_misfit(best)[0])), float(np.exp(best)), speed_ms)


def enhance_published(hourly_ms: np.ndarray, fit: PublishedFit, steps: int, seed: int) -> np.ndarray:
    """Simulate speeds as hours x `steps`: interpolated hourly means plus von Kármán noise, cut off at 0.

    `fit` sets the noise's spectrum. The hourly means are not preserved.
    """
    noise_ms = gaussian_series(
        lambda frequency_hz: von_karman(frequency_hz, *fit),
        len(hourly_ms) * steps,
        HOUR_S / steps,
        np.random.default_rng(seed),
    )
    return np.maximum(interpolated(hourly_ms, steps) + noise_ms.reshape(-1, steps), 0)


def interpolated(hourly: np.ndarray, steps: int) -> np.ndarray:
    """Interpolate `hourly` values linearly between the middles of the hours, and return hours x `steps`.

    The half hour next to a gap (NaN) or to an end of the series is flat.
    """
    offset = (np.arange(steps) + 0.5) / steps - 0.5
    before, after = (filled(shifted(hourly, hours) - hourly, 0)[:, None] for hours in (1, -1))
    return hourly[:, None] + np.where(offset < 0, -offset * before, offset * after)
