"""Live through days of hourly cycles on SYNTHETIC loopback sources, with revisions, outages and kills."""

import argparse
import logging
import math
import os
import random
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import polars as pl
import psutil
import stamina

from benchmarks.common import Cost, show
from benchmarks.pipeline.history import ESTIMATES, FORECASTS
from tests.loopback import serve
from tests.service_files import CATALOGUE, write_mosmix, write_smard
from vkpipeline.common import times
from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.progress import log, track
from vkpipeline.common.times import HOUR, Window
from vkpipeline.orchestration.creation import create_home
from vkpipeline.orchestration.runner import runner_for
from vkpipeline.settings.home import Home
from vkpipeline.sources.smard.api import ONSHORE_DAY_AHEAD, ONSHORE_WIND, PRICE
from vkpipeline.sources.synthetic import dwd_files
from vkpipeline.sources.synthetic.registry import write_registry
from vkpipeline.sources.synthetic.weather import make_sites, weather
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import fetch
from vkpipeline.warehouse.files.snapshot import open_snapshot

START = datetime(2024, 2, 28)
FIRST_WEATHER = START - timedelta(days=2)
SITES = make_sites(4, 0)
# Where a kill strikes: after the first call of this function, or at a random time.
STRIKES = {
    "publish": "vkpipeline.warehouse.files.snapshot_copy._reuse_retired",
    "migration": "vkpipeline.warehouse.due.hash_migration._rehash",
    "anywhere": None,
}
# Which hours have minutes depends on when a home ran.
COMPARED = [name for name in ESTIMATES if name not in ("region_minutes", "region_ramps")]


def offer(folder: Path, now: datetime, *, wrong: bool = False, whole: bool = False) -> None:
    """Write what the servers hold at `now`. A `wrong` delivery has speeds that the next one corrects."""

    def delivered(*arguments: Any) -> pl.DataFrame:
        return weather(*arguments).with_columns(pl.col("speed_ms") * (1.3 if wrong else 1))

    first = FIRST_WEATHER if whole else max(FIRST_WEATHER, now.replace(hour=0) - timedelta(days=2))
    with mock.patch.object(dwd_files, "weather", delivered):
        dwd_files.write_dwd(folder / "dwd", first, now, stations=len(SITES))
    if now.hour % 6 == 4 or now == START + HOUR:
        write_mosmix(folder / "mosmix", SITES, now - HOUR)
    hours = pl.datetime_range(FIRST_WEATHER, now + 24 * HOUR, "1h", time_unit="us", eager=True)
    power = weather(SITES[0], hours, 0).select(hour="time", value=(pl.col("speed_ms") ** 2).clip(0, 16) / 4)
    write_smard(folder / "smard", ONSHORE_WIND, "DE", power.filter(pl.col("hour") < now - HOUR))
    write_smard(folder / "smard", ONSHORE_DAY_AHEAD, "DE", power)
    write_smard(folder / "smard", PRICE, "DE", power.with_columns(value=60 - 20 * pl.col("value")))


def work(pipe: Connection) -> None:
    """Do each cycle that is asked for, on its own clock. Answers with its seconds and the memory in MB."""
    log.setLevel(logging.ERROR)
    stamina.set_testing(True, attempts=1)
    while True:
        try:
            root, now, strike, delay_s = pipe.recv()
        except EOFError:
            return
        started_s = time.perf_counter()
        with ExitStack() as stack:
            clock = stack.enter_context(mock.patch.object(times, "datetime", wraps=datetime))
            clock.now = lambda _, now=now: now.replace(tzinfo=UTC) + timedelta(minutes=35)
            if target := STRIKES.get(strike):
                stack.enter_context(mock.patch(target, _then_die(target)))
            elif strike:
                threading.Timer(delay_s, os.kill, (os.getpid(), signal.SIGKILL)).start()
            try:
                with runner_for(Home(root)) as runner:
                    runner.cycle()
            except VkpipelineError as error:
                pipe.send(str(error))
                continue
        time.sleep(delay_s + 1 if strike == "anywhere" else 0)
        pipe.send(Cost(time.perf_counter() - started_s, psutil.Process().memory_info().rss / 1e6))


def _then_die(target: str) -> Callable:
    module, name = target.rsplit(".", 1)
    __import__(module)
    real = getattr(sys.modules[module], name)

    def call(*arguments: Any) -> None:
        real(*arguments)
        os.kill(os.getpid(), signal.SIGKILL)

    return call


class Worker:
    """A process that runs cycles, and is started again after each kill."""

    def __init__(self) -> None:
        self.pipe: Connection | None = None
        # The imports are then paid once, not after each kill.
        self.context = get_context("forkserver")
        self.context.set_forkserver_preload(["vkpipeline.orchestration.runner"])

    def cycle(self, home: Home, now: datetime, strike: str | None = None, delay_s: float = 0) -> Any:
        """Seconds and MB, an error's text, or None if it was killed."""
        if self.pipe is None:
            self.pipe, theirs = self.context.Pipe()
            self.context.Process(target=work, args=(theirs,), daemon=True).start()
            theirs.close()
        self.pipe.send((home.root, now, strike, delay_s))
        try:
            return self.pipe.recv()
        except EOFError:
            self.pipe = None
            return None


def home_on(root: Path, url: str, registry: Path, start: datetime = START) -> Home:
    sources = {"dwd": f"{url}dwd/", "mastr": str(registry), "weather_model": "mosmix"}
    sources |= {"mosmix_url": f"{url}mosmix", "mosmix_catalogue_url": f"{url}mosmix/{CATALOGUE}"}
    generation = {"smard_url": f"{url}smard", "smard_region": "DE", "day_ahead": "smard", "prices": "smard"}
    values = {
        "synthetic": True,
        "catch_up_days": 10_000,
        "forecast": {"model": "persistence", "keep_days": 10_000},
    }
    create_home(Home(root), start.isoformat(), values | {"sources": sources, "generation": generation})
    return Home(root)


