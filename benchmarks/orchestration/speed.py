"""Time, memory and disk of the whole product. Commands run as processes, so their start-up counts."""

from datetime import timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import duckdb
import numpy as np
import polars as pl

from benchmarks.common import Cost, command, options, scratch_home, show, timed, verdict
from benchmarks.models.speed_physics import physics
from benchmarks.orchestration.speed_dagster import bookkeeping
from benchmarks.orchestration.speed_homes import (
    ESTIMATES,
    MIRROR,
    MONTH,
    STATIONS,
    YEAR,
    backfill,
    size_mb,
    synthetic_home,
)
from benchmarks.orchestration.speed_services import two_workers
from benchmarks.studies.terrain_hills import raster
from tests.models.terrain.maps import write_esri
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.settings.home import Home
from vkpipeline.sources.synthetic.dwd_files import write_dwd

QUERIES = {
    "A turbine's year in SQL": "SELECT hour, power_kw FROM turbine_power WHERE turbine_id = $1 ORDER BY hour",
    "The region's year in SQL": "SELECT hour, power_mw FROM region_power WHERE $1 <> '' ORDER BY hour",
}


def row(
    work: str, cost: Cost, most_s: float | None = None, most_mb: float | None = None
) -> dict[str, object]:
    targets = [verdict(f"<= {most_s:g} s", cost.seconds <= most_s)] if most_s else []
    targets += [verdict(f"<= {most_mb:g} MB", cost.memory_mb <= most_mb)] if most_mb else []
    memory_mb = round(cost.memory_mb) or None
    return {"work": work, "s": float(f"{cost.seconds:.3g}"), "MB": memory_mb, "target": "; ".join(targets)}


def first_runs(data: Path) -> None:
    sources = {"dwd": data / "dwd", "turbines": data / "fleets/schleswig_holstein.csv"}
    with scratch_home("2020-06-01", sources) as home:
        june = backfill(home, Window.parse("2020-06-01", "2020-07-01"))
    with TemporaryDirectory() as folder:
        demo = timed(command(Home(Path(folder)), "demo"))
    show("First runs", [row("Schleswig-Holstein, June 2020, real stations", june, 45), row("demo", demo, 90)])


