"""The ground's roughness length, and the turbulence that the log law gives over it."""

import numpy as np

OPEN_LAND_ROUGHNESS_M = 0.05
OPEN_SEA_ROUGHNESS_M = 0.0002
# Nearer to the ground than so many roughness lengths, the log law fails.
LEAST_HEIGHT_RATIO = 5.0
_CALM_SIGMA_MS = 0.3
# The mean speed at 10 m over open land, and the exponent that carries a mean down to there.
_OPEN_LAND_MS = 4.5
_MEAN_SHEAR = 0.2
# Between stations, the intensity at a given speed falls with this power of their mean speed.
_SHELTER_POWER = 0.9
# A record of this length tells half as much, since its mean is partly weather.
_HALF_TRUST_HOURS = 40
# Of ln(mean / _OPEN_LAND_MS): the range of the stations that set the power.
_MOST_SHELTER = 0.55


def log_law_sigma_ms(
    speed_ms: np.ndarray, height_m: np.ndarray | float, roughness_m: np.ndarray | float
) -> np.ndarray:
    """The standard deviation within ten minutes, u / ln(height / roughness), with a floor for calms."""
    intensity = 1 / np.log(np.maximum(np.maximum(height_m, 1.0) / roughness_m, LEAST_HEIGHT_RATIO))
    return np.hypot(intensity * speed_ms, _CALM_SIGMA_MS)


def site_roughness_m(hourly_ms: np.ndarray, height_m: float, measured: bool) -> float:
    """The roughness that hourly means suggest: ground that slows the wind also stirs it.

    The shorter the record, the nearer it is to that of open land, which a record that is not `measured`
    gets as it is. NaN marks a gap.
    """
    known_ms = hourly_ms[np.isfinite(hourly_ms)]
    if not (measured and known_ms.any()):
        return OPEN_LAND_ROUGHNESS_M
    mean_10m_ms = known_ms.mean() * (10 / height_m) ** _MEAN_SHEAR
    openness = np.clip(np.log(mean_10m_ms / _OPEN_LAND_MS), -_MOST_SHELTER, _MOST_SHELTER)
    trust = len(known_ms) / (len(known_ms) + _HALF_TRUST_HOURS)
    return float(10 / (10 / OPEN_LAND_ROUGHNESS_M) ** np.exp(_SHELTER_POWER * trust * openness))
