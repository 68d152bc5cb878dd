"""The pressure correction, which makes the fluxes conserve mass."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from vkpipeline.models.terrain import kernels
from vkpipeline.models.terrain.mesh import INSIDE, Mesh


class Projection:
    """Solves the pressure correction by conjugate gradients, preconditioned by the solution for flat ground.

    The pseudo time step is a product of one factor per axis. Over flat ground the equation then separates,
    and three small eigenproblems solve it exactly, however stretched the cells are.
    """

    def __init__(self, mesh: Mesh, step_factors: list[np.ndarray]) -> None:
        self.mesh = mesh
        self.step_s = mesh.flat(np.einsum("i,j,k->ijk", *step_factors))
        self.upper, self._lower = np.zeros((2, 3, mesh.size))
        self._zero = np.zeros(mesh.size)
        self._modes, rates = [], []
        for axis, (face, factor) in enumerate(zip(mesh.faces, step_factors, strict=True)):
            at_faces = np.r_[0, (factor[1:-2] + factor[2:-1]) / 2, factor[-2] if axis == 0 else 0, 0]
            factors = [at_faces if other == axis else step_factors[other] for other in range(3)]
            self.upper[axis] = face.conductance * np.einsum("i,j,k->ijk", *factors).ravel()
            self._lower[axis, face.stride :] = self.upper[axis, : -face.stride]
            rate, modes = _modes((at_faces / mesh.gaps(axis))[:-1], (factor * mesh.widths[axis])[1:-1])
            self._modes.append(modes)
            rates.append(rate)
        self._rate = rates[0][:, None, None] + rates[1][:, None] + rates[2]
        self._inside = (mesh.volume > 0).astype(float)

    def surplus(self, flux: np.ndarray) -> np.ndarray:
        """Return each cell's net inflow in m³/s, which is 0 where mass is conserved.

        `flux` is the volume flux through the cell faces, as 3 directions x cells.
        """
        surplus = np.zeros(self.mesh.size)
        for face, across in zip(self.mesh.faces, flux, strict=True):
            kernels.subtract_outflow(across, face.stride, surplus)
        return surplus * self._inside

    def correct(self, flux: np.ndarray, surplus: np.ndarray, reduction: float, most_steps: int) -> np.ndarray:
        """Correct `flux` in place to remove each cell's `surplus` inflow, and return the change of pressure.

        The solver stops once the surplus has fallen to the share `reduction`, or after `most_steps`.
        """
        change = self._solve(surplus.copy(), reduction, most_steps)
        for face, across, coupling in zip(self.mesh.faces, flux, self.upper, strict=True):
            near, far = slice(None, -face.stride), slice(face.stride, None)
            across[near] -= coupling[near] * (change[far] - change[near])
        return change

    def _solve(self, rest: np.ndarray, reduction: float, most_steps: int) -> np.ndarray:
        change, way, gain = np.zeros((3, self.mesh.size))
        strides = self.mesh.faces[0].stride, self.mesh.faces[1].stride
        goal, previous = reduction * np.abs(rest).sum(), 1.0
        for _ in range(most_steps):
            guess = self._over_flat_ground(rest)
            size = rest @ guess
            if not size > 0:
                break
            way *= size / previous
            way += guess
            kernels.imbalance(self._lower, self.upper, self._zero, self._zero, way, *strides, gain)
            gain *= self._inside
            length, previous = -size / (way @ gain), size
            change += length * way
            rest += length * gain
            if np.abs(rest).sum() < goal:
                break
        return change

    def _over_flat_ground(self, surplus: np.ndarray) -> np.ndarray:
        x, y, z = self._modes
        values = np.ascontiguousarray(self.mesh.cube(surplus)[INSIDE])
        values = _transform(_transform(values, x.T, y.T, z.T) / self._rate, x, y, z)
        return np.pad(values, 1).ravel()


def _transform(values: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    shape = values.shape
    values = (x @ values.reshape(len(x), -1)).reshape(-1, len(z)) @ z.T
    return y @ values.reshape(shape)


def _modes(links: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and mass-normalised eigenvectors of 1-D diffusion along a line of cells.

    `links` are the conductances of the faces, both ends included. `mass` is the diagonal of the mass matrix.
    """
    root = np.sqrt(mass)
    rate, modes = eigh_tridiagonal((links[:-1] + links[1:]) / mass, -links[1:-1] / (root[:-1] * root[1:]))
    return np.maximum(rate, 0), modes / root[:, None]
