"""Spectra and coherence of the wind.

Spectra are one-sided densities in m²/s²/Hz, so their integral over positive frequencies is the variance.
All arguments broadcast.
"""

import numpy as np

Values = np.ndarray | float

HOUR_S = 3600.0
KOLMOGOROV_SLOPE = -5 / 3


def von_karman(frequency_hz: Values, sigma_ms: Values, length_m: Values, speed_ms: Values) -> np.ndarray:
    """Von Kármán's spectrum along the wind: 4 σ² (L/U) / (1 + 70.8 (f L/U)²)^(5/6).

    L is the integral length.
    """
    time_s = np.divide(length_m, speed_ms)
    return 4 * np.square(sigma_ms) * time_s / (1 + 70.8 * (frequency_hz * time_s) ** 2) ** (5 / 6)


def von_karman_transverse(
    frequency_hz: Values, sigma_ms: Values, length_m: Values, speed_ms: Values
) -> np.ndarray:
    """Von Kármán's spectrum of the lateral or the vertical component.

    `length_m` is that component's own integral length: half of the one along the wind, if isotropic.
    """
    time_s = np.divide(length_m, speed_ms)
    squared = (frequency_hz * time_s) ** 2
    return 4 * np.square(sigma_ms) * time_s * (1 + 755.2 * squared) / (1 + 283.2 * squared) ** (11 / 6)


def kaimal(frequency_hz: Values, sigma_ms: Values, length_m: Values, speed_ms: Values) -> np.ndarray:
    """Kaimal's spectrum of any component, as in IEC 61400-1: 4 σ² (L/U) / (1 + 6 f L/U)^(5/3)."""
    time_s = np.divide(length_m, speed_ms)
    return 4 * np.square(sigma_ms) * time_s / (1 + 6 * frequency_hz * time_s) ** (5 / 3)


def mesoscale(frequency_hz: Values, sigma_ms: Values, slope: float = KOLMOGOROV_SLOPE) -> np.ndarray:
    """The spectrum of changes slower than turbulence: a power law with the variance σ² at periods under 1 h.

    It levels off at periods over six hours, which hourly means resolve by themselves.
    """
    cycles_per_hour = np.maximum(np.multiply(frequency_hz, HOUR_S), 1 / 6)
    return np.square(sigma_ms) * (-slope - 1) * HOUR_S * cycles_per_hour**slope


def iec_scale_m(height_m: Values) -> np.ndarray:
    """Return the turbulence scale parameter Λ of IEC 61400-1 at a height: 0.7 x min(height, 60 m).

    Kaimal's lengths are 8.1, 2.7 and 0.66 Λ; von Kármán's, along the wind, is 3.5 Λ.
    """
    return 0.7 * np.minimum(height_m, 60.0)


def coherence(
    frequency_hz: Values, distance_m: Values, speed_ms: Values, decay: float = 12.0, length_m: Values = np.inf
) -> np.ndarray:
    """Correlation of two points at a frequency: exp(-decay √((f r/U)² + (0.12 r/L)²)).

    With `length_m` = 8.1 Λ this is the model of IEC 61400-1; without, it is Davenport's.
    """
    return np.exp(-decay * np.multiply(distance_m, np.hypot(frequency_hz / speed_ms, 0.12 / length_m)))
