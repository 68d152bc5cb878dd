"""A solved flow, and the wind that it gives anywhere."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from vkpipeline.models.terrain.grid import Grid
from vkpipeline.models.terrain.inflow import Profile
from vkpipeline.models.terrain.state import K, U, Undisturbed, V, W
from vkpipeline.models.terrain.surface import Points

TOLERANCE = 2e-5


@dataclass(frozen=True)
class Convergence:
    """How well a solution converged: the iterations it took, and the imbalances that remain.

    Each of `residuals` is one equation's mean imbalance of a cell, divided by the cell's throughput.
    `mass_imbalance` is relative to the flow through the inlet.
    """

    iterations: int
    residuals: dict[str, float]
    mass_imbalance: float

    @property
    def largest(self) -> float:
        """The largest of the residuals."""
        return max(self.residuals.values())

    @property
    def converged(self) -> bool:
        return self.largest < TOLERANCE

    def __str__(self) -> str:
        residuals = ", ".join(f"{name} {value:.1e}" for name, value in self.residuals.items())
        return (
            f"{self.iterations} iterations; residuals: {residuals}; mass imbalance {self.mass_imbalance:.1e}"
        )


@dataclass(frozen=True)
class Wind:
    """The solved wind at some points, with one value per point.

    `speed_ms` is horizontal, as a cup anemometer measures it. `speed_ratio` is relative to the inflow at the
    same height. `tke_m2s2` is the turbulent kinetic energy.
    """

    speed_ms: np.ndarray
    speed_ratio: np.ndarray
    direction_deg: np.ndarray
    upward_ms: np.ndarray
    tke_m2s2: np.ndarray


@dataclass(frozen=True)
class Flow:
    """A solved flow on a grid, stored as its deviation from the undisturbed `inflow`.

    `deviation` has six values for each cell: scaled differences of u, v, w and pressure, and log ratios of k
    and epsilon. `nodes` are the cells' coordinates on each axis. If `by_log_law`, the deviation was solved
    for a logarithmic inflow, because the given inflow has no steady flow.
    """

    grid: Grid
    nodes: list[np.ndarray]
    inflow: Profile
    deviation: np.ndarray
    convergence: Convergence
    by_log_law: bool = False

    def at(self, points: Points) -> Wind:
        """The wind at each point, by cubic splines of the deviation from the inflow."""
        along_m, left_m = self.grid.frame.from_map(points.x_m, points.y_m)
        undisturbed = Undisturbed.at(self.inflow, self.grid.frame, points.height_m)
        state = undisturbed.state(self.deviation_at(along_m, left_m, points.height_m, order=3))
        speed_ms = np.hypot(state[U], state[V])
        direction_deg = (self.grid.frame.direction_deg - np.degrees(np.arctan2(state[V], state[U]))) % 360
        return Wind(speed_ms, speed_ms / undisturbed.scale[U], direction_deg, state[W], state[K])

    def ground_at(self, along_m: np.ndarray, left_m: np.ndarray) -> np.ndarray:
        """Return the height in m of the grid's ground above `grid.base_m`, at places in the wind's frame."""
        place = np.broadcast_arrays(_index(along_m, self.nodes[0]), _index(left_m, self.nodes[1]))
        return ndimage.map_coordinates(self.grid.ground_m, place, order=1)

    def deviation_at(
        self, along_m: np.ndarray, left_m: np.ndarray, height_m: np.ndarray, order: int = 1
    ) -> np.ndarray:
        """Interpolate the flow's deviation from the inflow, as (u, v, w, pressure, k, epsilon) x places.

        The coordinates are downwind, to the left and above the ground, and broadcast. `order` is that of the
        splines.
        """
        i, j = _index(along_m, self.nodes[0]), _index(left_m, self.nodes[1])
        ground_m = self.ground_at(along_m, left_m)
        level_m = height_m
        for _ in range(8):
            level_m = height_m + ground_m * (1 - self.grid.follows_ground(level_m))
        lift_m = self.inflow.roughness_m
        k = _index(np.log(np.maximum(level_m, 0) + lift_m), np.log(self.nodes[2] + lift_m))
        place = np.array(np.broadcast_arrays(i, j, k))
        return np.stack(
            [ndimage.map_coordinates(row, place, order=order, mode="nearest") for row in self.deviation]
        )


def _index(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.interp(values, nodes, np.arange(len(nodes)))
