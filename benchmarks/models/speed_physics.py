"""Station wind to power in memory, beside windpowerlib's ModelChain."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from windpowerlib import ModelChain

from benchmarks.common import best_times_s, show, verdict
from benchmarks.orchestration.speed_homes import STATIONS, YEAR, synthetic_home
from benchmarks.pipeline.peer import peer_inputs
from vkpipeline.models.chain import Chain
from vkpipeline.models.power.wakes import Wakes
from vkpipeline.models.wind.weather import Weather
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import load_chain, load_raw_weather
from vkpipeline.settings.method import MethodSettings
from vkpipeline.warehouse.files.build import Warehouse

PEER_TURBINES = 200


def _rate(work: Callable[[], object], turbine_hours: int) -> float:
    """Millions of turbine-hours a second, in the best of three runs."""
    return turbine_hours / best_times_s(work, 3)[0] / 1e6


def _compare(label: str, chain: Chain, weather: Weather, density: bool, least: int) -> dict[str, object]:
    """Our time includes the interpolation and the wake tables. The peer's inputs are made beforehand."""
    inputs = list(peer_inputs(chain.take(np.arange(PEER_TURBINES)), weather))
    theirs = _rate(
        lambda: [
            ModelChain(turbine, density_correction=density).run_model(frame) for turbine, frame in inputs
        ],
        PEER_TURBINES * len(weather.hours),
    )
    ours = _rate(
        lambda: replace(chain, wakes=Wakes(chain.fleet)).run(weather), len(chain.fleet) * len(weather.hours)
    )
    return {
        "method": label,
        "ours, M/s": round(ours, 1),
        "ModelChain, M/s": round(theirs, 2),
        "ratio": round(ours / theirs, 1),
        "target": verdict(f">= {least}", ours / theirs >= least),
    }


def physics(data: Path) -> None:
    with synthetic_home(data / "fleets/brandenburg.csv", YEAR, STATIONS["brandenburg"]) as home:
        load_history(Warehouse(home))
        chain = load_chain(Warehouse(home))
        weather = load_raw_weather(Warehouse(home), chain, YEAR)
    published = replace(chain, method=MethodSettings(preset="published"))
    show(
        f"Turbine-hours a second, {len(chain.fleet):,} turbines for a year",
        [
            _compare("published preset; plain ModelChain", published, weather, False, 20),
            _compare("default; density-corrected ModelChain", chain, weather, True, 100),
        ],
    )
