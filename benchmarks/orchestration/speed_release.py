"""This code beside the first release, on the same fleets and the same SYNTHETIC weather."""

import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from unittest import mock

import polars as pl

from benchmarks.common import Cost, command, options, show, timed, verdict
from benchmarks.orchestration.speed_homes import ESTIMATES, MONTH, STATIONS, YEAR, backfill, size_mb
from benchmarks.orchestration.speed_services import backfill_from_ui_s
from tests.loopback import serve
from tests.service_files import CATALOGUE, write_mosmix, write_smard
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.settings.home import Home
from vkpipeline.sources.smard.api import ONSHORE_DAY_AHEAD, ONSHORE_WIND, PRICE
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.sources.synthetic.weather import make_sites, weather

RELEASE = "7978467"
REPOSITORY = Path(__file__).parents[2]


@dataclass(frozen=True)
class Bench:
    data: Path
    folder: Path

    @contextmanager
    def code(self, released: bool) -> Iterator[None]:
        """Commands started inside run that version."""
        code = self.folder / "release" if released else REPOSITORY
        if not code.exists():
            archive = self.folder / "release.tar"
            subprocess.run(["git", "-C", REPOSITORY, "archive", "-o", archive, RELEASE], check=True)
            with tarfile.open(archive) as packed:
                packed.extractall(code, filter="data")
        with mock.patch.dict(os.environ, PYTHONPATH=str(code), PYTHONSAFEPATH="1"):
            yield

    def mirror(self, window: Window, stations: int) -> Path:
        folder = self.folder / f"dwd {window.start:%F} {len(window)} {stations}"
        if not folder.exists():
            write_dwd(folder, window.start, window.end, stations=stations)
        return folder

    @contextmanager
    def home(self, fleet: Path, mirror: Path, start: datetime, *further: str) -> Iterator[Home]:
        with TemporaryDirectory(dir=self.folder) as folder:
            home = Home(Path(folder))
            timed(
                command(
                    home, "init", "--turbines", fleet, "--dwd", mirror, "--start", f"{start:%F}", *further
                )
            )
            yield home

    def backfills(self, fleet: Path, window: Window, stations: int) -> list[tuple[Cost, float]]:
        """For the release and then this code: the cost, and the MB of Dagster's history."""
        results = []
        for released in (True, False):
            with self.code(released), self.home(fleet, self.mirror(window, stations), window.start) as home:
                results.append((backfill(home, window, *ESTIMATES), size_mb(home.root / "dagster")))
        return results


def compared(work: str, before: Cost, now: Cost, least: float) -> dict[str, object]:
    ratio = before.seconds / now.seconds
    row = {"work": work, "release, s": before.seconds, "s": now.seconds, "MB": round(now.memory_mb)}
    return row | {"ratio": ratio, "target": verdict(f">= {least}", ratio >= least)}


def brandenburg(bench: Bench) -> None:
    fleet, stations = bench.data / "fleets/brandenburg.csv", STATIONS["brandenburg"]
    (before, before_mb), (now, now_mb) = bench.backfills(fleet, YEAR, stations)
    show("Backfill", [compared("A year of Brandenburg", before, now, 3)])
    show(
        "Dagster's history",
        [{"release, MB": before_mb, "MB": now_mb, "target": verdict("<= 40", now_mb <= 40)}],
    )


def ui(bench: Bench) -> None:
    fleet, mirror = bench.data / "fleets/brandenburg.csv", bench.mirror(YEAR, STATIONS["brandenburg"])
    with bench.code(False):
        with bench.home(fleet, mirror, YEAR.start) as home:
            line_s = backfill(home, YEAR, *ESTIMATES).seconds
        with bench.home(fleet, mirror, YEAR.start) as home:
            ui_s = backfill_from_ui_s(home, YEAR)
    row = {"command line, s": line_s, "UI, s": ui_s, "target": verdict("<= 1.5 times", ui_s <= 1.5 * line_s)}
    show("A year of Brandenburg from the Dagster UI", [row])


