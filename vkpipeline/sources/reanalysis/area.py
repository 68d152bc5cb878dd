"""The bounding box for which ERA5 is requested from the Climate Data Store (CDS)."""

import math
from typing import NamedTuple

import numpy as np

# The spacing of ERA5's grid.
GRID_DEG = 0.25


class Area(NamedTuple):
    """A bounding box in degrees, in the order that the CDS expects. Across the date line, `east` > 180."""

    north: float
    west: float
    south: float
    east: float

    @classmethod
    def around(cls, latitude: np.ndarray, longitude: np.ndarray) -> "Area":
        """Return the smallest box around the positions whose corners lie on nodes of ERA5's grid.

        With other corners the CDS would interpolate.
        """
        ring = np.unique(longitude)
        widest_gap = int(np.diff(ring, prepend=ring[-1] - 360).argmax())
        west, east = ring[widest_gap], ring[widest_gap - 1] + (360 if widest_gap else 0)
        return cls(_up(latitude.max()), -_up(-west), -_up(-latitude.min()), _up(east))

    def widened(self) -> "Area":
        """Return the box grown by one grid step on each side, so that a few new turbines need no download."""
        north, south = min(self.north + GRID_DEG, 90), max(self.south - GRID_DEG, -90)
        shift = 360 if self.west - GRID_DEG < -180 else 0
        return Area(north, self.west - GRID_DEG + shift, south, self.east + GRID_DEG + shift)

    def holds(self, other: "Area") -> bool:
        """Return whether `other` lies entirely inside this box."""
        reach = (other.west - self.west) % 360 + other.east - other.west
        return self.south <= other.south and other.north <= self.north and reach <= self.east - self.west


def _up(degrees: float) -> float:
    """Round `degrees` up to a multiple of the grid spacing."""
    return math.ceil(degrees / GRID_DEG) * GRID_DEG
