"""The undisturbed wind: a measured profile, extended to all heights."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from vkpipeline.models.terrain.constants import C_MU, KAPPA

# Turbulence follows the shear over this span of log height, so that one noisy level does not shape it.
_SHEAR_SPAN = 1.0
_SHEAR_LIMITS = (0.5, 10.0)


@dataclass(frozen=True)
class Profile:
    """A vertical wind profile: speed and direction at ascending heights.

    Below and above those heights the log law continues it, at a constant direction.
    """

    height_m: np.ndarray
    speed_ms: np.ndarray
    direction_deg: np.ndarray
    roughness_m: float

    @classmethod
    def logarithmic(cls, direction_deg: float, roughness_m: float) -> "Profile":
        """A log-law profile with 10 m/s at 100 m. The speed is arbitrary, as neutral flow scales with it."""
        return cls(np.array([100.0]), np.array([10.0]), np.array([float(direction_deg)]), roughness_m)

    def speed_at(self, height_m: np.ndarray) -> np.ndarray:
        """Return the profile's wind speed in m/s at each of `height_m` above the ground.

        It is the log law's ln(1 + z / z0), times a factor that is interpolated between the profile's heights
        so that it meets their speeds.
        """
        return self._between(self.speed_ms / self._log(self.height_m), height_m) * self._log(height_m)

    def direction_at(self, height_m: np.ndarray) -> np.ndarray:
        """The direction in degrees, interpolated in log height the short way round."""
        return self._between(np.unwrap(self.direction_deg, period=360), height_m) % 360

    def turbulence_at(self, height_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """k in m²/s² and epsilon in m²/s³, for a layer of constant stress with this profile's shear.

        k = u*² / sqrt(C_mu), and epsilon = u*³ / (kappa (z + z0)) times the shear over the log law's.
        """
        friction_ms = KAPPA * self.speed_ms[0] / self._log(self.height_m[0])
        low_m, high_m = height_m * np.exp(-_SHEAR_SPAN / 2), height_m * np.exp(_SHEAR_SPAN / 2)
        log_law_ms = friction_ms / KAPPA * (self._log(high_m) - self._log(low_m))
        shear = np.clip(abs(self._vector(high_m) - self._vector(low_m)) / log_law_ms, *_SHEAR_LIMITS)
        epsilon = shear * friction_ms**3 / (KAPPA * (height_m + self.roughness_m))
        return np.full_like(epsilon, friction_ms**2 / np.sqrt(C_MU)), epsilon

    def _vector(self, height_m: np.ndarray) -> np.ndarray:
        return self.speed_at(height_m) * np.exp(1j * np.radians(self.direction_at(height_m)))

    def _log(self, height_m: np.ndarray) -> np.ndarray:
        return np.log1p(height_m / self.roughness_m)

    def _between(self, values: np.ndarray, height_m: np.ndarray) -> np.ndarray:
        if len(values) == 1:
            return np.full(np.shape(height_m), values[0])
        levels = self._log(self.height_m)
        return PchipInterpolator(levels, values)(np.clip(self._log(height_m), levels[0], levels[-1]))
