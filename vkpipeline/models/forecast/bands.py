"""P10 to P90: its width at a station, and how far it narrows in a mean over stations."""

import warnings

import numpy as np

from vkpipeline.common.geo import cartesian_km
from vkpipeline.models.forecast.series import LEADS, Forecast, History, ahead

MAX_SPEED_MS = 100.0
LENGTHS_KM = np.geomspace(20, 2000, 41)


def fit_widths(raw: Forecast, outcome_ms: np.ndarray) -> np.ndarray:
    """2 x leads: factors on the band's two halves that leave a tenth of the outcomes outside each."""
    error_ms = outcome_ms - raw.speed_ms
    ratios = [
        -error_ms / (raw.speed_ms - raw.p10_ms).clip(1e-3),
        error_ms / (raw.p90_ms - raw.speed_ms).clip(1e-3),
    ]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # A lead may have no outcome.
        return np.nan_to_num(np.nanquantile(ratios, 0.9, axis=(1, 2)), nan=1).clip(0.05)


def widened(raw: Forecast, widths: np.ndarray) -> Forecast:
    """The forecast with its band's halves scaled by `widths` (2 x leads), within 0 and `MAX_SPEED_MS`."""
    low, high = (
        (raw.speed_ms + width * (edge - raw.speed_ms)).clip(0, MAX_SPEED_MS)
        for width, edge in zip(widths, (raw.p10_ms, raw.p90_ms), strict=True)
    )
    return raw._replace(speed_ms=raw.speed_ms.clip(0, MAX_SPEED_MS), p10_ms=low, p90_ms=high)


def fit_coherence(forecast: Forecast, history: History, issues: np.ndarray) -> np.ndarray:
    """2 x leads: `share` and `length_km` in the errors' correlation, share * exp(-distance / length_km)."""
    errors = (ahead(history.speed_ms, issues) - forecast.speed_ms) / (forecast.p90_ms - forecast.p10_ms + 0.1)
    pairs = np.triu_indices(len(history.station_id), 1)
    shapes = np.exp(-distances_km(history.latitude, history.longitude)[pairs] / LENGTHS_KM[:, None])
    fitted = np.empty((2, LEADS))
    for lead in range(LEADS):
        known, error = ~np.isnan(errors[..., lead]), np.nan_to_num(errors[..., lead])
        squares = (error**2).T @ known
        correlation = (error.T @ error / np.sqrt(squares * squares.T + 1e-12))[pairs]
        cases = (known.T.astype(float) @ known)[pairs]
        shares = (shapes @ (cases * correlation) / (shapes**2 @ cases + 1e-12)).clip(0, 1)
        best = np.argmin((shares[:, None] * shapes - correlation) ** 2 @ cases)
        fitted[:, lead] = shares[best], LENGTHS_KM[best]
    return fitted


def narrowing(coherence: np.ndarray, distance_km: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each lead, the spread of a weighted mean's error over the mean of the stations' spreads.

    `weights` is means x stations, each row summing to 1. The result is their root mean square.
    """
    together = weights.T @ weights / len(weights)
    own = np.trace(together)
    shared = [(together * np.exp(-distance_km / length_km)).sum() for length_km in coherence[1]]
    return np.sqrt(own + coherence[0] * (np.array(shared) - own))


def distances_km(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Places x places: the straight distance between each pair."""
    points = cartesian_km(latitude, longitude)
    return np.linalg.norm(points[:, None] - points, axis=2)
