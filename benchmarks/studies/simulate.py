"""`simulate` and `peaks`: speed and memory beside windpowerlib, workers, disk, and hourly ramps."""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from itertools import product, starmap
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr
from scipy.signal import lfilter
from windpowerlib import ModelChain, WindTurbine

from benchmarks.common import command, options, scratch_home, show, timed, verdict
from benchmarks.orchestration.speed_homes import ESTIMATES, STATIONS, YEAR, backfill, size_mb, synthetic_home
from benchmarks.pipeline.peer import ROUGHNESS_M
from vkpipeline.common.times import Window
from vkpipeline.models.turbulence.swings import Swings
from vkpipeline.pipeline.estimate.group_minutes import GroupMinutes
from vkpipeline.sources.files.generation import read_generation
from vkpipeline.warehouse.files.build import Warehouse

FIRST_YEAR, YEARS = 2010, 10
LATITUDES, LONGITUDES = np.arange(55.25, 47, -0.25), np.arange(5.75, 15.3, 0.25)
PEER_TURBINES = 150
WORKER_ROUNDS = 5
HALVES = [
    Window(datetime(2018, 1, 1), datetime(2018, 7, 1)),
    Window(datetime(2018, 7, 1), datetime(2019, 1, 1)),
]


def write_era5(folder: Path, years: int) -> None:
    """Write SYNTHETIC weather on ERA5's grid over Germany, a NetCDF file a year, with six variables."""
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(0)
    north, east = np.meshgrid(
        np.linspace(1, -1, len(LATITUDES)), np.linspace(-1, 1, len(LONGITUDES)), indexing="ij"
    )
    patterns = np.array([1 + 0.2 * north, 0.4 * north, 0.3 * east, 0.2 * north * east], np.float32)
    for year in range(FIRST_YEAR, FIRST_YEAR + years):
        times = np.arange(f"{year}", f"{year + 1}", dtype="datetime64[h]").astype("datetime64[ns]")
        weights = lfilter([1], [1, -0.98], random.normal(0, 0.85, (2, len(times), len(patterns))), axis=1)
        u, v = np.tensordot(weights.astype(np.float32), patterns, 1)
        u += 2
        fields = {
            "u100": u,
            "v100": v,
            "u10": 0.62 * u,
            "v10": 0.6 * v,
            "t2m": 283 + v,
            "sp": 100_000 + 100 * u,
        }
        xr.Dataset(
            {name: (("valid_time", "latitude", "longitude"), values) for name, values in fields.items()},
            {"valid_time": times, "latitude": LATITUDES, "longitude": LONGITUDES},
        ).to_netcdf(folder / f"synthetic_{year}.nc")


def simulate_command(data: Path, folder: Path, years: int, *more: object) -> list[str]:
    period = ("--from", f"{FIRST_YEAR}-01-01", "--to", f"{FIRST_YEAR + years}-01-01", "--calendar", "UTC")
    inputs = ("--turbines", data / "fleets/germany.csv", "--era5", folder / "era5")
    return command(
        None, "simulate", *period, *inputs, "--by", "state", "-o", folder / "states.parquet", *more
    )


def peer_seconds(folder: Path, turbines: int, years_at_once: int) -> float:
    """Plain ModelChain's time for all turbines and years, scaled from a sample. Reading is not timed."""
    nodes = [
        xr.open_dataset(file).isel(latitude=10, longitude=20).to_pandas()
        for file in sorted(folder.glob("era5/*"))
    ]
    node = pd.concat(nodes[:years_at_once])
    columns = {("wind_speed", z): np.hypot(node[f"u{z}"], node[f"v{z}"]).astype(float) for z in (10, 100)}
    air = {("roughness_length", 0): ROUGHNESS_M, ("temperature", 2): node["t2m"], ("pressure", 0): node["sp"]}
    weather, known = pd.DataFrame(columns | air), WindTurbine(120, turbine_type="E-82/2300")
    started, total = time.perf_counter(), 0
    for _ in range(PEER_TURBINES):
        turbine = WindTurbine(120, nominal_power=known.nominal_power, power_curve=known.power_curve)
        total = total + ModelChain(turbine).run_model(weather).power_output
    return (time.perf_counter() - started) * turbines / PEER_TURBINES * YEARS / years_at_once


