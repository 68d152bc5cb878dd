"""The ground as a raster in metres, and the points on it where the wind is wanted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage


@dataclass(frozen=True)
class Terrain:
    """Ground heights on a regular raster without holes.

    `height_m[i, j]` lies at `x_m[i]` (east) and `y_m[j]` (north). Both axes ascend in even steps.
    """

    x_m: np.ndarray
    y_m: np.ndarray
    height_m: np.ndarray

    @property
    def step_m(self) -> tuple[float, float]:
        """The raster's spacing to the east and to the north."""
        return float(self.x_m[1] - self.x_m[0]), float(self.y_m[1] - self.y_m[0])

    @cached_property
    def _spline(self) -> np.ndarray:
        return ndimage.spline_filter(self.height_m.astype(float), mode="nearest")

    def at(self, x_m: np.ndarray, y_m: np.ndarray) -> np.ndarray:
        """Interpolate the ground's height in m. Outside the raster, the height at its edge continues.

        It uses cubic splines, as kinks would show in the wind.
        """
        index = [
            np.clip((place - axis[0]) / step, 0, len(axis) - 1)
            for place, axis, step in zip((x_m, y_m), (self.x_m, self.y_m), self.step_m, strict=True)
        ]
        return ndimage.map_coordinates(self._spline, index, mode="nearest", prefilter=False)


@dataclass(frozen=True)
class Points:
    """Places in the terrain's coordinates; `height_m` is above the ground."""

    x_m: np.ndarray
    y_m: np.ndarray
    height_m: np.ndarray

    @classmethod
    def mast(cls, place_m: tuple[float, float], height_m: np.ndarray) -> "Points":
        """Points at several heights above one place."""
        return cls(np.full(len(height_m), place_m[0]), np.full(len(height_m), place_m[1]), height_m)

    def joined(self, other: "Points") -> "Points":
        """These points, then the others."""
        return Points(
            np.r_[self.x_m, other.x_m], np.r_[self.y_m, other.y_m], np.r_[self.height_m, other.height_m]
        )


@dataclass(frozen=True)
class WindFrame:
    """Axes that point downwind and to the left of the wind, which comes from `direction_deg`."""

    direction_deg: float

    @property
    def _downwind(self) -> tuple[float, float]:
        angle = np.radians(self.direction_deg)
        return -np.sin(angle), -np.cos(angle)

    def from_map(self, east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The downwind and leftward parts of a vector on the map."""
        cos, sin = self._downwind
        return east * cos + north * sin, north * cos - east * sin

    def to_map(self, along: np.ndarray, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The east and north parts of a vector in this frame."""
        cos, sin = self._downwind
        return along * cos - left * sin, along * sin + left * cos


def signed_angle_deg(angle_deg: np.ndarray) -> np.ndarray:
    """The same angle, from -180 up to 180 degrees."""
    return (angle_deg + 180) % 360 - 180
