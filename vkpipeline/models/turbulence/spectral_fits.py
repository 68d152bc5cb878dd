"""Fit a power law, or a spectrum's σ and length, to a measured density."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

_BANDS_PER_DECADE = 12
LEAST_FREQUENCIES = 4


def log_bands(frequency_hz: np.ndarray, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average a spectrum within bands of equal logarithmic width. Return their frequencies and densities.

    `density` has the frequencies on its last axis.
    """
    band = np.floor(_BANDS_PER_DECADE * np.log10(frequency_hz))
    _, first, count = np.unique(band, return_index=True, return_counts=True)
    return np.add.reduceat(frequency_hz, first) / count, np.add.reduceat(density, first, axis=-1) / count


def power_law(frequency_hz: np.ndarray, density: np.ndarray) -> tuple[float, float]:
    """Fit density = a f^p as a line on log axes, and return (a, p). NaN unless all densities are > 0."""
    if not (density > 0).all():
        return np.nan, np.nan
    slope, intercept = np.polyfit(np.log(frequency_hz), np.log(density), 1)
    return float(np.exp(intercept)), float(slope)


def sigma_and_length(
    spectrum: Callable[..., np.ndarray], frequency_hz: np.ndarray, density: np.ndarray, speed_ms: float
) -> tuple[float, float]:
    """Fit a model `spectrum`, such as Kaimal's, to `density`. Return its σ in m/s and its length L in m.

    The fit is by least squares on logarithms, each decade counting alike. NaN if the spectrum's knee lies far
    outside the frequencies, where σ and L cannot be told apart.
    """
    measured = log_bands(frequency_hz, density)[1]
    if not (measured > 0).all() or speed_ms <= 0:
        return np.nan, np.nan

    def log_ratios(log_time: float) -> np.ndarray:
        return np.log(
            measured / log_bands(frequency_hz, spectrum(frequency_hz, 1.0, np.exp(log_time), 1.0))[1]
        )

    limits = np.log([0.02 / frequency_hz[-1], 2 / frequency_hz[0]])
    best = minimize_scalar(lambda log_time: log_ratios(log_time).var(), bounds=limits, method="bounded").x
    if np.abs(best - limits).min() < 0.01:
        return np.nan, np.nan
    return float(np.exp(log_ratios(best).mean() / 2)), float(np.exp(best) * speed_ms)
