"""The finite volumes of a grid.

Fields are flat arrays over the cells and one layer of ghosts, with the vertical running fastest. A ghost has
no width and lies on the boundary. Face `c` of a direction lies between cells `c` and `c + stride`.
"""

from typing import NamedTuple

import numpy as np

from vkpipeline.models.terrain.grid import Grid, centres

INSIDE = (slice(1, -1),) * 3


class Faces(NamedTuple):
    """Finite-volume coefficients of the faces between each cell and its next neighbour along one axis.

    The neighbour's index is `stride` higher. Each array has one value per cell: the face's `area`, the
    neighbour's `weight` in a value interpolated to the face, and the factors for gradients and diffusion.
    """

    stride: int
    area: np.ndarray
    weight: np.ndarray
    per_width: np.ndarray
    distance: np.ndarray
    conductance: np.ndarray


class Mesh:
    """The geometry of a grid's finite volumes: nodes, volumes, faces and the tilt of the grid lines."""

    def __init__(self, grid: Grid, roughness_m: float) -> None:
        self.grid, self.roughness_m = grid, roughness_m
        self.shape = (grid.shape[0] + 2, grid.shape[1] + 2, grid.shape[2] + 2)
        self.size = int(np.prod(self.shape))
        self.edges = (grid.along_m, grid.left_m, grid.level_m)
        self.nodes = [np.r_[edges[0], centres(edges), edges[-1]] for edges in self.edges]
        # Geometric means make the log law an exact solution of the discrete equations.
        lifted_m = grid.level_m + roughness_m
        self.nodes[2][2:-1] = np.sqrt(lifted_m[1:-1] * lifted_m[2:]) - roughness_m
        self.widths = [np.pad(np.diff(edges), 1) for edges in self.edges]
        self.ground_m = np.pad(grid.ground_m, 1, mode="edge")
        self._measure()

    def cube(self, field: np.ndarray) -> np.ndarray:
        """Return a view of `field` with its last axis, the cells, reshaped to downwind x left x up.

        The ghost cells on the boundaries are included.
        """
        return field.reshape(*field.shape[:-1], *self.shape)

    def flat(self, values: np.ndarray) -> np.ndarray:
        """Broadcast `values` to the mesh's 3-D shape, ghost cells included, and return a flat copy."""
        return np.array(np.broadcast_to(values, self.shape), float, order="C").ravel()

    @property
    def height_m(self) -> np.ndarray:
        """Each node's height above the ground, as downwind x left x up, ghost cells included."""
        return self.grid.height_m(self.nodes[2], self.ground_m[..., None])

    def _measure(self) -> None:
        grid, (dx, dy, dz) = self.grid, self.widths
        weights = [
            np.r_[(edges - nodes[:-1]) / np.diff(nodes), 0]
            for edges, nodes in zip(self.edges, self.nodes, strict=True)
        ]
        ground = self.ground_m
        ground_x = ground + weights[0][:, None] * np.diff(ground, axis=0, append=0)
        ground_y = ground + weights[1] * np.diff(ground, axis=1, append=0)
        slope_x = np.diff(ground_x, axis=0, prepend=0) * _inverse(dx)[:, None]
        slope_y = np.diff(ground_y, axis=1, prepend=0) * _inverse(dy)
        self.steepness = 1 + slope_x**2 + slope_y**2
        follows, follows_face = grid.follows_ground(self.nodes[2]), grid.follows_ground(grid.level_m)
        self.tilt = np.stack([self.flat(slope[..., None] * follows) for slope in (slope_x, slope_y)])

        squeeze = np.pad(np.diff(follows_face), 1)
        thickness = dz + ground[..., None] * squeeze
        plan = (dx[:, None] * dy)[..., None]
        self.volume = self.flat(plan * thickness)
        area_x = dy[:, None] * (dz + ground_x[..., None] * squeeze)
        area_y = dx[:, None, None] * (dz + ground_y[..., None] * squeeze)
        along = self._faces(0, area_x, weights[0], _inverse(dx), self.gaps(0))
        left = self._faces(1, area_y, weights[1], _inverse(dy), self.gaps(1))
        gap_z = self.gaps(2) + ground[..., None] * np.diff(follows, append=0)
        skew = 1 + (self.steepness - 1)[..., None] * np.r_[follows_face, 0] ** 2
        up = self._faces(2, plan, weights[2], _inverse(thickness), gap_z, skew)
        self.faces = (along, left, up)
        self.velocity_faces, self.epsilon_faces = ((along, left, own) for own in self._wall_shaped(up))

    def gaps(self, axis: int) -> np.ndarray:
        """The distance in m from each node to the next along an axis; 1 after the last."""
        return np.r_[np.diff(self.nodes[axis]), 1]

    def _faces(
        self,
        axis: int,
        area: np.ndarray,
        weight: np.ndarray,
        per_width: np.ndarray,
        distance: np.ndarray,
        skew: np.ndarray | float = 1.0,
    ) -> Faces:
        def spread(values: np.ndarray) -> np.ndarray:
            return self.flat(values.reshape(-1, *[1] * (2 - axis)) if values.ndim == 1 else values)

        exists = spread(np.arange(self.shape[axis]) < self.shape[axis] - 1)
        return Faces(
            int(np.prod(self.shape[axis + 1 :])),
            spread(area) * exists,
            spread(weight),
            spread(per_width),
            spread(distance),
            spread(area * skew) * exists / spread(distance),
        )

    def _wall_shaped(self, up: Faces) -> tuple[Faces, Faces]:
        """Return the faces between vertical neighbours, `up`, with coefficients adapted to the ground.

        The first result's interpolation weights and conductances make finite differences exact for a velocity
        that grows like log z. The second's do so for a dissipation rate that falls like 1 / z.
        """
        node, face = self.nodes[2] + self.roughness_m, self.edges[2] + self.roughness_m
        log_gap = np.diff(np.log(node))

        def scaled(values: np.ndarray, by_level: np.ndarray) -> np.ndarray:
            return (self.cube(values) * by_level).ravel()

        velocity = up._replace(
            weight=self.flat(np.r_[np.log(face / node[:-1]) / log_gap, 0]),
            per_width=scaled(up.per_width, np.pad(np.diff(face) / (node[1:-1] * np.diff(np.log(face))), 1)),
            conductance=scaled(up.conductance, np.r_[np.diff(node) / (face * log_gap), 0]),
        )
        epsilon = up._replace(conductance=scaled(up.conductance, np.r_[node[1:] * node[:-1] / face**2, 0]))
        return velocity, epsilon


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)
