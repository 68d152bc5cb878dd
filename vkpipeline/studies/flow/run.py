"""Run the `flow` command: read the input files, solve, and write the wind at points, a plot and the field."""

import os
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log, progress_bar
from vkpipeline.models.scores import errors
from vkpipeline.models.terrain.case import DEFAULT_CELLS, Case, Setup, simulate
from vkpipeline.models.terrain.correction import correct
from vkpipeline.models.terrain.field import Flow
from vkpipeline.models.terrain.surface import Points
from vkpipeline.sources.files.tabular import UserTable, user_tables, write_csv
from vkpipeline.sources.terrain.ground import read_ground
from vkpipeline.sources.terrain.points import read_measured, read_points
from vkpipeline.sources.terrain.profile import read_profile
from vkpipeline.studies.flow.field import WRITERS, write_field


@dataclass(frozen=True)
class FlowFiles:
    """The input and output paths of the `flow` command, and the options for reading its tables."""

    terrain: Path
    profile: Path
    points: Path
    output: Path
    measured: Path | None = None
    field: Path | None = None
    columns: str | None = None
    timezone: str | None = None

    @cached_property
    def tables(self) -> dict[str, UserTable]:
        """The user's input tables by role, each with its options for reading.

        "profile" is the measured wind by height, "points" lists where the wind is wanted, and "measured"
        holds speeds measured at those points, or is None.
        """
        tables = user_tables([self.profile, self.points, self.measured], self.columns, self.timezone)
        return dict(zip(("profile", "points", "measured"), tables, strict=True))

    @property
    def picture(self) -> Path | None:
        """The path of the plot, or None if the output is a pipe or a device."""
        is_stream = self.output.parent == Path("/dev") or (self.output.exists() and not self.output.is_file())
        return None if is_stream else self.output.with_suffix(".png")


@dataclass(frozen=True)
class FlowOptions:
    """The options of a simulation of wind over terrain, as given to the `flow` command.

    `direction_deg` overrides the measured wind profile's direction, `hour` picks the profile from a LIDAR's
    record, and `mast_m` is the (x, y) where it was measured. `setup` is "expanded" for a wide domain, "inner"
    for a tight one, or "nested" for the tight one fed by the wide one. `cells` limits the grid's size.
    """

    roughness_m: float = 0.03
    direction_deg: float | None = None
    hour: datetime | None = None
    mast_m: tuple[float, float] | None = None
    setup: Setup = "expanded"
    cells: int | None = None


def read_case(files: FlowFiles, options: FlowOptions) -> tuple[Case, pl.DataFrame]:
    """Read the files of terrain, measured wind profile and points of interest for a flow simulation.

    Returns the flow problem to solve, and the points as a table.
    """
    ground = read_ground(files.terrain)
    profile = read_profile(files.tables["profile"], options.roughness_m, options.direction_deg, options.hour)
    rows = read_points(files.tables["points"], ground)
    if options.mast_m:
        ground.require_known(["--mast"], *np.array(options.mast_m)[:, None])
    points = Points(*rows.select("x_m", "y_m", "height_m").to_numpy().T)
    cells = options.cells or DEFAULT_CELLS
    return Case(ground.terrain, profile, points, cells, options.setup, options.mast_m), rows


def run_flow(files: FlowFiles, options: FlowOptions) -> None:
    """Solve the flow, and write the wind at the points as CSV, a plot and, if asked for, the 3-D field."""
    _check_outputs(files)
    case, rows = read_case(files, options)
    measured = read_measured(files.tables["measured"], rows) if files.measured else None
    log.info("Solving the flow on up to %s cells.", f"{case.cells:,}")
    with progress_bar("flow", 1) as advance:
        flow = simulate(case, advance)
    _log_solution(case, flow)
    wind = flow.at(case.points)
    rows = rows.with_columns(
        speed_ms=wind.speed_ms.round(3),
        speed_ratio=wind.speed_ratio.round(4),
        direction_deg=wind.direction_deg.round(1) % 360,
        upward_ms=wind.upward_ms.round(3) + 0.0,
        tke_m2s2=wind.tke_m2s2.round(4),
    )
    if measured is not None:
        rows = rows.with_columns(corrected_speed_ms=_corrected(wind.speed_ms, measured.to_numpy()).round(3))
    write_csv(rows, files.output)
    if files.picture:
        from vkpipeline.studies.flow.plots import plot_flow

        plot_flow(files.picture, case, flow, files.terrain.name)
    if files.field:
        write_field(files.field, flow)
    log.info("Wrote %s.", ", ".join(str(path) for path in (files.output, files.picture, files.field) if path))


def _check_outputs(files: FlowFiles) -> None:
    """Raise InputError for an unusable output path. Called first, so that a typo does not waste a solve."""
    if files.field and files.field.suffix.lower() not in WRITERS:
        raise InputError(f"--field {files.field}: end the name with .nc for xarray, or .vtk for ParaView.")
    if files.output.is_dir():
        raise InputError(f"{files.output} is a folder. Name a file to write.")
    taken = [path.resolve() for path in (files.terrain, files.profile, files.points, files.measured) if path]
    for path in filter(None, (files.picture and files.output, files.picture, files.field)):
        if path.resolve() in taken:
            raise InputError(f"{path} would overwrite an input or another output. Choose another name.")
        taken.append(path.resolve())
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if path.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"{path} cannot be written. Choose another path.")


def _log_solution(case: Case, flow: Flow) -> None:
    """Log the grid's size, the convergence, the misfit at the mast, and any warnings about the solution."""
    grid = flow.grid
    log.info(
        "Wind from %.0f degrees; %s by %s by %s cells, %.3g m long at the points.",
        *(grid.frame.direction_deg, *grid.shape, grid.finest_m),
    )
    if flow.convergence.converged:
        log.info("Converged in %s.", flow.convergence)
    if case.mast:
        log.info("At the mast the wind is within %.1f %% of the measured profile.", 100 * case.misfit(flow))
    for doubt in case.doubts(flow):
        log.warning("%s", doubt)


def _corrected(solved_ms: np.ndarray, measured_ms: np.ndarray) -> np.ndarray:
    """Return the flow model's speeds `solved_ms`, corrected by a straight-line fit to `measured_ms`.

    Both have one value per point; `measured_ms` is NaN where nothing was measured. A measured point is left
    out of its own fit. Logs the mean absolute error with and without the correction.
    """
    fit = correct(solved_ms, measured_ms)
    before, after = errors(solved_ms, measured_ms), errors(fit.speed_ms, measured_ms)
    log.info(
        "Correction: %.3f * speed %+.2f m/s. Mean absolute error at %s points: %.2f m/s without it, "
        "%.2f m/s with it (each point left out of its own fit).",
        *(fit.gain, fit.offset_ms, before.count, before.mae, after.mae),
    )
    if after.mae > before.mae:
        log.warning("The correction does not help here. Use speed_ms.")
    return fit.speed_ms
