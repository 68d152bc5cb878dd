"""How fast a fleet's minutes are made, and what they add to the hourly cycle."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from scipy import fft

from benchmarks.common import best_times_s
from vkpipeline.common.threads import cores, for_row_blocks
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.turbulence.enhancement import CONTEXT_HOURS, enhance_fleet
from vkpipeline.models.turbulence.noise import Places
from vkpipeline.models.wind.weather import Wind
from vkpipeline.orchestration.creation import create_home
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse

HOURS = 24
START = datetime(2023, 3, 1)


def generation(fleet: pl.DataFrame) -> None:
    random, shape = np.random.default_rng(0), (fleet.height, HOURS + CONTEXT_HOURS)
    speed_ms = np.abs(6.5 + random.normal(0, 0.6, shape).cumsum(axis=1)).astype(np.float32)
    hub = Wind(speed_ms, random.uniform(220, 260, shape).astype(np.float32))
    places = Places.at(fleet["latitude"].to_numpy(), fleet["longitude"].to_numpy())

    def noise_and_transforms(rows: slice) -> None:
        noise = np.random.default_rng(rows.start).standard_normal(
            (rows.stop - rows.start, 60 * HOURS), np.float32
        )
        fft.irfft(fft.rfft(noise))

    millions = fleet.height * HOURS * 60 / 1e6
    wall, processor = best_times_s(
        partial(enhance_fleet, hub, np.full(fleet.height, 100.0), places, 466_000), 8
    )
    bare = best_times_s(partial(for_row_blocks, noise_and_transforms, fleet.height, 60 * HOURS), 8)[0]
    print(
        f"\nSpeed and direction of {fleet.height:,} turbines for {HOURS} synthetic hours, {cores()} cores:\n"
        f"  {millions / wall:.1f} million turbine-minutes a second "
        f"(target 20: {'met' if millions / wall >= 20 else 'MISSED'}); "
        f"{millions / processor:.1f} million per second of processor time\n"
        f"  Noise and one FFT pair alone: {millions / bare:.1f} million, {wall / bare:.1f} times as fast"
    )


@contextmanager
def regional_home(data: Path, fleet: Path) -> Iterator[Home]:
    """A temporary home with the regional weather loaded from START on."""
    files = {name: data / "regional" / f"{name}.csv" for name in ("stations", "observations")}
    sources = {name: str(path.resolve()) for name, path in (files | {"turbines": fleet}).items()}
    with TemporaryDirectory() as folder:
        home = Home(Path(folder, "home"))
        create_home(home, START.isoformat(), {"sources": sources})
        load_history(Warehouse(home))
        yield home


def hourly_step(data: Path, fleet: Path) -> None:
    with regional_home(data, fleet) as home:
        window = Window(START + 12 * HOUR, START + 13 * HOUR)
        steps = {step.name: step for step in hourly_steps(home)}
        for step in steps.values():
            if not step.extra:
                step.run(Warehouse(home), window)
        wall, processor = best_times_s(partial(steps["minute_wind"].run, Warehouse(home), window), 3)
        rows = Warehouse(home).query("SELECT count(*) FROM minute_wind").item()
    print(
        f"An hour of minute_wind, {fleet.stem}: {rows:,} rows in {wall:.2f} s (processor {processor:.2f} s)"
    )


def run(data: Path) -> None:
    generation(pl.read_csv(data / "fleets/brandenburg.csv", columns=["latitude", "longitude"]))
    for name in ("brandenburg", "germany"):
        hourly_step(data, data / "fleets" / f"{name}.csv")
