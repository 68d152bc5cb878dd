"""The demo: synthetic files in the agencies' formats, run through the real pipeline."""

from datetime import timedelta

import dagster as dg
import numpy as np
import polars as pl

from vkpipeline.assets.forecasts import MODEL_ASSET
from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import Window, floor_hour, utc_now
from vkpipeline.orchestration.creation import create_home
from vkpipeline.orchestration.runner import runner_for
from vkpipeline.pipeline.forecast.training import train_model
from vkpipeline.pipeline.forecast.versions import usable_model
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import load_chain
from vkpipeline.pipeline.meters.expected import MonthlyEnergy, month_of, month_start
from vkpipeline.pipeline.meters.loading import load_readings
from vkpipeline.pipeline.meters.upkeep import fit_and_note
from vkpipeline.settings.home import Home
from vkpipeline.settings.method import new_method
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.sources.synthetic.meters import write_meters
from vkpipeline.sources.synthetic.registry import write_registry
from vkpipeline.sources.synthetic.weather_model import write_weather_model
from vkpipeline.warehouse.files.build import Warehouse

# A new demo home starts this long ago.
COMPUTED = timedelta(days=7)
# The span of synthetic weather before the home's start, on which the forecast model is trained.
HISTORY = timedelta(days=120)
TRAINING_MINUTES = 0.2
METERS = "synthetic/meters.csv"
SOURCES = {
    "dwd": "synthetic/dwd",
    "mastr": "synthetic/registry.zip",
    "weather_model": "synthetic/weather_model.parquet",
}


def run_demo(home: Home) -> None:
    """Create or update a demo home: write synthetic source files, train a model and compute up to now.

    Refuses a home that holds real data.
    """
    now = floor_hour(utc_now())
    if not home.settings_file.exists():
        create_home(
            home,
            f"{now - COMPUTED:%Y-%m-%d}",
            {"synthetic": True, "sources": SOURCES, "method": new_method()},
        )
    elif not home.settings.synthetic:
        raise InputError(
            f"{home.root} holds real data. Give the demo its own folder: vkpipeline --home DIR demo"
        )
    log.info("Making SYNTHETIC weather and turbines in %s.", home.root)
    write_dwd(home.path(SOURCES["dwd"]), home.settings.start - HISTORY, now)
    write_registry(home.path(SOURCES["mastr"]))
    write_weather_model(home.path(SOURCES["weather_model"]), home.settings.start, now)
    with runner_for(home) as runner:
        _fit_meters(Warehouse(home))
        _train(Warehouse(home))
        runner.backfill(Window(home.settings.start, now))
        # Report the training after the sources' events, or Dagster would show the model as out of date.
        runner.instance.report_runless_asset_event(
            dg.AssetMaterialization(MODEL_ASSET, tags={"dagster/data_version": "demo"})
        )
        runner.materialize([])
    log.info(
        "The SYNTHETIC demo is ready. With --home %s, try:\n"
        "  vkpipeline up\n"
        "  vkpipeline forecast --day tomorrow --step 15 --by farm -o tomorrow.csv\n"
        '  vkpipeline sql "FROM region_outlook"',
        home.root,
    )


def _fit_meters(warehouse: Warehouse) -> None:
    """Write synthetic meter readings for the demo, and fit each turbine's wind speed factor to them.

    They cover two months before the first computed hour. Does nothing if the demo already has readings or a
    published database.
    """
    if (file := warehouse.home.path(METERS)).exists() or warehouse.home.published.exists():
        return
    load_history(warehouse)
    zone = warehouse.settings.timezone
    end = month_of(warehouse.settings.start - timedelta(days=1), zone)
    months = range(end - 2, end)
    window = Window(month_start(months[0], zone), month_start(end, zone))
    energy = MonthlyEnergy.compute(warehouse, load_chain(warehouse), window)
    mwh = energy.at_levels(np.ones(len(energy.turbine_id)))
    expected = pl.concat(
        pl.DataFrame(
            {
                "turbine_id": energy.turbine_id,
                "period": f"{month // 12}-{month % 12 + 1:02}",
                "energy_mwh": mwh[:, at],
            }
        )
        for at, month in enumerate(months)
    )
    write_meters(file, expected.drop_nans().filter(pl.col("energy_mwh") > 0))
    fit_and_note(warehouse, load_readings(warehouse, warehouse.home.table(METERS)), window)


def _train(warehouse: Warehouse) -> None:
    """Train the forecast model, unless there is a usable one.

    It trains on the hours before the home's start, so that the demo's forecasts are scored on unseen weather.
    """
    start, name = warehouse.settings.start, warehouse.settings.forecast.model
    if not usable_model(warehouse, name):
        load_history(warehouse)
        train_model(warehouse, name, Window(start - HISTORY, start), TRAINING_MINUTES)
