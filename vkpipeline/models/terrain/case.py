"""From terrain, profile and points to a flow, in one of three set-ups.

`expanded` reaches far enough for the inflow to be undisturbed. `inner` imposes the profile close to the
points. `nested` is the inner domain, with the expanded one's deviation field added at its boundaries. See
Michos et al., "A CFD Model for Spatial Extrapolation of Wind Field over Complex Terrain" (2024).
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from vkpipeline.models.terrain.field import TOLERANCE, Flow
from vkpipeline.models.terrain.grid import STEEPEST_SLOPE, Domain, Grid, plan_domain
from vkpipeline.models.terrain.inflow import Profile
from vkpipeline.models.terrain.memory import require_memory
from vkpipeline.models.terrain.solve import MOST_ITERATIONS, Diverged, Watcher, solve
from vkpipeline.models.terrain.surface import Points, Terrain, signed_angle_deg

Setup = Literal["expanded", "inner", "nested"]

DEFAULT_CELLS = 600_000
MAST_TOLERANCE = 0.01
_MOST_CORRECTIONS = 6
_COARSEST_CELLS = 40_000
_COARSE_ITERATIONS = 150
_FEWEST_CELLS_PER_HILL = 5
# A residual that stays above this means that the flow is unsteady, not that it converges slowly.
_UNSTEADY = 1e-3


@dataclass(frozen=True)
class Case:
    """One flow problem: the terrain, the wind profile, the points of interest and the budget of cells.

    `mast_m` is where the profile was measured; without it, the profile is the undisturbed inflow.
    """

    terrain: Terrain
    profile: Profile
    points: Points
    cells: int = DEFAULT_CELLS
    setup: Setup = "expanded"
    mast_m: tuple[float, float] | None = None

    @property
    def mast(self) -> Points | None:
        """The profile's levels as points at the mast, or None without one."""
        return Points.mast(self.mast_m, self.profile.height_m) if self.mast_m else None

    def domain(self, *, inner: bool, cells: int) -> Domain:
        """Return the extent and resolution of the grid to solve on, as fine as `cells` cells allow.

        It surrounds the points of interest, and reaches out to undisturbed wind. If `inner`, it is a nested
        domain that ends about two hill lengths (relief / slope of the flanks) beyond them.
        """
        return self.plan(inner=inner).within(cells)

    def plan(self, *, inner: bool = False) -> Domain:
        """Return the extent and ideal resolution of the grid to solve on, before any limit on its cells.

        It surrounds the points of interest and the mast, faces the wind at the points' median height, and
        reaches out to undisturbed wind. If `inner`, it is a nested domain that ends about two hill lengths
        (relief / slope of the flanks) beyond them.
        """
        points = self.points.joined(self.mast) if self.mast else self.points
        direction_deg = float(self.profile.direction_at(np.median(self.points.height_m)))
        return plan_domain(self.terrain, points, direction_deg, self.profile.roughness_m, inner=inner)

    def misfit(self, flow: Flow) -> float:
        """The largest relative difference between the measured and the solved wind at the mast."""
        if not self.mast:
            return 0.0
        wind = flow.at(self.mast)
        turn = np.radians(wind.direction_deg - self.profile.direction_deg)
        return float(np.abs(wind.speed_ms / self.profile.speed_ms * np.exp(1j * turn) - 1).max())

    def doubts(self, flow: Flow) -> list[str]:
        """Warnings, as sentences, that a user should read before trusting the flow."""
        grid, found = flow.grid, []
        if not flow.convergence.converged:
            found.append(
                f"The flow has not converged ({flow.convergence}; the goal is {TOLERANCE:g}). "
                "Speeds behind steep slopes are uncertain."
            )
        if flow.by_log_law:
            found.append(
                "The profile is too far from neutral air for a steady flow. "
                "The speed ratios are those of a logarithmic profile."
            )
        hill_m = self.plan().hill_m
        if np.ptp(grid.ground_m) > 0 and grid.finest_m > hill_m / _FEWEST_CELLS_PER_HILL:
            found.append(
                f"Cells of {grid.finest_m:.3g} m are coarse for hills of {hill_m:.3g} m, and flatten them. "
                "Allow more cells, or solve distant points apart."
            )
        if grid.smoothed:
            found.append(f"Cliffs were smoothed to a slope of {STEEPEST_SLOPE:g}.")
        if (misfit := self.misfit(flow)) > 3 * MAST_TOLERANCE:
            found.append(f"The wind at the mast is up to {misfit:.0%} off the measured profile.")
        return found


