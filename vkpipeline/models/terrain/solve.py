"""Iterate the equations on one grid until they balance."""

from collections.abc import Callable

import numpy as np

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.models.terrain.equations import Equations
from vkpipeline.models.terrain.field import TOLERANCE, Convergence, Flow
from vkpipeline.models.terrain.grid import Grid
from vkpipeline.models.terrain.inflow import Profile
from vkpipeline.models.terrain.mesh import INSIDE, Mesh
from vkpipeline.models.terrain.state import EPSILON, K, U, Undisturbed
from vkpipeline.models.terrain.turbulence import grows_with_k

MOST_ITERATIONS = 600
# Each is tried if the one before it diverges.
_COURANT_NUMBERS = (2.5, 1.0, 0.4)

# A callback that receives the largest residual of each iteration.
Watcher = Callable[[float], None]


class Diverged(VkpipelineError):
    """The solver diverged at every step size that it tried."""


def solve(
    grid: Grid,
    inflow: Profile,
    *,
    start: Flow | None = None,
    outer: Flow | None = None,
    hold: bool = True,
    most_iterations: int = MOST_ITERATIONS,
    watch: Watcher | None = None,
) -> Flow:
    """Solve the steady flow on one grid. Raises `Diverged` if even the smallest steps diverge.

    `start` is a first guess. `outer` is a flow on a larger domain, whose deviation from the `inflow` profile
    is added at the boundaries. `hold` adds source terms that keep the inflow unchanged over flat ground.
    `watch` is called with each iteration's largest residual.
    """
    mesh = Mesh(grid, inflow.roughness_m)
    undisturbed = Undisturbed.at(inflow, grid.frame, mesh.height_m.ravel())
    inflow_ms = inflow.speed_at(np.maximum(mesh.nodes[2], mesh.nodes[2][1]))
    holding = _holding(grid, inflow) if hold else np.zeros((6, mesh.shape[2]))
    for courant in _COURANT_NUMBERS:
        state = _state(mesh, undisturbed, start or outer)
        equations = Equations(mesh, state, _state(mesh, undisturbed, outer), inflow_ms, holding, courant)
        with np.errstate(all="ignore"):
            convergence = _iterate(equations, most_iterations, watch)
        if convergence:
            deviation = mesh.cube(undisturbed.deviation(state))[(slice(None), *INSIDE)]
            return Flow(grid, [nodes[1:-1] for nodes in mesh.nodes], inflow, deviation, convergence)
        del equations
    raise Diverged(
        f"The flow from {grid.frame.direction_deg:.0f} degrees diverged, even in small steps. "
        "Look for spikes in the terrain and jumps in the profile, or try another number of cells."
    )


def _state(mesh: Mesh, undisturbed: Undisturbed, like: Flow | None) -> np.ndarray:
    """Return (u, v, w, pressure, k, epsilon) x cells on `mesh`, as a first guess or as boundary values.

    It is the `undisturbed` inflow, plus the deviation from the inflow of the solved flow `like`, if given.
    """
    if like is None:
        return undisturbed.values.copy()
    # A ghost stands on the ground of the cell beside it, so it takes the wind from there too.
    along_m, left_m = (np.pad(nodes[1:-1], 1, mode="edge") for nodes in mesh.nodes[:2])
    deviation = like.deviation_at(along_m[:, None, None], left_m[:, None], mesh.height_m)
    return undisturbed.state(deviation.reshape(6, -1))


def _iterate(equations: Equations, most_iterations: int, watch: Watcher | None) -> Convergence | None:
    """Iterate until convergence or `most_iterations`. Return the final residuals, or None on divergence."""
    iterations = 0
    while iterations < most_iterations:
        residuals = equations.iterate()
        iterations += 1
        if not all(residual < 10 for residual in residuals.values()):
            return None
        if watch:
            watch(max(residuals.values()))
        if max(residuals.values()) < TOLERANCE:
            break
    return Convergence(iterations, residuals, equations.conserve_mass(1e-6))


def _holding(grid: Grid, inflow: Profile) -> np.ndarray:
    """Return source terms that keep the `inflow` profile unchanged over flat ground.

    They are per volume, as (u, v, w, pressure, k, epsilon) x levels. A measured profile owes its shape to
    forces that the model lacks, and would otherwise drift to the log law.
    """
    edges_m = np.array([0, grid.level_m[-1]])
    column = Mesh(Grid(grid.frame, edges_m, edges_m, grid.level_m, np.zeros((1, 1))), inflow.roughness_m)
    undisturbed = Undisturbed.at(inflow, grid.frame, column.height_m.ravel())
    inflow_ms = column.cube(undisturbed.scale)[U, 1, 1]
    none = np.zeros((6, column.shape[2]))
    equations = Equations(column, undisturbed.values.copy(), undisturbed.values, inflow_ms, none, 1.0)
    imbalance = column.cube(equations.imbalances())[:, 1, 1, 1:-1]
    sources = -imbalance / column.cube(column.volume)[INSIDE][0, 0]
    k = column.cube(undisturbed.values)[K, 1, 1, 1:-1]
    for row in (K, EPSILON):
        sources[row] /= np.where(grows_with_k(row, sources[row]), k**2, 1)
    return np.pad(sources, ((0, 0), (1, 1)))
