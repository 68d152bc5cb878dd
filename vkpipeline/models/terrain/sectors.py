"""The terrain's effect as a look-up table by wind direction: solved once, used for every measurement."""

from dataclasses import dataclass

import numpy as np

from vkpipeline.models.terrain.case import Case, simulate
from vkpipeline.models.terrain.surface import signed_angle_deg


@dataclass(frozen=True)
class Sector:
    """The terrain's speed-up and turning of the wind at each point of interest, for one wind direction.

    `doubts` are warnings about the flow solution.
    """

    speed_up: list[float]
    turning_deg: list[float]
    doubts: list[str]


def solve_sector(case: Case) -> Sector:
    """Solve the flow over the terrain of `case`, for its one wind direction.

    Returns the speed-up and the turning in degrees at each of its points, relative to the undisturbed wind,
    and any warnings about the solution.
    """
    flow = simulate(case)
    wind = flow.at(case.points)
    turning_deg = signed_angle_deg(wind.direction_deg - case.profile.direction_deg[0])
    return Sector(wind.speed_ratio.round(4).tolist(), turning_deg.round(2).tolist(), case.doubts(flow))


@dataclass(frozen=True)
class Effect:
    """The terrain's speed-up and turning of the wind at one place, by the undisturbed wind's direction.

    Its methods take and return winds as complex numbers, speed x exp(i direction).
    """

    sector_deg: np.ndarray
    speed_up: np.ndarray
    turning_deg: np.ndarray

    def apply(self, free: np.ndarray) -> np.ndarray:
        """Convert the undisturbed wind `free` to the wind at this place."""
        return free * self._factor(self.sector_deg, free)

    def remove(self, local: np.ndarray) -> np.ndarray:
        """Convert the wind at this place, `local`, back to the undisturbed wind."""
        return local / self._factor(self.sector_deg + self.turning_deg, local)

    def _factor(self, at_deg: np.ndarray, wind: np.ndarray) -> np.ndarray:
        speed_up, turning_deg = (
            np.interp(np.angle(wind, deg=True), at_deg, values, period=360)
            for values in (self.speed_up, self.turning_deg)
        )
        return as_complex(speed_up, turning_deg)


def as_complex(speed_ms: np.ndarray, direction_deg: np.ndarray) -> np.ndarray:
    """The wind as one complex number: speed x exp(i direction)."""
    return speed_ms * np.exp(1j * np.radians(direction_deg))


def wind_at_height(
    level_m: np.ndarray, speed_ms: np.ndarray, direction_deg: np.ndarray, height_m: float, roughness_m: float
) -> np.ndarray:
    """Interpolate a wind profile to `height_m`, and return speed x exp(i direction) for each time.

    Speed and direction are times x levels at the heights `level_m`, with NaN in gaps. The result is linear in
    log height between valid levels, and follows the log law beyond them.
    """
    level, wanted = np.log1p(level_m / roughness_m), np.log1p(height_m / roughness_m)
    heading = _between_levels(level, as_complex(np.ones(1), direction_deg), wanted)
    return _between_levels(level, speed_ms / level, wanted) * wanted * np.exp(1j * np.angle(heading))


def _between_levels(level: np.ndarray, values: np.ndarray, wanted: float) -> np.ndarray:
    offset = np.where(np.isnan(values), np.nan, level - wanted)
    gaps = [np.where(side >= 0, side + 1e-12, np.inf) for side in (-offset, offset)]
    weights = [1 / gap.min(axis=1) for gap in gaps]
    nearest = [np.nan_to_num(values[np.arange(len(values)), gap.argmin(axis=1)]) for gap in gaps]
    with np.errstate(invalid="ignore"):
        return (weights[0] * nearest[0] + weights[1] * nearest[1]) / (weights[0] + weights[1])
