"""Kill backfills of a synthetic home at random points, and check what they leave behind."""

import argparse
import random
import shutil
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from benchmarks.common import command, show, timed, verdict
from vkpipeline.common.progress import track
from vkpipeline.orchestration.creation import create_home
from vkpipeline.settings.home import Home
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.sources.synthetic.registry import write_registry
from vkpipeline.warehouse.files.replacement import wal_of

START, DAY = datetime(2024, 3, 1), timedelta(days=1)
PHASES = ("ingest", "write", "publish")
TABLES = ("observations", "station_wind", "turbine_wind", "hub_wind", "turbine_power", "region_power")
POLL_S = 0.0005
Hours = set[tuple]


def stored_hours(home: Home) -> Hours:
    """Each table's hours with a hash of their rows, as a stock client sees them."""
    parts = [
        f"SELECT '{name}', hour, count(*), bit_xor(hash(t)) FROM {name} t GROUP BY ALL" for name in TABLES
    ]
    with duckdb.connect(str(home.published), read_only=True) as client:
        return set(client.execute(" UNION ALL ".join(parts)).fetchall())


def backfill(home: Home, days: int = 3) -> list[str]:
    span = ["--from", START.isoformat(), "--to", (START + days * DAY).isoformat()]
    return command(home, "backfill", *span, "--select", "region_power")


@dataclass(frozen=True)
class Trial:
    """`base` has published one day, and its sources hold two more. Each round works on a copy.

    `wal_bytes` is the size that DuckDB's write-ahead log reaches in an undisturbed backfill.
    """

    base: Home
    before: Hours
    after: Hours
    wal_bytes: int

    @classmethod
    def prepare(cls, folder: Path) -> "Trial":
        base, mirror = Home(folder / "base"), folder / "dwd"
        write_registry(folder / "registry.zip", turbines=1000)
        write_dwd(mirror, START - 5 * DAY, START + DAY, stations=6)
        sources = {"dwd": str(mirror), "mastr": str(folder / "registry.zip")}
        create_home(base, START.isoformat(), {"synthetic": True, "sources": sources})
        timed(backfill(base, 1))
        write_dwd(mirror, START - 5 * DAY, START + 3 * DAY, stations=6)
        undisturbed = _copy(base, "undisturbed")
        wal_bytes = _largest_wal_bytes(undisturbed)
        return cls(base, stored_hours(base), stored_hours(undisturbed), wal_bytes)

    def round(self, seed: int) -> dict[str, bool]:
        phase, home = PHASES[seed % len(PHASES)], _copy(self.base, f"round{seed}")
        killed = _kill(home, phase, random.Random(seed), self.wal_bytes)
        whole = stored_hours(home) <= self.before | self.after
        timed(backfill(home))
        found = {
            "killed": killed,
            "whole hours only": whole,
            "re-run equal": stored_hours(home) == self.after,
        }
        shutil.rmtree(home.root)
        return found


def _copy(home: Home, name: str) -> Home:
    return Home(shutil.copytree(home.root, home.root.with_name(name), symlinks=True))


def _wal_bytes(home: Home) -> int:
    try:
        return wal_of(home.build_file).stat().st_size
    except FileNotFoundError:
        return 0


def _largest_wal_bytes(home: Home) -> int:
    """Run a backfill to its end, and return the largest size of the write-ahead log."""
    largest = 0
    with (home.root / "log").open("w") as output, subprocess.Popen(backfill(home), stderr=output) as process:
        while process.poll() is None:
            largest = max(largest, _wal_bytes(home))
            time.sleep(POLL_S)
    if process.returncode:
        raise RuntimeError(f"The undisturbed backfill failed:\n{(home.root / 'log').read_text()}")
    return largest


def _kill(home: Home, phase: str, dice: random.Random, wal_bytes: int) -> bool:
    """The kill is aimed by what the run does to its files, so it lands in its phase on any machine."""
    log = home.root / "log"
    with log.open("w") as output, subprocess.Popen(backfill(home), stderr=output) as process:

        def wait_for(happened: Callable[[], bool]) -> None:
            while process.poll() is None and not happened():
                time.sleep(POLL_S)

        if phase == "publish":
            wait_for(lambda: any(home.snapshots.glob(".part-*")))
        elif phase == "write":
            # One log grows through all tables, so its size says how far the writing has come.
            aim_bytes = dice.uniform(0, 0.9) * wal_bytes
            wait_for(lambda: "Computing" in log.read_text())
            wait_for(lambda: _wal_bytes(home) > aim_bytes)
        else:
            wait_for(lambda: _wal_bytes(home) > 0)
        time.sleep(dice.expovariate(1 / (0.003 if phase == "publish" else 0.03)))
        process.kill()
    return process.returncode < 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=50)
    seeds = range(parser.parse_args().rounds)
    with TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        trial = Trial.prepare(Path(folder))
        running = [pool.submit(trial.round, seed) for seed in seeds]
        results = [future.result() for future in track(running, "Rounds")]
    rows = []
    for first, phase in enumerate(PHASES):
        rounds = results[first :: len(PHASES)]
        counts = {name: sum(found[name] for found in rounds) for name in results[0]}
        met = set(counts.values()) == {len(rounds)}
        rows.append({"SIGKILL during": phase, "rounds": len(rounds), **counts, "target": verdict("all", met)})
    show("Killed backfills", rows)


if __name__ == "__main__":
    main()
