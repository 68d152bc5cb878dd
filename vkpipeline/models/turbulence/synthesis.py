"""Gaussian series that follow a spectrum: white noise, shaped in the frequency domain."""

from collections.abc import Callable

import numpy as np
from scipy import fft

Spectrum = Callable[[np.ndarray], np.ndarray]

# Aliases further out add under 0.1 % to a spectrum that falls with frequency.
_FOLDS = 6


def frequencies_hz(samples: int, step_s: float) -> np.ndarray:
    """Return the frequencies of a real FFT of `samples` values, from 0, as `shaped` expects them."""
    return fft.rfftfreq(samples, step_s)


def averaged(spectrum: Spectrum, frequency_hz: np.ndarray, step_s: float) -> np.ndarray:
    """The spectrum of consecutive means over `step_s`: damped by the averaging, with its aliases."""
    folds = (np.abs(frequency_hz + fold / step_s) for fold in range(-_FOLDS, _FOLDS + 1))
    return np.sum([spectrum(fold) * np.sinc(fold * step_s) ** 2 for fold in folds], axis=0)


def white_coefficients(random: np.random.Generator, shape: tuple[int, ...], samples: int) -> np.ndarray:
    """Draw Fourier coefficients of white noise: independent complex normal values with a mean square of 1.

    The result is `shape` x the frequencies of a series of `samples` values.
    """
    pairs = random.standard_normal((*shape, samples // 2 + 1, 2), np.float32)
    pairs *= np.float32(np.sqrt(0.5))
    return pairs.view(np.complex64)[..., 0]


def correlated(coefficients: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    """Mix independent coefficients (points x frequencies) so that the points have the given `coherence`.

    `coherence` is frequencies x points x points.
    """
    # The small diagonal keeps points that coincide from making the matrix singular.
    factor = np.linalg.cholesky(coherence + 1e-9 * np.eye(coherence.shape[-1])).astype(np.float32)
    pairs = np.ascontiguousarray(coefficients.T, np.complex64)[..., None].view(np.float32)
    return (factor @ pairs).view(np.complex64)[..., 0].T


def amplitudes(density: np.ndarray, samples: int, step_s: float) -> np.ndarray:
    """Return the factor per frequency that gives white noise's Fourier coefficients the spectrum `density`.

    It is sqrt(density x samples / (2 step_s)), for a series of `samples` values that lie `step_s` apart.
    """
    scale = np.sqrt(density * (samples / (2 * step_s))).astype(np.float32)
    # The transform drops the imaginary half of the lowest and the highest frequency.
    scale[..., [0, -1] if samples % 2 == 0 else [0]] *= np.float32(np.sqrt(2))
    return scale


def shaped(coefficients: np.ndarray, density: np.ndarray, samples: int, step_s: float) -> np.ndarray:
    """Turn white Fourier coefficients into periodic series with the spectrum `density` and a mean of 0.

    Time is the last axis. `density` is given at `frequencies_hz`.
    """
    scaled = coefficients * amplitudes(density, samples, step_s)
    scaled[..., 0] = 0
    return fft.irfft(scaled, samples, overwrite_x=True)


def gaussian_series(
    spectrum: Spectrum, samples: int, step_s: float, random: np.random.Generator, shape: tuple[int, ...] = ()
) -> np.ndarray:
    """Draw independent Gaussian series that follow `spectrum`, as `shape` x `samples` in float32.

    `spectrum` may return one row per series.
    """
    density = spectrum(frequencies_hz(samples, step_s))
    shape = np.broadcast_shapes(shape, density.shape[:-1])
    return shaped(white_coefficients(random, shape, samples), density, samples, step_s)
