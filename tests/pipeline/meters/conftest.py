"""A SYNTHETIC fleet with a year of weather, whose true levels are known."""

import shutil
from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl
import pytest

from tests.homes import make_home, observation_rows, turbine_rows
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import load_chain, load_raw_weather
from vkpipeline.settings.home import Home
from vkpipeline.studies.export.table import local_window
from vkpipeline.warehouse.files.build import Warehouse

FIRST = datetime(2022, 12, 31)


@pytest.fixture(scope="package")
def world(tmp_path_factory):
    """The home, each turbine's true level, and the true MWh by turbine and local month of 2023."""
    turbines = turbine_rows(14).with_columns(
        eeg_id="EEG9" + pl.int_range(14).cast(pl.String).str.zfill(11),
        grid_connection=pl.when(pl.int_range(14) < 6).then(pl.lit("SEL1")),
        commissioned=pl.Series(["2005-01-01"] * 13 + ["2023-03-20"]),
    )
    home = make_home(
        tmp_path_factory.mktemp("world"),
        datetime(2023, 1, 1),
        {"method": {"losses": "speed"}},
        turbines=turbines,
        observations=observation_rows(370 * 24, FIRST),
    )
    load_history(warehouse := Warehouse(home))
    chain = load_chain(warehouse)
    level = (0.9 + 0.2 * (chain.fleet.latitude - 52.2) / 0.6).astype(np.float32)
    weather = load_raw_weather(warehouse, chain, local_window("2023-01-01", "2024-01-01", "Europe/Berlin"))
    power_kw = np.nan_to_num(replace(chain, siting=replace(chain.siting, level=level)).run(weather))
    month = (
        pl.Series(weather.hours).dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Berlin").dt.month()
    )
    mwh = power_kw.astype(float) @ np.eye(12)[month.to_numpy() - 1] / 1000
    ids = chain.fleet.turbine_id.to_list()
    return home, dict(zip(ids, level.tolist(), strict=True)), dict(zip(ids, mwh.tolist(), strict=True))


@pytest.fixture
def home(world, tmp_path):
    shutil.copytree(world[0].root, tmp_path / "home", symlinks=True)
    return Home(tmp_path / "home")