def four(bench: Bench) -> None:
    fleet = bench.folder / "four.csv"
    pl.read_csv(bench.data / "fleets/brandenburg.csv", infer_schema_length=None).head(4).write_csv(fleet)
    (before, _), (now, _) = bench.backfills(fleet, YEAR, STATIONS["brandenburg"])
    show("Backfill", [compared("A year of four turbines", before, now, 6)])


def germany(bench: Bench) -> None:
    (before, _), (now, _) = bench.backfills(bench.data / "fleets/germany.csv", MONTH, STATIONS["germany"])
    show("Backfill", [compared("A month of Germany", before, now, 2)])


def _offer_services(folder: Path, start: datetime, now: datetime) -> None:
    sites = make_sites(STATIONS["germany"], 0)
    write_mosmix(folder / "mosmix", sites, now - 3 * HOUR)
    hours = pl.datetime_range(start, now + 24 * HOUR, "1h", time_unit="us", eager=True)
    power = weather(sites[0], hours, 0).select(hour="time", value=100 * (pl.col("speed_ms") ** 2).clip(0, 99))
    write_smard(folder / "smard", ONSHORE_WIND, "DE", power.filter(pl.col("hour") < now - HOUR))
    write_smard(folder / "smard", ONSHORE_DAY_AHEAD, "DE", power)
    write_smard(folder / "smard", PRICE, "DE", power.with_columns(value=70 - pl.col("value") / 100))


def _point_at(home: Home, url: str) -> None:
    sources = f'weather_model = "mosmix"\nmosmix_url = "{url}mosmix"\n'
    sources += f'mosmix_catalogue_url = "{url}mosmix/{CATALOGUE}"'
    market = f'smard_url = "{url}smard"\nsmard_region = "DE"\nday_ahead = "smard"\nprices = "smard"'
    text = home.settings_file.read_text().replace("[sources]", f"[sources]\n{sources}")
    home.settings_file.write_text(text.replace("[generation]", f"[generation]\n{market}"))


def cycle(bench: Bench) -> None:
    """The median of three cycles in which every station has a new hour. The release has DWD alone."""
    now, costs, site = floor_hour(utc_now()), [], bench.folder / "site"
    start = now.replace(hour=0) - timedelta(days=2)
    _offer_services(site, start, now)
    for released in (True, False):
        mirror = bench.folder / f"dwd of cycles {released}"
        mirror.mkdir()
        with (
            serve(site) as server,
            bench.code(released),
            bench.home(bench.data / "fleets/germany.csv", mirror, start) as home,
        ):
            if not released:
                _point_at(home, server.url)
            runs = []
            for end in Window(now - 3 * HOUR, now + HOUR).hours():
                write_dwd(mirror, start, end, stations=STATIONS["germany"])
                runs.append(timed([sys.executable, "-c", _CYCLE_AT, end.isoformat(), str(home.root)]))
            costs.append(Cost(*map(median, zip(*runs[1:], strict=True))))
    show("The hourly cycle", [compared("Germany, with MOSMIX and SMARD on loopback", costs[0], costs[1], 1)])


# `vkpipeline run` at minute 35 of a given hour, in either version.
_CYCLE_AT = """
import datetime, importlib, importlib.util, runpy, sys
is_release = importlib.util.find_spec("vkpipeline.times")
times = importlib.import_module("vkpipeline.times" if is_release else "vkpipeline.common.times")
now = datetime.datetime.fromisoformat(sys.argv[1]).replace(minute=35)
times.utc_now = lambda: now
sys.argv = ["vkpipeline", "--home", sys.argv[2], "run"]
runpy.run_module("vkpipeline", run_name="__main__")
"""

PARTS = {part.__name__: part for part in (brandenburg, four, germany, ui, cycle)}

if __name__ == "__main__":
    arguments = options(__doc__, list(PARTS)).parse_args()
    with TemporaryDirectory() as scratch:
        for name in arguments.only:
            PARTS[name](Bench(arguments.data, Path(scratch)))
