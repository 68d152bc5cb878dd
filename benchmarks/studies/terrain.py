"""Check the flow solver: flat ground, rotation, grids, speed, and the Askervein hill's masts."""

import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import options
from benchmarks.studies.terrain_hills import cliff, hill, masts, raster, ridges
from vkpipeline.common.plots import figure
from vkpipeline.models.terrain.case import DEFAULT_CELLS, Case, simulate
from vkpipeline.models.terrain.correction import correct
from vkpipeline.models.terrain.field import Flow
from vkpipeline.models.terrain.inflow import Profile
from vkpipeline.models.terrain.solve import solve
from vkpipeline.models.terrain.surface import Points
from vkpipeline.studies.flow.plots import draw_flow
from vkpipeline.studies.flow.run import FlowFiles, FlowOptions, read_case

SMALL_CELLS = 30_000
HEIGHTS_M = np.array([5.0, 10, 20, 40, 80, 140, 200])


def largest_pct(ratio: np.ndarray) -> float:
    return 100 * float(np.abs(ratio - 1).max())


def check_flat_ground() -> None:
    ground = raster(lambda x_m, _: 0 * x_m, 2000, 100)
    log_law = Profile.logarithmic(270, 0.03)
    sheared = Profile(HEIGHTS_M, 5 * (HEIGHTS_M / 10) ** 0.25, 265 + HEIGHTS_M / 20, 0.03)
    for label, profile, hold in (
        ("log law, without the holding sources", log_law, False),
        ("power law 0.25 with veer", sheared, True),
    ):
        grid = (
            Case(ground, profile, masts([(0, 0)], list(HEIGHTS_M)))
            .domain(inner=False, cells=SMALL_CELLS)
            .grid()
        )
        outlet = Points.mast((grid.along_m[-1], 0), HEIGHTS_M)
        change_pct = largest_pct(solve(grid, profile, hold=hold).at(outlet).speed_ratio)
        length_km = np.ptp(grid.along_m) / 1000
        print(f"Flat ground, {label}: changed by {change_pct:.2f} % in {length_km:.0f} km (target 2 %)")


def check_rotation() -> None:
    cases = [hill(direction_deg, SMALL_CELLS) for direction_deg in (270, 0, 37, 135, 201)]
    flows = [simulate(case) for case in cases]
    speed_ms = np.array([flow.at(case.points).speed_ms for case, flow in zip(cases, flows, strict=True)])
    print(f"Turning terrain and wind: {largest_pct(speed_ms / speed_ms[0]):.2f} % (target 2 %)")
    print(f"Mass imbalance over the inflow: {max(flow.convergence.mass_imbalance for flow in flows):.0e}")


def check_grids(name: str, case: Case, counts: tuple[int, ...]) -> None:
    """Against the last of the grids."""
    ratios = []
    for cells in counts:
        flow = simulate(replace(case, cells=cells))
        ratios.append(flow.at(case.points).speed_ratio)
        print(
            f"{name}, {flow.grid.cells:,} cells of {flow.grid.finest_m:.3g} m: {flow.convergence}", flush=True
        )
    aloft = case.points.height_m == case.points.height_m.max()
    for cells, ratio in zip(counts[:-1], ratios, strict=False):
        change = np.abs(ratio - ratios[-1])
        print(
            f"  {cells:,} against {counts[-1]:,} cells: speed ratios differ by "
            f"{change.mean():.3f} on average, {change.max():.3f} at most, "
            f"{change[aloft].max():.3f} at most at the highest points"
        )


def run_command(files: FlowFiles, *options: str) -> tuple[np.ndarray, str]:
    """The real command's speed ratios, and its time from start to end."""

    def cpu_s() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    inputs = [files.terrain, "--profile", files.profile, "--points", files.points, "-o", files.output]
    start_s, cpu_before_s = time.perf_counter(), cpu_s()
    subprocess.run([sys.executable, "-m", "vkpipeline", "flow", *map(str, inputs), *options], check=True)
    took = f"{time.perf_counter() - start_s:.1f} s, {cpu_s() - cpu_before_s:.1f} s of CPU"
    return pl.read_csv(files.output)["speed_ratio"].to_numpy(), took


