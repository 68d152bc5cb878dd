"""The standard k-epsilon model with Durbin's realisability bound, and rough-wall functions."""

import numpy as np

from vkpipeline.models.terrain.constants import C_1, C_2, C_MU, KAPPA
from vkpipeline.models.terrain.mesh import Mesh
from vkpipeline.models.terrain.state import EPSILON, VELOCITY, K


class Turbulence:
    """The k-epsilon closure on one mesh: eddy viscosity, production of k, and the values at the wall."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        first_m, roughness_m = mesh.nodes[2][1], mesh.roughness_m
        self._wall_distance_m = first_m / np.sqrt(mesh.steepness) + roughness_m
        self._wall_log = np.log(self._wall_distance_m / roughness_m)
        # With this mixing length in the ghost, the wall's face carries the stress of the log law.
        on_slope = np.log1p(first_m / roughness_m) / (self._wall_log * np.sqrt(mesh.steepness))
        self._wall_length_m = KAPPA * roughness_m * on_slope

    def viscosity(self, state: np.ndarray, strain_squared: np.ndarray) -> np.ndarray:
        """Return each cell's eddy viscosity in m²/s: C_mu k² / epsilon, at most k / sqrt(3 strain_squared).

        `state` is (u, v, w, pressure, k, epsilon) x cells, and `strain_squared` is 2 Sij Sij. The cells at
        the ground follow the log law instead.
        """
        k = state[K]
        viscosity = k / np.maximum(state[EPSILON] / (C_MU * k), np.sqrt(3 * strain_squared))
        cube, friction_ms = self.mesh.cube(viscosity), self._friction_ms(state)
        cube[..., 0] = friction_ms * self._wall_length_m
        cube[..., 1] = friction_ms * KAPPA * self._wall_distance_m
        return viscosity

    def production(self, state: np.ndarray, viscosity: np.ndarray, strain_squared: np.ndarray) -> np.ndarray:
        """Return each cell's production of turbulent kinetic energy in m²/s³: viscosity x strain_squared.

        In the cells at the ground it follows from the log law and `state`, which is (u, v, w, pressure, k,
        epsilon) x cells.
        """
        production = viscosity * strain_squared
        speed_ms = np.linalg.norm(self.mesh.cube(state)[VELOCITY, :, :, 1], axis=0)
        at_wall = self._friction_ms(state) ** 2 * speed_ms / (self._wall_log * self._wall_distance_m)
        self.mesh.cube(production)[..., 1] = at_wall
        return production

    def set_wall_epsilon(self, state: np.ndarray) -> None:
        """Set epsilon in the lowest cells to u*³ / (kappa x distance), in place."""
        epsilon = self._friction_ms(state) ** 3 / (KAPPA * self._wall_distance_m)
        self.mesh.cube(state)[EPSILON, :, :, :2] = epsilon[..., None]

    def _friction_ms(self, state: np.ndarray) -> np.ndarray:
        return C_MU**0.25 * np.sqrt(self.mesh.cube(state)[K, :, :, 1])


def gain_and_decay(row: int, production: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the source term and the decay rate per second in the equation of k or of epsilon.

    `row` is the constant K or EPSILON, `production` the production of k, and `rate` is epsilon / k.
    """
    return (production, rate) if row == K else (C_1 * rate * production, C_2 * rate)


def grows_with_k(row: int, source: np.ndarray) -> np.ndarray:
    """Return a mask of the values in `source` that are to be scaled with the local k² instead of fixed.

    `source` is an extra term that keeps the inflow steady, in the equation `row` (K or EPSILON) of the
    k-epsilon model. For epsilon the mask is all true; for k it is true where the term is negative. With fixed
    terms a sheared profile would be an unstable equilibrium, which the least bump would upset.
    """
    return (source < 0) | (row == EPSILON)
