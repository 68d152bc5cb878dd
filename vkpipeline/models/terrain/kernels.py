"""The compiled loops of the discretisation. See `mesh` for the layout of their arrays."""

import numpy as np
from numpy import ndarray as Array

from vkpipeline.models.compiled import compiled

kernel = compiled(nogil=True, fastmath={"contract", "reassoc", "arcp", "nsz"}, error_model="numpy")
# Unsigned indices spare numba the test for negative ones, so that it can vectorise.
index = np.uint64


@kernel
def differentiate(field: Array, stride: int, weight: Array, per_width: Array, out: Array) -> None:
    """Write the derivative of `field`, a flat array over the cells, along one grid direction to `out`.

    `stride` is the index step to the next cell in that direction, `weight` that cell's share in the value at
    the face between them, and `per_width` 1 / the cell's width.
    """
    s = index(stride)
    for c in range(s, index(len(field)) - s):
        ahead = weight[c] * (field[c + s] - field[c])
        behind = (1 - weight[c - s]) * (field[c] - field[c - s])
        out[c] = (ahead + behind) * per_width[c]


@kernel
def couple(
    flux: Array,
    viscosity: Array,
    share: float,
    stride: int,
    weight: Array,
    conductance: Array,
    lower: Array,
    upper: Array,
) -> None:
    """Write the coefficients that link each cell to the previous (`lower`) and the next (`upper`) one.

    They are upwind convection by the face `flux`, plus diffusion with a diffusivity of `share` x `viscosity`.
    `stride` is the index step to the next cell, `weight` that cell's share in a face's value, and
    `conductance` the face's area over the cells' distance.
    """
    s = index(stride)
    for c in range(index(len(flux)) - s):
        diffusion = share * conductance[c] * (viscosity[c] + weight[c] * (viscosity[c + s] - viscosity[c]))
        upper[c] = diffusion + max(-flux[c], 0.0)
        lower[c + s] = diffusion + max(flux[c], 0.0)


@kernel
def explicit_flux(
    field: Array,
    flux: Array,
    skew: Array,
    bounded: bool,
    stride: int,
    area: Array,
    weight: Array,
    per_width: Array,
    out: Array,
) -> None:
    """Write the explicit flux of `field` through each face to `out`, for one grid direction.

    It is the higher-order part of convection by the volume `flux`, less the non-orthogonal diffusion `skew`.
    Convection is third-order upwind-biased, or van Leer's if `bounded`. `stride` is the index step to the
    next cell, `weight` that cell's share in a face's value, and `per_width` 1 / the cell's width.
    """
    s = index(stride)
    end = index(len(field)) - s
    for c in range(s):
        out[c] = -area[c] * skew[c]
        out[end - s + c] = -area[end - s + c] * skew[end + c]
    for c in range(s, end - s):
        step = field[c + s] - field[c]
        if flux[c] > 0:
            ahead, behind = weight[c] * step, (1 - weight[c - s]) * (field[c] - field[c - s])
            at_boundary = per_width[c - s] == 0
        else:
            ahead, behind = (weight[c] - 1) * step, weight[c + s] * (field[c + s] - field[c + s + s])
            at_boundary = per_width[c + s + s] == 0
        if at_boundary:
            behind = ahead
        if bounded:
            rise = 2 * ahead * behind / (ahead + behind) if ahead * behind > 0 else 0.0
        else:
            rise = (2 * ahead + behind) / 3
        if per_width[c] * per_width[c + s] == 0:
            rise = 0.0
        out[c] = flux[c] * rise - area[c] * (skew[c] + weight[c] * (skew[c + s] - skew[c]))


@kernel
def subtract_outflow(flux: Array, stride: int, out: Array) -> None:
    """Subtract each cell's net outflow along one grid direction from `out`.

    `flux[c]` passes from cell c to cell c + `stride`.
    """
    s = index(stride)
    for c in range(s, index(len(flux))):
        out[c] -= flux[c] - flux[c - s]


@kernel
def imbalance(
    lower: Array, upper: Array, sink: Array, source: Array, field: Array, row: int, column: int, out: Array
) -> None:
    """Write each cell's residual to `out`: sum of coefficient * (neighbour - own) + source - sink * own.

    `lower` and `upper` (3 directions x cells) are the coefficients of the previous and the next cell. `row`
    and `column` are the index steps to the next cell downwind and to the left.
    """
    x, y, z = index(row), index(column), index(1)
    for c in range(x, index(len(field)) - x):
        own = field[c]
        out[c] = (
            source[c]
            - sink[c] * own
            + lower[0, c] * (field[c - x] - own)
            + upper[0, c] * (field[c + x] - own)
            + lower[1, c] * (field[c - y] - own)
            + upper[1, c] * (field[c + y] - own)
            + lower[2, c] * (field[c - z] - own)
            + upper[2, c] * (field[c + z] - own)
        )


@kernel
def factorise(lower: Array, upper: Array, own: Array, row: int, column: int, pivot: Array) -> None:
    """Write the inverse pivots of each vertical column's tridiagonal system to `pivot`.

    `lower` and `upper` (3 directions x cells) are the coefficients of the previous and the next cell. The
    diagonal is their sum plus `own`. `row` and `column` are the index steps to the next cell downwind and to
    the left.
    """
    one = index(1)
    for first in range(row, len(own) - row, row):
        for level in range(1, column - 1):
            # Columns side by side, so that their divisions overlap.
            for place in range(first + column + level, first + row - column, column):
                c = index(place)
                links = lower[0, c] + upper[0, c] + lower[1, c] + upper[1, c] + lower[2, c] + upper[2, c]
                pivot[c] = 1 / (own[c] + links - lower[2, c] * upper[2, c - one] * pivot[c - one])


