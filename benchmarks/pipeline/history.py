"""Drive small homes through random news, and compare each with a fresh home on the same files."""

import argparse
import logging
import random
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import polars as pl

from benchmarks.common import show
from benchmarks.pipeline.history_world import KINDS, START, Row, World
from vkpipeline.common import times
from vkpipeline.common.progress import log, track
from vkpipeline.common.times import HOUR, Window, windows_of
from vkpipeline.orchestration.creation import create_home
from vkpipeline.pipeline.gaps import Scope, late_windows
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import fetch
from vkpipeline.warehouse.files.publish import publish
from vkpipeline.warehouse.files.snapshot import open_snapshot
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.sql_models.builtin import all_models
from vkpipeline.warehouse.tables.fitted import CALIBRATION
from vkpipeline.warehouse.tables.meters import METER_FIT, TURBINE_LEVELS
from vkpipeline.warehouse.write import replace

ESTIMATES = (
    "observations", "reanalysis", "stations", "station_periods", "station_exposure", "power_curves",
    "station_wind", "reanalysis_wind", "turbine_wind", "hub_wind", "turbine_power", "region_minutes",
    "region_power", "district_power", "turbine_daily", "station_completeness", "region_ramps",
    "outdated_hours", "turbine_energy", "turbine_groups", "energy_monthly", "planned_turbines",
    "prices", "region_curtailment", "region_reconciliation",
    "model_wind", "model_points", "model_hours", "reanalysis_nodes",
)  # fmt: skip
FORECASTS = ("station_forecast", "power_forecast", "region_forecast")


