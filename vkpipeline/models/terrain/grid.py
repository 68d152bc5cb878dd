"""Choose the domain and its stretched grid from the terrain and the points."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from vkpipeline.models.terrain.surface import Points, Terrain, WindFrame

# Terrain this far from the points sets the scales of the grid.
NEIGHBOURHOOD_M = 3000.0
# The solver's non-orthogonal terms are explicit, and cliffs would upset them.
STEEPEST_SLOPE = 1.5
_CELLS_PER_HILL = 30
_CROSSWIND_STRETCH = 1.4
_GROWTH = 0.18
_MOST_FINE_HILLS = 3
_VERTICAL_GROWTH = 0.2
# Grids of fewer cells than this give up vertical resolution too.
_FULL_CELLS = 300_000
_SAMPLES_PER_CELL = 3


@dataclass(frozen=True)
class Grid:
    """A terrain-following grid with a flat lid, given by its cell edges in the wind's frame.

    `level_m` are the vertical edges where the ground lies at `base_m`. `ground_m` is each column's ground
    above `base_m`. `smoothed` is true if cliffs were smoothed.
    """

    frame: WindFrame
    along_m: np.ndarray
    left_m: np.ndarray
    level_m: np.ndarray
    ground_m: np.ndarray
    base_m: float = 0.0
    smoothed: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of cells downwind, to the left and up."""
        return len(self.along_m) - 1, len(self.left_m) - 1, len(self.level_m) - 1

    @property
    def cells(self) -> int:
        return int(np.prod(self.shape))

    @property
    def finest_m(self) -> float:
        """The length of the shortest cell along the wind."""
        return float(np.diff(self.along_m).min())

    def follows_ground(self, level_m: np.ndarray) -> np.ndarray:
        """Return how fully the grid level at `level_m` follows the terrain: 1 at the ground, 0 at the top.

        The share is cos²(pi/2 level / top).
        """
        return np.cos(np.pi / 2 * level_m / self.level_m[-1]) ** 2

    def height_m(self, level_m: np.ndarray, ground_m: np.ndarray) -> np.ndarray:
        """Return the height above ground of a terrain-following grid level.

        `level_m` is its height where the ground lies at the grid's base, and `ground_m` the ground's height
        above that base.
        """
        return level_m + ground_m * (self.follows_ground(level_m) - 1)


@dataclass(frozen=True)
class Domain:
    """The extent and resolution from which a `Grid` is built, in the wind's frame.

    `coarseness` scales every cell; 1 is the finest that is of use.
    """

    terrain: Terrain
    frame: WindFrame
    focus_m: tuple[np.ndarray, np.ndarray]
    hill_m: float
    fine_m: float
    margin_m: float
    top_m: float
    first_level_m: float
    flat_inlet: bool
    spacing_m: float
    coarseness: float = 1.0

    def coarser(self, factor: float) -> "Domain":
        """The same domain with cells `factor` times as long."""
        return replace(self, coarseness=self.coarseness * factor)

    def within(self, cells: int) -> "Domain":
        """Return this domain at the finest resolution that has at most `cells` cells."""
        domain = self.coarser((_FULL_CELLS / cells) ** 0.2 if cells < _FULL_CELLS else 1)
        if cells > 2 * _FULL_CELLS:
            domain = self.coarser((2 * _FULL_CELLS / cells) ** (1 / 3))
        while (excess := domain.cells / cells) > 1:
            if domain.spacing_m > self.margin_m:
                domain = domain.coarser(1.05)
            domain = replace(domain, spacing_m=domain.spacing_m * max(1.02, excess**0.4))
        # Cells to spare go to the hills around the points, whose wakes reach them.
        while (wider := replace(domain, fine_m=1.05 * domain.fine_m)).cells <= cells:
            if wider.fine_m > _MOST_FINE_HILLS * self.hill_m:
                break
            domain = wider
        return domain

    @property
    def cells(self) -> int:
        return int(np.prod([len(edges) - 1 for edges in self.edges()]))

    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cells' edges in m: downwind, to the left and up."""
        growth = np.log1p(_VERTICAL_GROWTH) * self.coarseness
        scale_m = self.first_level_m / _VERTICAL_GROWTH
        span = np.log1p(self.top_m / scale_m)
        level_m = scale_m * np.expm1(np.linspace(0, span, max(6, round(span / growth)) + 1))
        along_m = self._axis(self.focus_m[0], self.spacing_m)
        return along_m, self._axis(self.focus_m[1], self.spacing_m * _CROSSWIND_STRETCH), level_m

    def grid(self) -> Grid:
        """Build the terrain-following grid, with each column's mean ground height and cliffs smoothed."""
        along_m, left_m, level_m = self.edges()
        ground_m = self._cell_means(along_m, left_m)
        base_m = float(np.average(ground_m[0], weights=np.diff(left_m)))
        ground_m -= base_m
        if self.flat_inlet:
            share = np.clip((centres(along_m) - along_m[0]) / (0.4 * self.margin_m), 0, 1)
            ground_m *= np.sin(np.pi / 2 * share)[:, None] ** 2
        # Far terrain may be higher than that which the lid was chosen for.
        ground_m = np.minimum(ground_m, 0.4 * self.top_m)
        gentle_m = _without_cliffs(ground_m, centres(along_m), centres(left_m))
        return Grid(self.frame, along_m, left_m, level_m, gentle_m, base_m, gentle_m is not ground_m)

    def _axis(self, focus_m: np.ndarray, spacing_m: float) -> np.ndarray:
        """Return the cell edges in m along one horizontal axis of the grid.

        Cells are smallest, `spacing_m` x `self.coarseness` long, at the coordinates `focus_m` of the points
        of interest. They grow with the distance from the nearest point, slowly at first.
        """
        focus_m = np.unique(focus_m)
        place_m = np.linspace(focus_m[0] - self.margin_m, focus_m[-1] + self.margin_m, 20_001)
        after = np.searchsorted(focus_m, place_m).clip(max=len(focus_m) - 1)
        away_m = np.minimum(abs(place_m - focus_m[after]), abs(place_m - focus_m[(after - 1).clip(min=0)]))
        size_m = spacing_m + np.minimum(spacing_m * (away_m / self.fine_m) ** 2, _GROWTH * away_m)
        count = np.r_[0, np.cumsum(np.diff(place_m) / centres(size_m))] / self.coarseness
        return np.interp(np.linspace(0, count[-1], max(6, round(count[-1])) + 1), count, place_m)

    def _cell_means(self, along_m: np.ndarray, left_m: np.ndarray) -> np.ndarray:
        share = (np.arange(_SAMPLES_PER_CELL) + 0.5) / _SAMPLES_PER_CELL
        along, left = (edges[:-1, None] + np.diff(edges)[:, None] * share for edges in (along_m, left_m))
        east_m, north_m = self.frame.to_map(along[:, :, None, None], left[None, None])
        return self.terrain.at(east_m, north_m).mean(axis=(1, 3))


