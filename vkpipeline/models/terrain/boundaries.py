"""The boundary conditions, set as values of the ghost cells around the mesh.

The inlet and the lid hold the surrounding wind. The sides take its normal velocity, and its other values only
where it blows in. The outlet holds its pressure. The ground is a rough wall.
"""

import numpy as np

from vkpipeline.models.terrain.mesh import Mesh
from vkpipeline.models.terrain.state import EPSILON, PRESSURE, TURBULENCE, VELOCITY, K, U, V, W


class Boundaries:
    """Sets a flow's boundary conditions at inlet, outlet, sides, lid and ground, through the ghost cells.

    `surroundings` holds the velocity, pressure, k and epsilon that the flow has outside the domain.
    """

    def __init__(self, mesh: Mesh, surroundings: np.ndarray) -> None:
        self.mesh = mesh
        outside = mesh.cube(surroundings)
        self._inlet, self._lid = outside[:, 0].copy(), outside[..., -1].copy()
        self._sides = outside[:, :, 0].copy(), outside[:, :, -1].copy()
        self._outlet_pressure = outside[PRESSURE, -1].copy()

    def apply(self, state: np.ndarray) -> None:
        """Impose the boundary conditions in place, on the ghost cells around the mesh.

        `state` is (u, v, w, pressure, k, epsilon) x cells.
        """
        cube = self.mesh.cube(state)
        cube[:, 0], cube[..., -1] = self._inlet, self._lid
        cube[:, -1] = cube[:, -2]
        cube[U, -1] = np.maximum(cube[U, -1], 0)
        for outside, ghost, inner, inward in zip(self._sides, (0, -1), (1, -2), (1, -1), strict=True):
            blows_in = inward * outside[V] > 1e-9
            for row in (U, W, K, EPSILON):
                cube[row, :, ghost] = np.where(blows_in, outside[row], cube[row, :, inner])
            cube[V, :, ghost] = outside[V]
        cube[VELOCITY, :, :, 0] = 0
        cube[TURBULENCE, :, :, 0] = cube[TURBULENCE, :, :, 1]
        extend_pressure(self.mesh, state[PRESSURE], self._outlet_pressure)


def extend_pressure(mesh: Mesh, pressure: np.ndarray, outlet: np.ndarray | float) -> None:
    """Set the pressure's ghost cells in place: `outlet` at the outlet, elsewhere from the cells inside."""
    cube, level_m = mesh.cube(pressure), mesh.nodes[2]
    cube[0], cube[-1] = cube[1], outlet
    cube[:, 0], cube[:, -1] = cube[:, 1], cube[:, -2]
    cube[..., -1] = cube[..., -2]
    # On a slope the vertical gradient does not vanish at the wall.
    cube[..., 0] = cube[..., 1] - (cube[..., 2] - cube[..., 1]) * level_m[1] / (level_m[2] - level_m[1])
