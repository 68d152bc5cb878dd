"""The ground's roughness length, and the turbulence that the log law gives over it."""

import numpy as np

OPEN_LAND_ROUGHNESS_M = 0.05
OPEN_SEA_ROUGHNESS_M = 0.0002
# The lowest height at which the log law holds, in roughness lengths.
LEAST_HEIGHT_RATIO = 5.0
_CALM_SIGMA_MS = 0.3
# The mean speed at 10 m over open land, and the exponent that carries a mean down to there.
_OPEN_LAND_MS = 4.5
_MEAN_SHEAR = 0.2
# Between stations, the intensity at a given speed falls with this power of their mean speed.
_SHELTER_POWER = 0.9
# A record of this length is trusted by half, since its mean is partly weather and not the site.
_HALF_TRUST_HOURS = 40
# The limit on |ln(mean / _OPEN_LAND_MS)|: the range of the stations to which _SHELTER_POWER was fitted.
_MOST_SHELTER = 0.55


def log_law_sigma_ms(
    speed_ms: np.ndarray, height_m: np.ndarray | float, roughness_m: np.ndarray | float
) -> np.ndarray:
    """The standard deviation within ten minutes, u / ln(height / roughness), with a floor for calms."""
    intensity = 1 / np.log(np.maximum(np.maximum(height_m, 1.0) / roughness_m, LEAST_HEIGHT_RATIO))
    return np.hypot(intensity * speed_ms, _CALM_SIGMA_MS)


def site_roughness_m(hourly_ms: np.ndarray, height_m: float, measured: bool) -> float:
    """Estimate a site's roughness length from its mean speed: the slower the wind, the rougher the ground.

    The shorter the record, the nearer the result is to the roughness of open land. A record that is not
    `measured` gets exactly that roughness. NaN marks a gap.
    """
    known_ms = hourly_ms[np.isfinite(hourly_ms)]
    if not (measured and known_ms.any()):
        return OPEN_LAND_ROUGHNESS_M
    mean_10m_ms = known_ms.mean() * (10 / height_m) ** _MEAN_SHEAR
    openness = np.clip(np.log(mean_10m_ms / _OPEN_LAND_MS), -_MOST_SHELTER, _MOST_SHELTER)
    trust = len(known_ms) / (len(known_ms) + _HALF_TRUST_HOURS)
    return float(10 / (10 / OPEN_LAND_ROUGHNESS_M) ** np.exp(_SHELTER_POWER * trust * openness))
