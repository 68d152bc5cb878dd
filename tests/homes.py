"""Small synthetic homes, and two ways to run them: the command line, or the library without Dagster."""

import io
import os
import subprocess
import sys
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import polars as pl
import pytest

from benchmarks import common
from vkpipeline.cli import main
from vkpipeline.common.progress import log
from vkpipeline.common.times import Window
from vkpipeline.orchestration.creation import create_home
from vkpipeline.pipeline.gaps import Scope, late_windows
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.settings.home import Home
from vkpipeline.sources.files.tabular.notes import _say_once
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import fetch
from vkpipeline.warehouse.files.idle_connection import reusing_connection
from vkpipeline.warehouse.files.publish import publish
from vkpipeline.warehouse.files.snapshot import open_snapshot

START = datetime(2024, 3, 1)


def hours(first, count, start=START):
    return Window(start + timedelta(hours=first), start + timedelta(hours=first + count))


def turbine_rows(count=6):
    random = np.random.default_rng(1)
    return pl.DataFrame(
        {
            "turbine_id": [f"T{number}" for number in range(count)],
            "latitude": random.uniform(52.2, 52.8, count).round(5),
            "longitude": random.uniform(13.1, 13.9, count).round(5),
            "rated_kw": 2300.0,
            "hub_height_m": random.choice([85.0, 108.0, 138.0], count),
            "rotor_diameter_m": 82.0,
            "manufacturer": "Enercon",
            "model": "E-82",
            "district": [("North", "South")[number % 2] for number in range(count)],
        }
    )


def station_rows():
    return pl.DataFrame(
        {
            "station_id": ["A", "B", "C", "D"],
            "latitude": [52.1, 52.1, 52.9, 52.9],
            "longitude": [13.0, 14.0, 13.0, 14.0],
            "sensor_height_m": 10.0,
        }
    )


def observation_rows(count=72, start=START):
    random, times = np.random.default_rng(2), hours(0, count, start).hours()
    weather = 4.5 + 2.5 * np.sin(np.arange(count) / 7)
    return pl.concat(
        pl.DataFrame(
            {
                "time": times,
                "station_id": station,
                "speed_ms": (weather * random.uniform(0.8, 1.2, count)).round(1),
                "direction_deg": (250 + 3 * np.arange(count) + random.normal(0, 10, count)).round() % 360,
            }
        )
        for station in "ABCD"
    )


def write_inputs(folder, turbines=None, stations=None, observations=None):
    """Write the three files of a user, and return them as [sources] settings."""
    folder.mkdir(parents=True, exist_ok=True)
    frames = {
        "turbines": turbine_rows() if turbines is None else turbines,
        "stations": station_rows() if stations is None else stations,
        "observations": observation_rows() if observations is None else observations,
    }
    for name, frame in frames.items():
        frame.write_csv(folder / f"{name}.csv", datetime_format="%Y-%m-%dT%H:%M:%SZ")
    return {name: str(folder / f"{name}.csv") for name in frames}


def make_home(folder, start=START, settings=None, **frames):
    """A new home in `folder`/home, on files in `folder`. `settings` holds further sections."""
    home, settings = Home(folder / "home"), settings or {}
    sources = write_inputs(folder, **frames) | settings.get("sources", {})
    create_home(home, start.isoformat(), settings | {"sources": sources})
    home.build_file.parent.mkdir(exist_ok=True)
    home.build_file.write_bytes(_empty_build_file())
    return home


@cache
def _empty_build_file():
    """A build file with all tables and no rows. Copying it saves each test half a second."""
    with TemporaryDirectory() as folder:
        home = Home(Path(folder) / "home")
        create_home(home, START.isoformat(), {"sources": write_inputs(Path(folder))})
        Warehouse(home).query("SELECT 1")
        return home.build_file.read_bytes()


def compute(home, *windows, extras=(), scope=Scope.ALL):
    """What a backfill does, in a fraction of its time. `extras` names the extra steps to run too."""
    with reusing_connection():
        load_history(Warehouse(home))
        for window in windows:
            for step in hourly_steps(home):
                if not step.extra or step.name in extras:
                    step.run(Warehouse(home), window, scope)
        publish(Warehouse(home))


def catch_up(home, now):
    """What the sensor asks for, without Dagster."""
    load_history(Warehouse(home))
    steps = hourly_steps(home)
    compute(
        home,
        *late_windows(Warehouse(home), steps, now),
        extras=[step.name for step in steps],
        scope=Scope.NEWS,
    )


def let_a_day_pass(home):
    """End the respite of the minutes and forecasts that were asked for."""
    for stamp in home.build_file.parent.glob("*-backfilled"):
        os.utime(stamp, (stamp.stat().st_mtime - 25 * 3600,) * 2)


def published(home, sql):
    with open_snapshot(home) as connection:
        return fetch(connection, sql)


def command(*arguments, home=None):
    return common.command(home, *arguments)


def run(*arguments, home=None, status=0):
    """Run the command line in this process, and check its exit status. Returns its `stdout` and `stderr`."""
    words = command(*arguments, home=home)[2:]
    stdout, stderr = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    _say_once.cache_clear()
    with (
        mock.patch.dict(os.environ),
        mock.patch.multiple(sys, argv=words, stdout=stdout, stderr=stderr),
        mock.patch.multiple(log, handlers=[], propagate=True),
        pytest.raises(SystemExit) as ended,
    ):
        level = log.level
        try:
            main()
        finally:
            log.setLevel(level)
    texts = (stream.buffer.getvalue().decode().replace("\r\n", "\n") for stream in (stdout, stderr))
    return _checked(subprocess.CompletedProcess(words, ended.value.code or 0, *texts), status)


def run_process(*arguments, home=None, status=0, env=None):
    """Like `run`, in a process of its own, with the variables in `env` added to its environment."""
    words, env = command(*arguments, home=home), os.environ | (env or {})
    return _checked(subprocess.run(words, capture_output=True, text=True, timeout=600, env=env), status)


def _checked(done, status):
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