class Life:
    """One home over time, on the clock of its world."""

    def __init__(self, world: World, root: Path) -> None:
        self.world, self.root = world, root
        self.method: Row = {}
        self.fit: Row | None = None
        self.levels: dict[Table, pl.DataFrame] = {}
        self.seen: tuple[datetime, dict[str, Row]] = (world.now, {})
        self.issued: dict[str, set[tuple]] = {name: set() for name in FORECASTS}
        self.differences: list[str] = []
        world.write()
        self.home = self._configured(root / "old")

    def news(self) -> list:
        return [
            *self.world.news(),
            self.new_setting,
            self.new_fit,
            self.new_levels,
            self.restore,
            self.killed_cycle,
            self.backfill,
            self.files_roll_on,
            self.source_comes_or_goes,
            self.source_comes_or_goes,
        ]

    def files_roll_on(self) -> None:
        self._load()
        self.world.roll_on()

    def source_comes_or_goes(self) -> None:
        self.world.source_comes_or_goes()
        self.world.write()
        self.home = self._configured(self.home.root)

    def new_setting(self) -> None:
        self.method = {"shear_exponent": self.world.dice.choice([0.14, 0.2])}
        self.home = self._configured(self.home.root)

    def new_fit(self) -> None:
        value = self.world.dice.choice([0.9, 1.1])
        self.fit = {
            "parameter": "speed_factor",
            "value": value,
            "fitted_from": START,
            "fitted_until": self.world.now,
        }
        replace(Warehouse(self.home), {CALIBRATION: pl.DataFrame([self.fit])})

    def new_levels(self) -> None:
        """Two turbines get a level, as from a new settled year. All others take theirs from these."""
        self._load()
        metered = Warehouse(self.home).query(
            "SELECT turbine_id, latitude, longitude FROM turbines ORDER BY 1 LIMIT 2"
        )
        levels = metered.with_columns(level=0.9 + self.world.dice.choice([0.1, 0.2]) * pl.int_range(pl.len()))
        fit = pl.DataFrame([{"fitted_from": START, "fitted_until": self.world.now, "source": "file"}])
        self.levels = {TURBINE_LEVELS: levels, METER_FIT: fit}
        replace(Warehouse(self.home), self.levels)

    def restore(self) -> None:
        publish(Warehouse(self.home))
        for folder in (self.home.build_file.parent, self.home.cache):
            shutil.rmtree(folder, ignore_errors=True)

    def killed_cycle(self) -> None:
        self._load()
        steps = hourly_steps(self.home)
        for step in steps[: self.world.dice.randrange(len(steps))]:
            step.run(Warehouse(self.home), Window(START, self.world.now), Scope.NEWS)

    def backfill(self) -> None:
        self._load()
        first = self.world.dice.choice(Window(START, self.world.now - 4 * HOUR).hours())
        self._run(Window(first, first + 4 * HOUR), Scope.ALL)

    def cycle(self) -> None:
        """What `vkpipeline run` does, without Dagster."""
        self._load()
        now = self.world.now
        self._run(Window(now - HOUR, now), Scope.NEWS)
        for window in late_windows(Warehouse(self.home), hourly_steps(self.home), now):
            self._run(window, Scope.NEWS)
        publish(Warehouse(self.home))
        for name, earlier in self.issued.items():
            rows = set(Warehouse(self.home).query(f"FROM {name}").rows())
            # A turbine's forecast may expire, but an issue that is there has all its rows as they were.
            present = {row[0] for row in rows}
            known = {row[0] for row in earlier}
            kept = {row for row in earlier if row[0] in present or name != "power_forecast"}
            if kept != {row for row in rows if row[0] in known}:
                self.differences.append(f"an issue of {name} changed")
            self.issued[name] = rows

    def compare(self) -> list[str]:
        """Catch up, apply the present method, and name what differs from a fresh home."""
        self.cycle()
        whole = Window(START, self.world.now)
        if late_windows(Warehouse(self.home), hourly_steps(self.home), whole.end):
            self.differences.append("one catch-up left hours waiting")
        if self.method or self.fit or self.levels:
            # Only the hours on an older method, so that this cannot hide missed news.
            stale = Warehouse(self.home).query("SELECT hour FROM outdated_hours")["hour"]
            for window in windows_of(stale):
                self._run(window, Scope.OUTDATED)
            publish(Warehouse(self.home))
        fresh = self._fresh(whole)
        with open_snapshot(self.home) as old, open_snapshot(fresh) as new:
            queries = {name: f"FROM {name}" for name in ESTIMATES}
            queries["turbines"] = "SELECT * EXCLUDE left_registry FROM turbines"
            queries["minute_wind"] = f"FROM minute_wind WHERE time >= '{whole.end - 3 * HOUR}'"
            for name, sql in queries.items():
                if not fetch(old, f"{sql} ORDER BY ALL").equals(fetch(new, f"{sql} ORDER BY ALL")):
                    self.differences.append(f"{name} differs from a fresh home's")
            for name, model in all_models().items():
                stored, whole_anew = (
                    fetch(old, f"FROM {x} ORDER BY ALL") for x in (name, f"({model.sql()})")
                )
                if not stored.equals(whole_anew):
                    self.differences.append(f"{name} differs from its query")
        return self.differences

    def _fresh(self, whole: Window) -> Home:
        self.world.write(with_memory=True)
        fresh = self._configured(self.root / "fresh")
        load_history(Warehouse(fresh))
        if self.fit:
            replace(Warehouse(fresh), {CALIBRATION: pl.DataFrame([self.fit])})
        replace(Warehouse(fresh), self.levels)
        # Which hours have minutes depends on when the home ran; what they hold must not.
        sql = "SELECT hour FROM hour_log WHERE table_name = 'minute_wind'"
        minutes = windows_of(Warehouse(self.home).query(sql)["hour"])
        with Warehouse(fresh).locked_connection():
            for step in hourly_steps(fresh):
                for window in [] if step.tables[0].is_record else minutes if step.extra else [whole]:
                    step.run(Warehouse(fresh), window)
        publish(Warehouse(fresh))
        return fresh

    def _load(self) -> None:
        world, (seen_at, seen) = self.world, self.seen
        for name in seen.keys() - world.turbines.keys() if world.kind == "DWD and registry" else ():
            end = min(seen[name]["decommissioned"] or seen_at.date(), seen_at.date())
            world.departed[name] = seen[name] | {"decommissioned": max(end, seen[name]["commissioned"])}
        world.departed = {name: row for name, row in world.departed.items() if name not in world.turbines}
        self.seen = world.now, {name: dict(row) for name, row in world.turbines.items()}
        world.write()
        with Warehouse(self.home).locked_connection():
            load_history(Warehouse(self.home))

    def _run(self, window: Window, scope: Scope) -> None:
        with Warehouse(self.home).locked_connection():
            for step in hourly_steps(self.home):
                step.run(Warehouse(self.home), window, scope)

    def _configured(self, root: Path) -> Home:
        Home(root).settings_file.unlink(missing_ok=True)
        values = {
            "synthetic": True,
            **self.world.settings(),
            "method": self.method,
            "minutes": {"keep_hours": 3},
        }
        create_home(Home(root), START.isoformat(), values | {"forecast": {"model": "persistence"}})
        return Home(root)


def live_through(seed: int, length: int) -> list[str]:
    """What differs after so many pieces of news, followed by their names; nothing if all is equal."""
    dice, happened = random.Random(seed), []
    with TemporaryDirectory() as folder, mock.patch.object(times, "datetime", wraps=datetime) as clock:
        world = World(Path(folder, "files"), KINDS[seed % len(KINDS)], dice)
        clock.now = lambda _: world.now.replace(tzinfo=UTC) + timedelta(minutes=35)
        life = Life(world, Path(folder))
        life.cycle()
        for _ in range(length):
            happened.append(dice.choice(life.news()))
            happened[-1]()
            if dice.random() < 0.15:
                life.cycle()
        differences = life.compare()
    return differences and [*differences, "after " + ", ".join(one.__name__ for one in happened)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=200)
    parser.add_argument("--length", type=int, default=40, help="pieces of news in each sequence")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    seeds, differing = range(options.sequences), 0
    with ProcessPoolExecutor(options.workers, get_context("spawn"), log.setLevel, (logging.ERROR,)) as pool:
        results = pool.map(partial(live_through, length=options.length), seeds)
        for seed, differences in zip(track(seeds, "Sequences"), results, strict=True):
            if differences:
                differing += 1
                print(f"Seed {seed}: {'; '.join(differences)}", flush=True)
    show(
        "Homes against fresh ones",
        [{"sequences": len(seeds), "news each": options.length, "differing": differing}],
    )
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