def simulate(case: Case, advance: Callable[[float], None] = lambda _: None) -> Flow:
    """Solve the case's steady flow. `advance` is called with increments of progress that add up to 1."""
    require_memory(case.cells)
    # The matrices are small, and spinning BLAS threads would only slow other work.
    with threadpool_limits(1, "blas"):
        if case.setup != "nested":
            domain = case.domain(inner=case.setup == "inner", cells=case.cells)
            return _refine(case, domain, None, advance)
        expanded = case.domain(inner=False, cells=max(case.cells // 3, 2_000))
        outer = _refine(case, expanded, None, lambda share: advance(share / 4))
        inner = case.domain(inner=True, cells=case.cells)
        return _refine(case, inner, outer, lambda share: advance(share * 3 / 4))


def _refine(case: Case, domain: Domain, outer: Flow | None, advance: Callable[[float], None]) -> Flow:
    """Solve on ever finer grids of `domain`, each starting from the last, and return the finest flow.

    With a mast, the inflow is corrected on each grid until the solved wind there matches the measured.
    `outer` is a flow on a larger domain that sets the boundary values, and `advance` receives increments of
    progress.
    """
    grids = [domain.grid()]
    while grids[0].cells > _COARSEST_CELLS:
        grids.insert(0, domain.coarser(2 ** len(grids)).grid())
    inflow, flow = outer.inflow if outer else case.profile, None
    for grid in grids:
        bar = _Bar(advance, grid.cells / sum(each.cells for each in grids))
        most = MOST_ITERATIONS if grid is grids[-1] else _COARSE_ITERATIONS
        run = partial(_solve_steadily, grid, outer=outer, most_iterations=most)
        flow = run(inflow, flow, watch=bar.watch)
        for _ in range(_MOST_CORRECTIONS):
            if case.misfit(flow) <= MAST_TOLERANCE:
                break
            again = run(_corrected(case, flow), flow)
            # Turbulence smooths the kinks of a noisy profile, and no inflow brings them back.
            if case.misfit(again) > 0.95 * case.misfit(flow):
                break
            iterations = flow.convergence.iterations + again.convergence.iterations
            flow = replace(again, convergence=replace(again.convergence, iterations=iterations))
        inflow = flow.inflow
        bar.reach(1)
    assert flow
    return flow


def _solve_steadily(
    grid: Grid,
    inflow: Profile,
    start: Flow | None,
    *,
    outer: Flow | None,
    most_iterations: int,
    watch: Watcher | None = None,
) -> Flow:
    """Solve the flow on one grid, and fall back to a log-law inflow if `inflow` gives no steady flow.

    A profile from very stable air may have no steady neutral flow. The result is then marked `by_log_law`.
    `start` is a first guess, `outer` a flow on a larger domain that sets the boundary values, and `watch`
    receives each iteration's largest residual.
    """
    run = partial(solve, grid, outer=outer, most_iterations=most_iterations, watch=watch)
    if len(inflow.height_m) == 1:
        return run(inflow, start=start)
    own = None
    if not any(earlier.by_log_law for earlier in (start, outer) if earlier):
        with suppress(Diverged):
            own = run(inflow, start=start)
        if own and own.convergence.largest < _UNSTEADY:
            return own
        start = None
    facing_deg = np.array([grid.frame.direction_deg])
    plain = run(
        Profile(inflow.height_m[-1:], inflow.speed_ms[-1:], facing_deg, inflow.roughness_m), start=start
    )
    if own and own.convergence.largest < 10 * plain.convergence.largest:
        return own
    return replace(plain, inflow=inflow, by_log_law=True)


def _corrected(case: Case, flow: Flow) -> Profile:
    """Return the inflow, scaled and turned to close the gap between the solved and the measured mast wind."""
    assert case.mast
    wind, measured = flow.at(case.mast), case.profile
    level = np.log(measured.height_m) - np.log(measured.height_m).mean()

    def smooth(values: np.ndarray) -> np.ndarray:
        # A correction level by level would sharpen the profile's noise with every round.
        return np.polyval(np.polyfit(level, values, min(3, len(level) - 1)), level)

    gain = np.exp(smooth(np.log(measured.speed_ms / wind.speed_ms)))
    turn_deg = smooth(signed_angle_deg(measured.direction_deg - wind.direction_deg))
    return replace(
        flow.inflow,
        speed_ms=flow.inflow.speed_ms * np.clip(gain, 0.5, 2),
        direction_deg=flow.inflow.direction_deg + np.clip(turn_deg, -10, 10),
    )


class _Bar:
    """Turns the solver's falling residuals on one grid into increments for a progress bar.

    Progress runs on a log scale, from the highest residual seen down to the tolerance. The increments go to
    `advance`, and add up to at most `share`, this grid's part of the whole bar.
    """

    def __init__(self, advance: Callable[[float], None], share: float) -> None:
        self._advance, self._share, self._done, self._highest = advance, share, 0.0, 2 * TOLERANCE

    def watch(self, residual: float) -> None:
        self._highest = max(self._highest, residual)
        self.reach(np.log(self._highest / max(residual, TOLERANCE)) / np.log(self._highest / TOLERANCE))

    def reach(self, done: float) -> None:
        if done > self._done:
            self._advance(self._share * (done - self._done))
            self._done = done
