"""Plot a solved flow as a map and a vertical cross-section."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from vkpipeline.common.plots import figure
from vkpipeline.models.terrain.case import Case
from vkpipeline.models.terrain.field import Flow
from vkpipeline.models.terrain.surface import Points

_SAMPLES = 160


def plot_flow(path: Path, case: Case, flow: Flow, title: str) -> None:
    """Save a picture of the wind `flow` over the terrain of `case` to `path`: a map and a cross-section."""
    with figure(path, 12, 4.4, f"{title}: wind from {flow.grid.frame.direction_deg:.0f}°") as drawing:
        plan, side = drawing.subplots(1, 2, width_ratios=(1, 1.2))
        draw_flow(plan, side, case, flow)


def draw_flow(plan: Axes, side: Axes, case: Case, flow: Flow) -> None:
    """Draw the wind `flow` over terrain: a map on the axes `plan`, and a vertical cross-section on `side`.

    The map shows the speed-up (speed over inflow speed) at the median height of the points of interest in
    `case`. The section shows the speed, and runs downwind through the point with the highest speed-up.
    """
    points, frame = case.points, flow.grid.frame
    margin_m = max(case.plan().hill_m, 4 * float(np.median(points.height_m)))
    along_m, left_m = frame.from_map(points.x_m, points.y_m)
    cut_m = left_m[flow.at(points).speed_ratio.argmax()]
    line_m = np.linspace(along_m.min() - margin_m, along_m.max() + margin_m, _SAMPLES)
    line_m = line_m.clip(*flow.grid.along_m[[0, -1]])
    _draw_map(plan, case, flow, margin_m)
    east_m, north_m = frame.to_map(line_m, np.full(_SAMPLES, cut_m))
    plan.plot(east_m, north_m, "k--", linewidth=0.8, scalex=False, scaley=False)
    middle = _SAMPLES // 12
    plan.annotate(
        "",
        (east_m[2 * middle], north_m[2 * middle]),
        (east_m[middle], north_m[middle]),
        arrowprops={"arrowstyle": "-|>", "color": "black", "mutation_scale": 20},
    )
    _draw_section(side, flow, line_m, cut_m, float(points.height_m.max()))
    near = np.abs(left_m - cut_m) <= 0.1 * margin_m
    ground_m = flow.grid.base_m + flow.ground_at(along_m[near], left_m[near])
    side.plot(along_m[near] - line_m[0], ground_m + points.height_m[near], "k.", markersize=5)


def _draw_map(axes: Axes, case: Case, flow: Flow, margin_m: float) -> None:
    """Draw a map of wind speed over inflow speed, with the terrain's contours, the case's points and mast.

    The map is at the points' median height above the ground, and extends `margin_m` beyond them.
    """
    points, height_m = case.points, float(np.median(case.points.height_m))
    half_m = max(np.ptp(points.x_m), np.ptp(points.y_m)) / 2 + margin_m
    offsets_m = np.linspace(-half_m, half_m, _SAMPLES)
    x_m, y_m = np.meshgrid(*((axis.min() + axis.max()) / 2 + offsets_m for axis in (points.x_m, points.y_m)))
    ratio = flow.at(Points(x_m, y_m, np.full_like(x_m, height_m))).speed_ratio
    along_m, left_m = flow.grid.frame.from_map(x_m, y_m)
    outside = (along_m != along_m.clip(*flow.grid.along_m[[0, -1]])) | (
        left_m != left_m.clip(*flow.grid.left_m[[0, -1]])
    )
    reach = max(float(np.abs(ratio - 1).max()), 0.05)
    ratio = np.ma.masked_array(ratio, outside)
    shades = axes.pcolormesh(x_m, y_m, ratio, cmap="RdBu_r", vmin=1 - reach, vmax=1 + reach)
    axes.figure.colorbar(shades, ax=axes, label="speed ratio")
    if np.ptp(ground_m := case.terrain.at(x_m, y_m)) > 1e-3:
        axes.contour(x_m, y_m, ground_m, 8, colors="0.25", linewidths=0.4)
    axes.plot(points.x_m, points.y_m, "k.", markersize=5)
    if case.mast_m:
        axes.plot(*case.mast_m, "k^", markerfacecolor="white", scalex=False, scaley=False)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title=f"{height_m:g} m above the ground")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)
    axes.grid(False)


def _draw_section(axes: Axes, flow: Flow, along_m: np.ndarray, left_m: float, highest_m: float) -> None:
    """Draw the wind speed of `flow` in a vertical cross-section that runs downwind over the terrain.

    `left_m` is the section's crosswind position, and `along_m` holds the downwind positions to sample. The
    plot reaches at least 1.5 x `highest_m` above the highest ground.
    """
    ground_m = flow.grid.base_m + flow.ground_at(along_m, np.full(len(along_m), left_m))
    top_m = ground_m.max() + max(1.5 * highest_m, float(np.ptp(ground_m)))
    height_m = (top_m - ground_m) * np.linspace(0, 1, 50)[:, None] ** 2
    x_m, y_m = flow.grid.frame.to_map(np.broadcast_to(along_m, height_m.shape), np.array(left_m))
    speed_ms = flow.at(Points(x_m, y_m, height_m)).speed_ms
    distance_m = np.broadcast_to(along_m - along_m[0], height_m.shape)
    shades = axes.contourf(distance_m, ground_m + height_m, speed_ms, 16, cmap="viridis")
    axes.figure.colorbar(shades, ax=axes, label="speed (m/s)")
    bottom_m = ground_m.min() - 0.05 * (top_m - ground_m.min())
    axes.fill_between(distance_m[0], bottom_m, ground_m, color="0.6", linewidth=0)
    axes.set(xlabel="downwind (m)", ylabel="elevation (m)", title="Along the dashed line")
    axes.set_ylim(bottom_m, top_m)
    axes.grid(False)