def issues(home: Home, window: Window) -> list[list[tuple]]:
    """The forecasts issued in the window, as the snapshot has them."""
    with open_snapshot(home) as connection:
        sql = "FROM {} WHERE issued_at >= ? AND issued_at < ? ORDER BY ALL"
        return [
            connection.execute(sql.format(name), [window.start, window.end]).fetchall() for name in FORECASTS
        ]


def differences(home: Home, fresh: Home) -> list[str]:
    with open_snapshot(home) as old, open_snapshot(fresh) as new:
        return [
            f"{name} differs from a fresh home's"
            for name in COMPARED
            if not fetch(old, f"FROM {name} ORDER BY ALL").equals(fetch(new, f"FROM {name} ORDER BY ALL"))
        ]


def beside_a_young_home(old: Home, folder: Path, url: str, last: datetime) -> dict[str, list[Cost]]:
    """Further cycles, in turn with a home of one day, so that a machine whose speed drifts slows both."""
    young = home_on(folder / "young", url, folder / "registry.zip", last - 24 * HOUR)
    homes = {"a day old": (young, Worker()), "at the end": (old, Worker())}
    costs: dict[str, list[Cost]] = {name: [] for name in homes}
    for now in Window(last, last + 12 * HOUR).hours():
        offer(folder / "site", now)
        for name, (home, worker) in homes.items():
            costs[name].append(worker.cycle(home, now))
    return {name: own[2:] for name, own in costs.items()}


def soak(
    folder: Path, days: int, kills: int, minutes: float
) -> tuple[list[str], dict[str, list[Cost]], dict[str, int]]:
    """What went wrong, the costs of plain cycles by the home's age, and the count of each event."""
    dice, worker, site, registry = random.Random(0), Worker(), folder / "site", folder / "registry.zip"
    hours = Window(START + HOUR, START + (24 * days + 1) * HOUR).hours()
    doomed = {
        hour: list(STRIKES)[index % 3] for index, hour in enumerate(sorted(dice.sample(hours[3:-1], kills)))
    }
    problems, costs, record = [], [], {}
    events = dict.fromkeys([*STRIKES, "revisions", "registry changes", "outages", "hours"], 0)
    deadline_s = time.monotonic() + 60 * minutes
    write_registry(registry, turbines=6)
    site.mkdir()
    with serve(site) as server:
        home = home_on(folder / "home", server.url, registry)
        for index, now in enumerate(track(hours, "Cycles")):
            if now > hours[-1]:
                break
            if time.monotonic() > deadline_s:
                hours, deadline_s = hours[: index + 3], math.inf
            events["hours"] += 1
            event = dice.choices([None, "revisions", "registry changes", "outages"], [88, 5, 2, 5])[0]
            event = event if hours[2] < now < hours[-2] else None
            offer(site, now, wrong=event == "revisions")
            if event:
                events[event] += 1
            if event == "registry changes":
                write_registry(registry, turbines=6 + events[event])
            if event == "outages":
                server.fail(dice.choice(["", ".json", ".kmz", "_now.zip"]), dice.choice([503, "html", "cut"]))
            if strike := doomed.get(now):
                if strike == "migration":
                    with Warehouse(home).writing() as connection:
                        connection.execute("UPDATE warehouse_info SET hashing = 'older', layout = 'older'")
                events[strike] += worker.cycle(home, now, strike, dice.uniform(0, 5)) is None
            result = worker.cycle(home, now)
            server.heal()
            if isinstance(result, Cost):
                costs += [] if event or strike else [result]
                record[now] = issues(home, Window(now, now + HOUR))
            elif event != "outages":
                problems.append(f"{now}: {result}")
                log.warning("%s", problems[-1])
        offer(site, hours[-1], whole=True)
        fresh = home_on(folder / "fresh", server.url, registry)
        problems += [
            result for one in (home, fresh) if isinstance(result := worker.cycle(one, hours[-1]), str)
        ]
        problems += differences(home, fresh)
        paired = beside_a_young_home(home, folder, server.url, hours[-1])
    issued = {now: rows for now, rows in record.items() if all(rows)}
    events["issues compared"] = len(issued)
    if len(issued) < len(record) / 2:
        problems.append(f"Only {len(issued)} of {len(record)} cycles issued their forecasts")
    changed = [now for now, rows in issued.items() if rows != issues(home, Window(now, now + HOUR))]
    third = len(costs) // 3
    by_age = {"first third": costs[:third], "last third": costs[-third:], **paired}
    return problems + [f"the issue of {now} changed" for now in changed], by_age, events


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=90)
    parser.add_argument("--kills", type=int, default=300)
    parser.add_argument("--minutes", type=float, default=math.inf, help="end early after so long")
    parser.add_argument("--keep", type=Path, help="a new folder that keeps the homes, to look into a failure")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        problems, costs, events = soak(folder, arguments.days, arguments.kills, arguments.minutes)
    rows = [
        {"cycles": name, "s": median(cost[0] for cost in part), "MB": median(cost[1] for cost in part)}
        for name, part in costs.items()
    ]
    show(f"Kills and news: {events}", rows)
    print("\n".join(problems) or "It ends equal to a fresh home, and no issued forecast changed.")
    sys.exit(bool(problems))


if __name__ == "__main__":
    main()
