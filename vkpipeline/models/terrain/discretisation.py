"""Convection and diffusion of one quantity, as a linear system."""

import numpy as np

from vkpipeline.models.terrain import kernels
from vkpipeline.models.terrain.mesh import Faces, Mesh


def derivatives(field: np.ndarray, faces: tuple[Faces, ...], out: np.ndarray) -> np.ndarray:
    """Write the derivatives of `field` per metre along the three grid lines to `out`, and return `out`.

    `field` has one value per cell, and `out` is 3 x cells. `faces` holds the mesh's geometry for each
    direction: downwind, to the left and up.
    """
    for axis, face in enumerate(faces):
        kernels.differentiate(field, face.stride, face.weight, face.per_width, out[axis])
    return out


class Transport:
    """The linear system for convection and diffusion of one quantity on a mesh.

    Upwind and orthogonal terms are implicit; the rest is corrected from one iteration to the next.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.strides = (mesh.faces[0].stride, mesh.faces[1].stride)
        self.inside = (mesh.volume > 0).astype(float)
        self.lower, self.upper, self.skew, self.slope = np.zeros((4, 3, mesh.size))
        self._pivot, self._across = np.zeros((2, mesh.size))

    def couple(self, flux: np.ndarray, viscosity: np.ndarray, share: float, faces: tuple[Faces, ...]) -> None:
        """Set the coefficients that link each cell to its neighbours: upwind convection plus diffusion.

        `flux` is the volume flux through the cell faces, as 3 directions x cells, and `faces` their geometry
        in each direction. The diffusivity is `share` x `viscosity`.
        """
        for axis, (face, plain) in enumerate(zip(faces, self.mesh.faces, strict=True)):
            geometry = (face.stride, plain.weight, face.conductance)
            kernels.couple(flux[axis], viscosity, share, *geometry, self.lower[axis], self.upper[axis])

    def add_explicit(
        self, field: np.ndarray, flux: np.ndarray, faces: tuple[Faces, ...], source: np.ndarray, bounded: bool
    ) -> None:
        """Add the explicit terms of the transport of `field` to `source`, in place.

        They are higher-order convection by the face fluxes `flux`, with van Leer's limiter if `bounded`, and
        the non-orthogonal diffusion, which must already be in `self.skew`.
        """
        along, left, up = self.mesh.cube(self.skew)
        along[0], along[-1], left[:, 0], left[:, -1] = along[1], along[-2], left[:, 1], left[:, -2]
        up[..., 0], up[..., -1] = 0, 0
        for axis, face in enumerate(faces):
            geometry = (face.stride, face.area, face.weight, face.per_width)
            kernels.explicit_flux(field, flux[axis], self.skew[axis], bounded, *geometry, self._across)
            kernels.subtract_outflow(self._across, face.stride, source)

    def residual(self, field: np.ndarray, sink: np.ndarray, source: np.ndarray) -> np.ndarray:
        """Return each cell's imbalance: convection + diffusion + source - sink x field; 0 in ghost cells."""
        out = np.zeros_like(field)
        kernels.imbalance(self.lower, self.upper, sink, source, field, *self.strides, out)
        out *= self.inside
        return out

    def factorise(self, own: np.ndarray) -> None:
        """Factorise each vertical column's tridiagonal system, for the Gauss-Seidel sweeps that follow.

        A cell's diagonal entry is the sum of its neighbours' coefficients plus its value in `own`.
        """
        kernels.factorise(self.lower, self.upper, own, *self.strides, self._pivot)

    def change(self, residual: np.ndarray) -> np.ndarray:
        """Solve approximately, by two sweeps, for the change of the field that removes `residual`.

        The change is 0 on the boundaries.
        """
        change = np.zeros_like(residual)
        for way in (-1, 1):
            kernels.sweep(self.lower, self.upper, self._pivot, residual, *self.strides, way, change)
        return change
