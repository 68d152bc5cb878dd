"""Homes for timing: real fleets under SYNTHETIC weather, since no dense 10-minute network is at hand."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.common import Cost, command, scratch_home, timed
from vkpipeline.common.times import Window
from vkpipeline.settings.home import Home
from vkpipeline.sources.synthetic.dwd_files import write_dwd

YEAR = Window.parse("2023-01-01", "2024-01-01")
MONTH = Window.parse("2023-01-01", "2023-02-01")
ESTIMATES = ("--select", "turbine_power")
# About as many as DWD has in and around each.
STATIONS = {"brandenburg": 40, "germany": 280}
MIRROR = "synthetic"


@contextmanager
def synthetic_home(fleet: Path, window: Window, stations: int, **settings: Any) -> Iterator[Home]:
    sources = {"turbines": fleet, "dwd": MIRROR}
    with scratch_home(window.start.isoformat(), sources, synthetic=True, **settings) as home:
        write_dwd(home.path(MIRROR), window.start, window.end, stations=stations)
        yield home


def backfill(home: Home, window: Window, *further: str) -> Cost:
    span = ["--from", window.start.isoformat(), "--to", window.end.isoformat()]
    return timed(command(home, "backfill", *span, *further))


def size_mb(path: Path) -> float:
    """Of a file, or of all in a folder."""
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file()) / 1e6
