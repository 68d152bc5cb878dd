"""Synthetic terrains, for the benchmark and the tests."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from vkpipeline.models.terrain.case import DEFAULT_CELLS, Case
from vkpipeline.models.terrain.inflow import Profile
from vkpipeline.models.terrain.surface import Points, Terrain, WindFrame


def raster(height_m: Callable[[np.ndarray, np.ndarray], np.ndarray], half_m: float, step_m: float) -> Terrain:
    axis_m = np.arange(-half_m, half_m + step_m / 2, step_m)
    return Terrain(axis_m, axis_m, height_m(*np.meshgrid(axis_m, axis_m, indexing="ij")))


def masts(places_m: list[tuple[float, float]], heights_m: list[float]) -> Points:
    return Points(*np.array([(*place, height) for place in places_m for height in heights_m], float).T)


def hill(direction_deg: float = 270, cells: int = DEFAULT_CELLS, top_m: float = 80) -> Case:
    """An oval hill, askew to the wind. Terrain, wind and points turn together with `direction_deg`."""
    wind, oval = WindFrame(direction_deg), WindFrame(direction_deg + 30)

    def height_m(x_m: np.ndarray, y_m: np.ndarray) -> np.ndarray:
        short_m, long_m = oval.from_map(x_m, y_m)
        return top_m * np.exp(-((short_m / 300) ** 2) - (long_m / 500) ** 2)

    line = masts([(-400, 0), (0, 0), (400, 0), (0, 300)], [10, 80])
    points = Points(*wind.to_map(line.x_m, line.y_m), line.height_m)
    return Case(raster(height_m, 2000, 20), Profile.logarithmic(direction_deg, 0.03), points, cells)


def cliff(cells: int = DEFAULT_CELLS) -> Case:
    """A 12 m high islet with an all but vertical face to the wind."""

    def height_m(x_m: np.ndarray, y_m: np.ndarray) -> np.ndarray:
        edge = 0.027 + np.clip((x_m + 20) / 60, 0, 1) / 6
        return 6 * (1 - np.tanh((np.hypot((x_m - 10) / 70, y_m / 42) - 0.9) / edge))

    points = masts([(-180, -100), (-67, 0), (-46, 0), (3, 0), (92, 0), (1, -49)], [2, 5, 9])
    return Case(raster(height_m, 200, 0.5), Profile.logarithmic(270, 0.0003), points, cells)


def ridges(cells: int = DEFAULT_CELLS) -> Case:
    """Two rugged, wooded ridges of 250 m across the wind, with separated flow between them."""

    def height_m(x_m: np.ndarray, _: np.ndarray) -> np.ndarray:
        random, ground_m = np.random.default_rng(8), 250 * np.exp(-(((np.abs(x_m) - 700) / 380) ** 2))
        for size_m, width in ((30, 30), (8, 8), (1.5, 2)):
            bumps = ndimage.gaussian_filter(random.normal(size=x_m.shape), width)
            ground_m += size_m * bumps / bumps.std()
        return ground_m

    points = masts([(x_m, y_m) for x_m in (-1300, -700, 0, 700) for y_m in (-500, 500)], [20, 100])
    return Case(raster(height_m, 4000, 20), Profile.logarithmic(255, 0.3), points, cells)