def report(label: str, ratio: np.ndarray, measured: pl.DataFrame) -> None:
    truth, lee = measured["speed_ratio"].to_numpy(), measured["lee"].to_numpy()
    error = np.abs(ratio - truth)
    print(
        f"Askervein, {label}: MAE {error.mean():.3f} (target 0.10), MAPE outside the lee "
        f"{100 * (error / truth)[~lee].mean():.1f} % (target 8 %), MAE in the lee {error[lee].mean():.3f}",
        flush=True,
    )


def check_askervein(files: FlowFiles, measured: pl.DataFrame) -> None:
    report("flat ground assumed", np.ones(len(measured)), measured)
    ratio, took = run_command(files, "--cells", str(SMALL_CELLS))
    report(f"{SMALL_CELLS:,} cells", ratio, measured)
    print(f"  {took} (target 40 s)")
    ratio, took = run_command(files)
    report("defaults", ratio, measured)
    print(f"  {took} (target 300 s)")
    case, _ = read_case(files, FlowOptions())
    inflow_ms = case.profile.speed_at(case.points.height_m)
    corrected = correct(ratio * inflow_ms, measured["speed_ratio"].to_numpy() * inflow_ms)
    report("defaults, corrected with each mast left out", corrected.speed_ms / inflow_ms, measured)


def plot_askervein(path: Path, case: Case, flow: Flow, measured: pl.DataFrame) -> None:
    with figure(path, 10, 6.8) as drawing:
        rows = drawing.add_gridspec(2, 1, height_ratios=(1.3, 1))
        upper, lower = map(drawing.add_subfigure, (rows[0], rows[1]))
        plan, side = upper.subplots(1, 2)
        draw_flow(plan, side, case, flow)
        for axes, line in zip(lower.subplots(1, 2, sharey=True), ("A", "AA"), strict=True):
            x_m, y_m, ratio = measured.filter(line=line).select("x_m", "y_m", "speed_ratio").to_numpy().T
            mast_m = np.hypot(x_m - x_m[0], y_m - y_m[0])
            along_m = np.linspace(0, mast_m[-1], 200)
            points = Points(
                np.interp(along_m, mast_m, x_m), np.interp(along_m, mast_m, y_m), 0 * along_m + 10
            )
            axes.plot(along_m, flow.at(points).speed_ratio, label="solved")
            axes.plot(mast_m, ratio, "o", label="measured")
            axes.set(xlabel=f"along line {line} (m)", ylabel="speed ratio at 10 m")
            axes.legend()


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--more", action="store_true", help="only steep terrain and the other set-ups")
    parser.add_argument("--picture", type=Path, help="only draw Askervein, to this PNG")
    arguments = parser.parse_args()
    folder = arguments.data / "askervein"
    if not (arguments.picture or arguments.more):
        check_flat_ground()
        check_rotation()
        check_grids("Oval hill", hill(), (SMALL_CELLS, 200_000, DEFAULT_CELLS, 2 * DEFAULT_CELLS))
    if arguments.more:
        for name, case in (("Cliff", cliff()), ("Ridges", ridges())):
            check_grids(name, case, (DEFAULT_CELLS // 3, DEFAULT_CELLS))
    if not folder.is_dir():
        sys.exit(f"{folder} is missing, so Askervein is not scored.")
    with tempfile.TemporaryDirectory() as scratch:
        inputs = (folder / name for name in ("terrain.asc", "reference_profile.csv", "masts.csv"))
        files = FlowFiles(next(inputs), next(inputs), next(inputs), Path(scratch) / "wind.csv")
        measured, (case, _) = pl.read_csv(files.points), read_case(files, FlowOptions())
        if arguments.picture:
            plot_askervein(arguments.picture, case, simulate(case), measured)
        elif arguments.more:
            for setup in ("inner", "nested"):
                report(f"--setup {setup}", run_command(files, "--setup", setup)[0], measured)
        else:
            check_askervein(files, measured)


if __name__ == "__main__":
    main()