def speed(data: Path, folder: Path) -> None:
    turbines = len(pl.read_csv(data / "fleets/germany.csv"))
    timed(simulate_command(data, folder, 1))  # Fills numba's cache.
    short = timed(simulate_command(data, folder, 2))
    before = [peer_seconds(folder, turbines, years) for years in (1, YEARS)]
    long = timed(simulate_command(data, folder, YEARS))
    rows = []
    for years, first_s in zip((1, YEARS), before, strict=True):
        theirs_s = (first_s + peer_seconds(folder, turbines, years)) / 2
        ratio = theirs_s / long.seconds
        rows.append(
            {
                "years in one ModelChain call": years,
                "ours, s": long.seconds,
                "theirs, s": theirs_s,
                "ratio": ratio,
            }
            | {"target": verdict(">= 10", ratio >= 10)}
        )
    show(f"{YEARS} years of {turbines:,} turbines on synthetic ERA5, hourly by state", rows)
    is_flat = long.memory_mb < 1500 and long.memory_mb < 1.1 * short.memory_mb
    memory = {"2 years, MB": short.memory_mb, f"{YEARS} years, MB": long.memory_mb}
    show("Peak memory", [memory | {"target": verdict("< 1,500, and within a tenth of two years'", is_flat)}])


@contextmanager
def cluster(count: int) -> Iterator[tuple[str, list[subprocess.Popen]]]:
    """A scheduler on loopback with `count` workers of one thread. Yields its address and all processes."""
    from distributed import Client

    with TemporaryDirectory() as folder:
        file, dask = Path(folder, "scheduler.json"), [sys.executable, "-m", "dask"]
        shared = ["--scheduler-file", str(file), "--host", "127.0.0.1", "--no-dashboard"]
        lines = [["scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0"]]
        lines += [["worker", "--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0"]] * count
        one_thread = dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        processes = [
            subprocess.Popen(
                [*dask, *line, *shared], stderr=subprocess.DEVNULL, cwd=folder, env=os.environ | one_thread
            )
            for line in lines
        ]
        try:
            with Client(scheduler_file=str(file), set_as_default=False) as client:
                client.wait_for_workers(count, timeout=120)
                address = client.scheduler.address
            yield address, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def on_workers(data: Path, folder: Path, count: int) -> tuple[float, float, pl.DataFrame]:
    """Simulate on a new cluster. Returns the seconds, the command's share of all CPU time, and the rows."""
    import psutil

    with cluster(count) as (address, processes):
        before_s = sum(sum(psutil.Process(one.pid).cpu_times()[:2]) for one in processes)
        cost = timed(simulate_command(data, folder, YEARS, "--scheduler", address))
        cluster_s = sum(sum(psutil.Process(one.pid).cpu_times()[:2]) for one in processes) - before_s
    share = cost.processor_s / (cost.processor_s + cluster_s)
    return cost.seconds, share, pl.read_parquet(folder / "states.parquet")


def workers(data: Path, folder: Path) -> None:
    """One worker and two take turns, since a shared machine's speed drifts from minute to minute."""
    rounds = []
    for _ in range(WORKER_ROUNDS):
        (one_s, _, alone), (two_s, share, together) = (on_workers(data, folder, count) for count in (1, 2))
        rounds.append(
            {"one, s": one_s, "two, s": two_s, "gain": one_s / two_s, "share in the command": share}
            | {"same values": alone.equals(together)}
        )
    show("The same on workers of one thread", rounds)
    gain, share = (median(one[name] for one in rounds) for name in ("gain", "share in the command"))
    medians = {"gain": gain, "gain target": verdict(">= 1.7", gain >= 1.7), "share in the command": share}
    show("Medians", [medians | {"share target": verdict("< 0.1", share < 0.1)}])


def disk(data: Path, _: Path) -> None:
    """The same home as for the size without retention: synthetic stations, the estimates and their marts."""
    with synthetic_home(data / "fleets/germany.csv", YEAR, STATIONS["germany"]) as home:
        home.settings_file.write_text(f"keep_wind_days = 7\n{home.settings_file.read_text()}")
        cost, size_gb = backfill(home, YEAR, *ESTIMATES), size_mb(home.published) / 1000
        rows = Warehouse(home).query("SELECT count(*) FROM turbine_power").item()
    figures = {
        "rows of power": rows,
        "s": cost.seconds,
        "GB": size_gb,
        "target": verdict("< 1.4", size_gb < 1.4),
    }
    show("A year of Germany's estimates with keep_wind_days = 7", [figures])


def peaks(data: Path, folder: Path) -> None:
    fleet = pl.read_csv(data / "fleets/brandenburg.csv", infer_schema=False)
    fleet = fleet.drop("commissioned", "decommissioned", strict=False).sort("latitude")
    fleet.write_csv(folder / "fleet.csv")
    fleet.select("turbine_id").slice(2000, 50).write_csv(folder / "fifty.csv")
    sources = {"turbines": folder / "fleet.csv", "era5": folder / f"era5/synthetic_{FIRST_YEAR}.nc"}
    with scratch_home(f"{FIRST_YEAR}-01-01", sources | {"weather": "reanalysis"}) as home:
        period = ("--from", f"{FIRST_YEAR}-01-01", "--to", f"{FIRST_YEAR + 1}-01-01")
        words = command(
            home,
            "peaks",
            *period,
            "--group",
            folder / "fifty.csv",
            "--cap",
            "70%",
            "-o",
            folder / "peaks.csv",
        )
        costs = {"with the first loading of the weather": timed(words), "again": timed(words)}
    rows = [
        {"run": run, "s": cost.seconds, "MB": cost.memory_mb, "target": verdict("< 15", cost.seconds < 15)}
        for run, cost in costs.items()
    ]
    show(f"`peaks` for 50 of {len(fleet):,} turbines and a year", rows)


