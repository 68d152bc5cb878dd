"""Gaussian series that follow a spectrum: white noise, shaped in the frequency domain."""

from collections.abc import Callable

import numpy as np
from scipy import fft

Spectrum = Callable[[np.ndarray], np.ndarray]

# Aliases further out add under 0.1 % to a spectrum that falls with frequency.
_FOLDS = 6


def frequencies_hz(samples: int, step_s: float) -> np.ndarray:
    """The frequencies at which `shaped` wants a spectrum. The first is 0."""
    return fft.rfftfreq(samples, step_s)


def averaged(spectrum: Spectrum, frequency_hz: np.ndarray, step_s: float) -> np.ndarray:
    """The spectrum of consecutive means over `step_s`: damped by the averaging, with its aliases."""
    folds = (np.abs(frequency_hz + fold / step_s) for fold in range(-_FOLDS, _FOLDS + 1))
    return np.sum([spectrum(fold) * np.sinc(fold * step_s) ** 2 for fold in folds], axis=0)


def white_coefficients(random: np.random.Generator, shape: tuple[int, ...], samples: int) -> np.ndarray:
    """Independent complex normal values of mean square 1: `shape` x the frequencies of `samples`."""
    pairs = random.standard_normal((*shape, samples // 2 + 1, 2), np.float32)
    pairs *= np.float32(np.sqrt(0.5))
    return pairs.view(np.complex64)[..., 0]


def correlated(coefficients: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    """The coefficients (points x frequencies), mixed to a coherence (frequencies x points x points)."""
    # The small diagonal keeps points that coincide from making the matrix singular.
    factor = np.linalg.cholesky(coherence + 1e-9 * np.eye(coherence.shape[-1])).astype(np.float32)
    pairs = np.ascontiguousarray(coefficients.T, np.complex64)[..., None].view(np.float32)
    return (factor @ pairs).view(np.complex64)[..., 0].T


def amplitudes(density: np.ndarray, samples: int, step_s: float) -> np.ndarray:
    """The factors that give white coefficients the spectrum `density`: sqrt(S samples / (2 step_s))."""
    scale = np.sqrt(density * (samples / (2 * step_s))).astype(np.float32)
    # The transform drops the imaginary half of the lowest and the highest frequency.
    scale[..., [0, -1] if samples % 2 == 0 else [0]] *= np.float32(np.sqrt(2))
    return scale


def shaped(coefficients: np.ndarray, density: np.ndarray, samples: int, step_s: float) -> np.ndarray:
    """Periodic series with mean 0 along the last axis. `density` is the spectrum at `frequencies_hz`."""
    scaled = coefficients * amplitudes(density, samples, step_s)
    scaled[..., 0] = 0
    return fft.irfft(scaled, samples, overwrite_x=True)


def gaussian_series(
    spectrum: Spectrum, samples: int, step_s: float, random: np.random.Generator, shape: tuple[int, ...] = ()
) -> np.ndarray:
    """Independent series, `shape` x `samples`, float32. `spectrum` may return one row per series."""
    density = spectrum(frequencies_hz(samples, step_s))
    shape = np.broadcast_shapes(shape, density.shape[:-1])
    return shaped(white_coefficients(random, shape, samples), density, samples, step_s)
