"""Fit the P10-P90 band of a wind forecast: its width at a station, and in a mean over stations."""

import warnings

import numpy as np

from vkpipeline.common.geo import cartesian_km
from vkpipeline.models.forecast.series import LEADS, Forecast, History, ahead

MAX_SPEED_MS = 100.0
# The correlation lengths that `fit_coherence` tries.
LENGTHS_KM = np.geomspace(20, 2000, 41)


def fit_widths(raw: Forecast, outcome_ms: np.ndarray) -> np.ndarray:
    """Fit factors on the P10-P90 band of `raw`, so that 10 % of `outcome_ms` fall outside each edge.

    Returns 2 x leads: the factors on the distance from the forecast down to P10, and up to P90.
    """
    error_ms = outcome_ms - raw.speed_ms
    ratios = [
        -error_ms / (raw.speed_ms - raw.p10_ms).clip(1e-3),
        error_ms / (raw.p90_ms - raw.speed_ms).clip(1e-3),
    ]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # A lead may have no outcome.
        return np.nan_to_num(np.nanquantile(ratios, 0.9, axis=(1, 2)), nan=1).clip(0.05)


def widened(raw: Forecast, widths: np.ndarray) -> Forecast:
    """Return the forecast `raw` with its distances to P10 and to P90 multiplied by `widths` (2 x leads).

    All speeds are clipped to 0 to 100 m/s.
    """
    low, high = (
        (raw.speed_ms + width * (edge - raw.speed_ms)).clip(0, MAX_SPEED_MS)
        for width, edge in zip(widths, (raw.p10_ms, raw.p90_ms), strict=True)
    )
    return raw._replace(speed_ms=raw.speed_ms.clip(0, MAX_SPEED_MS), p10_ms=low, p90_ms=high)


def fit_coherence(forecast: Forecast, history: History, issues: np.ndarray) -> np.ndarray:
    """Fit how the correlation of two stations' forecast errors falls with their distance.

    `issues` are the rows of `history` at which `forecast` was issued. The model is share * exp(-distance /
    length_km). Returns `share` and `length_km` as an array of 2 x leads.
    """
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
    """Return, for each lead, the forecast error of a weighted mean over stations relative to one station's.

    `coherence` is 2 x leads: share and length_km of the errors' correlation, share * exp(-distance /
    length_km). `distance_km` is stations x stations. `weights` is means x stations, each row summing to 1.
    With several rows, the result is the root mean square of their factors.
    """
    together = weights.T @ weights / len(weights)
    own = np.trace(together)
    shared = [(together * np.exp(-distance_km / length_km)).sum() for length_km in coherence[1]]
    return np.sqrt(own + coherence[0] * (np.array(shared) - own))


def distances_km(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Return the straight-line distance between each pair of places, as places x places."""
    points = cartesian_km(latitude, longitude)
    return np.linalg.norm(points[:, None] - points, axis=2)