def hourly_share(minutes: GroupMinutes, window: Window) -> np.ndarray:
    """The hourly means of the first group's minutes, as a share of its capacity."""
    with np.errstate(invalid="ignore"):
        days = [day.values[0, 0] / day.capacity_kw[0] for day in minutes.days(window)]
    return np.concatenate(days).reshape(-1, 60).mean(axis=1)


def ramp_figures(share: np.ndarray, known: np.ndarray) -> dict[str, float]:
    """Percentiles of the changes of hourly means, in % of capacity, between the hours that are `known`."""
    share = np.where(known, share, np.nan)
    return {
        f"{hours} h, p{percentile}": float(
            100 * np.nanpercentile(np.abs(share[hours:] - share[:-hours]), percentile)
        )
        for hours, percentile in ((1, 50), (1, 90), (1, 99), (3, 99), (6, 99))
    }


@contextmanager
def kelmarsh(data: Path) -> Iterator[tuple[GroupMinutes, list[np.ndarray]]]:
    """The farm's minutes, calibrated on the first half of 2018, and its measured share in both halves."""
    folder = data / "kelmarsh"
    sources = {"turbines": folder / "turbines.csv", "era5": folder / "era5.csv", "weather": "reanalysis"}
    with scratch_home("2018-01-01", sources) as home:
        timed(
            command(
                home,
                "calibrate",
                "--generation",
                folder / "power.csv",
                "--from",
                "2018-01-01",
                "--to",
                "2018-07-01",
            )
        )
        minutes = GroupMinutes.load(Warehouse(home), Window(HALVES[0].start, HALVES[1].end), "region", None)
        rated_kw, power = minutes.chain.fleet.rated_kw, read_generation(folder / "power.csv")
        farm = power.group_by("hour").agg(
            share=pl.when(pl.len() == len(rated_kw)).then(1000 * pl.sum("power_mw") / rated_kw.sum())
        )
        yield (
            minutes,
            [
                pl.DataFrame({"hour": half.hours()})
                .join(farm, on="hour", how="left", maintain_order="left")["share"]
                .to_numpy()
                for half in HALVES
            ],
        )


def ramps(data: Path, _: Path) -> None:
    with kelmarsh(data) as (minutes, measured):
        for name, half, truth in zip(
            ("first half, fitted", "second half, test"), HALVES, measured, strict=True
        ):
            known = np.isfinite(truth)
            series = {
                "measured": truth,
                "ERA5 alone": hourly_share(replace(minutes, swings=Swings(0, 0)), half),
                "with swings": hourly_share(minutes, half),
            }
            rows = [
                {"series": label, "mean": float(100 * np.nanmean(share[known])), **ramp_figures(share, known)}
                for label, share in series.items()
            ]
            error = rows[2]["1 h, p99"] / rows[0]["1 h, p99"] - 1  # type: ignore[operator]
            rows[2]["target"] = verdict(f"1 h, p99 off by {error:+.0%}, within 20 %", abs(error) <= 0.2)
            show(f"Kelmarsh 2018, {name}: changes of hourly power, % of capacity", rows)


def swings(data: Path, _: Path) -> None:
    """Search for the constants of `Swings`, on the first half of the year alone."""
    with kelmarsh(data) as (minutes, (truth, _test)):
        known, rows = np.isfinite(truth), []
        wanted = ramp_figures(truth, known)
        for tried in starmap(Swings, product((0.3, 0.5, 0.7, 0.9), (0, 0.3, 0.5))):
            found = ramp_figures(hourly_share(replace(minutes, swings=tried), HALVES[0]), known)
            misfit = sum(float(np.log(found[name] / wanted[name])) ** 2 for name in wanted)
            rows.append(tried._asdict() | {"misfit": misfit} | found)
    show("Kelmarsh, first half of 2018: the best swings first", sorted(rows, key=lambda row: row["misfit"]))


PARTS = {part.__name__: part for part in (speed, workers, disk, peaks, ramps, swings)}


def main() -> None:
    parser = options(__doc__, list(PARTS))
    parser.add_argument("--scratch", type=Path, help="keep the synthetic weather (2.8 GB) in this folder")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", module="windpowerlib")
    with TemporaryDirectory() as temporary:
        folder = (given.scratch or Path(temporary)).absolute()
        if set(given.only) - {"disk", "ramps", "swings"} and not (folder / "era5").exists():
            write_era5(folder / "era5", YEARS)
        for name in given.only:
            PARTS[name](given.data, folder)


if __name__ == "__main__":
    main()
