"""The box to ask the CDS for."""

import math
from typing import NamedTuple

import numpy as np

GRID_DEG = 0.25


class Area(NamedTuple):
    """In the CDS's order. Across the date line, `east` is above 180."""

    north: float
    west: float
    south: float
    east: float

    @classmethod
    def around(cls, latitude: np.ndarray, longitude: np.ndarray) -> "Area":
        """The smallest box with its corners on ERA5's nodes; off them, the CDS would interpolate."""
        ring = np.unique(longitude)
        widest_gap = int(np.diff(ring, prepend=ring[-1] - 360).argmax())
        west, east = ring[widest_gap], ring[widest_gap - 1] + (360 if widest_gap else 0)
        return cls(_up(latitude.max()), -_up(-west), -_up(-latitude.min()), _up(east))

    def widened(self) -> "Area":
        """By a node on each side, so that a few new turbines need no new download."""
        north, south = min(self.north + GRID_DEG, 90), max(self.south - GRID_DEG, -90)
        shift = 360 if self.west - GRID_DEG < -180 else 0
        return Area(north, self.west - GRID_DEG + shift, south, self.east + GRID_DEG + shift)

    def holds(self, other: "Area") -> bool:
        reach = (other.west - self.west) % 360 + other.east - other.west
        return self.south <= other.south and other.north <= self.north and reach <= self.east - self.west


def _up(degrees: float) -> float:
    return math.ceil(degrees / GRID_DEG) * GRID_DEG