@kernel
def sweep(
    lower: Array, upper: Array, pivot: Array, right: Array, row: int, column: int, way: int, change: Array
) -> None:
    """Improve the solution `change` in place by one Gauss-Seidel pass that solves whole vertical columns.

    It runs with the wind if `way` is 1, and against it if -1. `right` is the right-hand side, `lower` and
    `upper` are the neighbours' coefficients, and `pivot` the columns' inverse pivots. `row` and `column` are
    the index steps to the next cell downwind and to the left.
    """
    x, y, one = index(row), index(column), index(1)
    rows, columns = len(right) // row, row // column
    for i in range(1, rows - 1):
        for j in range(1, columns - 1):
            foot = i * row + j * column if way > 0 else (rows - 1 - i) * row + (columns - 1 - j) * column
            below = 0.0
            for level in range(1, column - 1):
                c = index(foot + level)
                known = right[c] + lower[0, c] * change[c - x] + upper[0, c] * change[c + x]
                known += lower[1, c] * change[c - y] + upper[1, c] * change[c + y]
                below = known * pivot[c] + lower[2, c] * pivot[c] * below
                change[c] = below
            for level in range(column - 3, 0, -1):
                c = index(foot + level)
                change[c] += upper[2, c] * pivot[c] * change[c + one]


@kernel
def strain_squared(slopes: Array, tilt: Array, out: Array) -> None:
    """Write the squared strain rate 2 Sij Sij to `out`, from velocity derivatives along the grid lines.

    `slopes` holds them as components x directions x cells. `tilt` is the slope of the terrain-following
    levels, downwind and to the left.
    """
    for c in range(len(out)):
        uz, vz, wz = slopes[0, 2, c], slopes[1, 2, c], slopes[2, 2, c]
        ux, uy = slopes[0, 0, c] - tilt[0, c] * uz, slopes[0, 1, c] - tilt[1, c] * uz
        vx, vy = slopes[1, 0, c] - tilt[0, c] * vz, slopes[1, 1, c] - tilt[1, c] * vz
        wx, wy = slopes[2, 0, c] - tilt[0, c] * wz, slopes[2, 1, c] - tilt[1, c] * wz
        shear = (uy + vx) * (uy + vx) + (uz + wx) * (uz + wx) + (vz + wy) * (vz + wy)
        out[c] = 2 * (ux * ux + vy * vy + wz * wz) + shear


@kernel
def skew_diffusion(slope: Array, tilt: Array, viscosity: Array, share: float, out: Array) -> None:
    """Write the non-orthogonal part of the diffusive flux to `out`, with one row per direction of faces.

    It is the part that the plain difference across a face misses where the grid is tilted. `slope` is the
    field's derivatives along the grid lines, `tilt` the slope of the grid's levels, and `share` x `viscosity`
    the diffusivity.
    """
    for c in range(len(viscosity)):
        diffusivity = share * viscosity[c]
        out[0, c] = -diffusivity * tilt[0, c] * slope[2, c]
        out[1, c] = -diffusivity * tilt[1, c] * slope[2, c]
        out[2, c] = -diffusivity * (tilt[0, c] * slope[0, c] + tilt[1, c] * slope[1, c])


@kernel
def add_transposed_stress(slopes: Array, axis: int, tilt: Array, viscosity: Array, out: Array) -> None:
    """Add the transposed part of the stress, viscosity x dUj/dxi, to `out` for the component i = `axis`.

    `slopes` is the velocity's derivatives along the grid lines, and `tilt` the slope of the grid's levels.
    `out` has one row per direction of faces.
    """
    for c in range(len(viscosity)):
        lean = tilt[axis, c] if axis < 2 else 0.0
        u = viscosity[c] * (slopes[0, axis, c] - lean * slopes[0, 2, c])
        v = viscosity[c] * (slopes[1, axis, c] - lean * slopes[1, 2, c])
        w = viscosity[c] * (slopes[2, axis, c] - lean * slopes[2, 2, c])
        out[0, c] += u
        out[1, c] += v
        out[2, c] += w - tilt[0, c] * u - tilt[1, c] * v


@kernel
def face_flux(
    speed: Array,
    pressure: Array,
    slope: Array,
    damping: Array,
    stride: int,
    area: Array,
    weight: Array,
    distance: Array,
    out: Array,
) -> None:
    """Write each face's volume flux to `out`, by Rhie-Chow interpolation against checkerboard pressure.

    `speed` is the cells' velocity across the faces, `slope` their pressure gradient, and `damping` the flux
    per pressure difference. `stride` is the index step to the next cell, `distance` the way to it, and
    `weight` its share in a face's value.
    """
    s = index(stride)
    for c in range(index(len(speed)) - s):
        smooth = distance[c] * (slope[c] + weight[c] * (slope[c + s] - slope[c]))
        mean = speed[c] + weight[c] * (speed[c + s] - speed[c])
        out[c] = area[c] * mean - damping[c] * (pressure[c + s] - pressure[c] - smooth)