def centres(edges: np.ndarray) -> np.ndarray:
    """The midpoints between consecutive edges."""
    return (edges[1:] + edges[:-1]) / 2


def plan_domain(
    terrain: Terrain, points: Points, direction_deg: float, roughness_m: float, *, inner: bool = False
) -> Domain:
    """Choose the extent and resolution of a flow domain around `points`, for wind from `direction_deg`.

    It reaches out to undisturbed wind. If `inner`, it is a nested domain that ends about two hill lengths
    (relief / slope of the flanks) beyond the points. `roughness_m` is the ground's roughness length.
    """
    frame = WindFrame(direction_deg)
    relief_m, hill_m = _scales_m(terrain, points)
    lowest_m, highest_m = float(points.height_m.min()), float(points.height_m.max())
    reach_m = max(12 * hill_m, 25 * relief_m, 20 * highest_m, 2000 * roughness_m)
    return Domain(
        terrain,
        frame,
        frame.from_map(points.x_m, points.y_m),
        hill_m,
        # The inner domain's boundaries lie on slopes, which coarse cells would miss.
        fine_m=2 * hill_m if inner else hill_m,
        margin_m=max(2 * hill_m, 3 * highest_m) if inner else reach_m,
        top_m=max(5 * relief_m, 3 * highest_m, 2 * hill_m) if inner else 0.75 * reach_m,
        first_level_m=max(min(lowest_m / 8, hill_m / 200), 2 * roughness_m, hill_m / 2000),
        flat_inlet=not inner,
        spacing_m=min(hill_m / _CELLS_PER_HILL, max(min(terrain.step_m), lowest_m)),
    )


def _scales_m(terrain: Terrain, points: Points) -> tuple[float, float]:
    """Return the terrain's relief and its typical hill length, within about 3 km of `points`.

    The relief is the highest ground less the lowest. The hill length is the relief divided by the slope of
    the flanks.
    """
    near = [
        (axis >= places.min() - reach_m) & (axis <= places.max() + reach_m)
        for axis, places in ((terrain.x_m, points.x_m), (terrain.y_m, points.y_m))
        for reach_m in [max(NEIGHBOURHOOD_M, 2 * max(terrain.step_m))]
    ]
    height_m = terrain.height_m[np.ix_(*near)].astype(float)
    relief_m = float(np.ptp(height_m))
    slope = np.hypot(*np.gradient(height_m, *terrain.step_m))
    if not slope.any():
        return relief_m, 10 * float(points.height_m.max())
    # Weighted so that the plain round a lone hill does not count.
    flank = min(float(np.sum(slope**4) / np.sum(slope**3)), STEEPEST_SLOPE / 2)
    return relief_m, float(np.clip(relief_m / flank, 2 * min(terrain.step_m), NEIGHBOURHOOD_M))


def _without_cliffs(ground_m: np.ndarray, along_m: np.ndarray, left_m: np.ndarray) -> np.ndarray:
    """Smooth the ground where it is steeper than `STEEPEST_SLOPE`. Without cliffs, return the same array."""
    for _ in range(200):
        steps = (
            np.diff(ground_m, axis=0, append=ground_m[-1:]) / np.gradient(along_m)[:, None],
            np.diff(ground_m, axis=1, append=ground_m[:, -1:]) / np.gradient(left_m),
        )
        steep = np.hypot(*steps) > STEEPEST_SLOPE
        if not steep.any():
            break
        near = ndimage.binary_dilation(steep, np.ones((3, 3), bool))
        ground_m = np.where(near, ndimage.gaussian_filter(ground_m, 0.6, mode="nearest"), ground_m)
    return ground_m