def _query_cost(home: Home, sql: str, least_rows: int = 8000) -> Cost:
    """The median of five new connections of a stock client."""
    times_s = []
    for number in range(5):
        with duckdb.connect(str(home.published), read_only=True) as client:
            ids = client.execute("SELECT turbine_id FROM turbines").fetchall()
            started_s = perf_counter()
            assert len(client.execute(sql, ids[number * len(ids) // 5]).fetchall()) > least_rows
            times_s.append(perf_counter() - started_s)
    return Cost(median(times_s), 0)


def year(data: Path) -> None:
    with synthetic_home(data / "fleets/brandenburg.csv", YEAR, STATIONS["brandenburg"]) as home:
        rows = [row("A year of Brandenburg, with its marts", backfill(home, YEAR, *ESTIMATES), 300, 2000)]
        rows += [row(work, _query_cost(home, sql), 0.2) for work, sql in QUERIES.items()]
        for arguments in (["--help"], ["status"], ["sql", "SELECT max(power_mw) FROM region_power"]):
            costs = sorted(timed(command(home, *arguments)) for _ in range(5))
            rows.append(row(f"vkpipeline {arguments[0]}", costs[2], 1))
        show(f"A year, whose warehouse takes {size_mb(home.published):,.0f} MB", rows)


def rewrites(data: Path) -> None:
    with synthetic_home(data / "fleets/brandenburg.csv", MONTH, STATIONS["brandenburg"]) as home:
        settings, rows = home.settings_file.read_text(), []
        backfill(home, MONTH, *ESTIMATES)
        rows.append({"rewrites": 0, "MB": round(size_mb(home.published))})
        for count in range(1, 13):
            # Another method changes every row.
            home.settings_file.write_text(
                settings.replace("[method]", f"[method]\nidw_power = {2 + count / 50}")
            )
            first = MONTH.start + timedelta(hours=count * 173 % 500)
            backfill(home, Window(first, first + timedelta(days=10)), *ESTIMATES)
            if count % 3 == 0:
                rows.append({"rewrites": count, "MB": round(size_mb(home.published))})
    show("A month of Brandenburg on disk, as overlapping windows of ten days are rewritten", rows)


def scale(data: Path) -> None:
    fleet, rows = pl.read_csv(data / "fleets/brandenburg.csv", infer_schema_length=None), []
    with TemporaryDirectory() as folder:
        for copies, months in ((1, 1), (10, 1), (1, 10)):
            file, window = (
                Path(folder, "fleet.csv"),
                Window(MONTH.start, MONTH.start + months * len(MONTH) * HOUR),
            )
            pl.concat(
                fleet.with_columns(pl.format(f"{{}}-{copy}", "turbine_id"), pl.col("longitude") + 3 * copy)
                for copy in range(copies)
            ).write_csv(file)
            with synthetic_home(file, window, STATIONS["brandenburg"]) as home:
                work = f"{copies * len(fleet):,} turbines, {len(window):,} hours"
                rows.append(row(work, backfill(home, window, *ESTIMATES)))
    show("Ten times the turbines, and ten times the hours", rows)


def _cycle(fleet: Path, days: int) -> tuple[Cost, dict[str, object]]:
    """A cycle in which every station has a new hour; then the disk in use, and a turbine's hours in SQL."""
    stations, now = STATIONS[fleet.stem], floor_hour(utc_now())
    past = Window(now - timedelta(days=days), now - 4 * HOUR)
    with synthetic_home(fleet, past, stations, forecast={"training_minutes": 0.2}) as home:
        timed(command(home, "train", "--until", past.end.isoformat()))
        backfill(home, past)
        while True:
            now = floor_hour(utc_now())
            for end in (now - HOUR, now):
                write_dwd(home.path(MIRROR), past.start, end, stations=stations)
                cost = timed(command(home, "run"))
            if now == floor_hour(utc_now()):
                break
        return cost, {
            "warehouse, MB": round(size_mb(home.published)),
            "build and snapshots, MB": round(size_mb(home.snapshots) + size_mb(home.build_file)),
            "a turbine in SQL, s": _query_cost(home, QUERIES["A turbine's year in SQL"], 22 * days).seconds,
        }


def cycle(data: Path) -> None:
    rows = []
    for fleet, days, most_s in (("brandenburg", 36, 15), ("germany", 36, 45), ("germany", 360, 45)):
        cost, further = _cycle(data / f"fleets/{fleet}.csv", days)
        rows.append(row(f"{fleet}, {days} days of history", cost, most_s) | further)
    show("One hourly cycle with forecast and minutes", rows)


def _hill(fleet: Path, folder: Path) -> dict[str, object]:
    """A terrain site on a SYNTHETIC hill under the fleet's first turbine."""
    first = pl.read_csv(fleet, infer_schema_length=None).row(0, named=True)
    file = write_esri(
        folder / "hill.asc", raster(lambda x, y: 120 * np.exp(-(x**2 + y**2) / 500**2), 3000, 50)
    )
    origin, turbines = [first["latitude"], first["longitude"]], [first["turbine_id"]]
    return {"name": "hill", "file": str(file), "origin": origin, "turbines": turbines, "cells": 30_000}


def workers(data: Path) -> None:
    fleet, days = data / "fleets/brandenburg.csv", Window(MONTH.start, MONTH.start + timedelta(days=2))
    jobs = {"terrain_effects": days, "turbine_power": MONTH, "power_forecast": days, "minute_wind": days}
    rows: dict[str, dict[str, object]] = {job: {"job": job} for job in jobs}
    with two_workers() as address, TemporaryDirectory() as folder:
        terrain = {"sites": [_hill(fleet, Path(folder))]}
        for name, cluster in {"alone": {}, "with workers": {"scheduler": address}}.items():
            with synthetic_home(
                fleet, MONTH, STATIONS["brandenburg"], cluster=cluster, terrain=terrain
            ) as home:
                backfill(home, MONTH, "--select", "station_wind")
                for job, span in jobs.items():
                    cost = backfill(home, span, "--select", job)
                    rows[job] |= {f"{name}, s": cost.seconds, f"{name}, own CPU s": cost.processor_s}
    show(
        "A hill, a month of Brandenburg's power, and two days of its forecasts and minutes", [*rows.values()]
    )


PARTS = {
    "bookkeeping": lambda _: bookkeeping(),
    **{part.__name__: part for part in (physics, first_runs, year, rewrites, scale, cycle, workers)},
}

if __name__ == "__main__":
    arguments = options(__doc__, list(PARTS)).parse_args()
    for name in arguments.only:
        PARTS[name](arguments.data)
