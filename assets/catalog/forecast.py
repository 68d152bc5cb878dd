"""The hourly forecasts, and the training of their model. A home that runs on reanalysis has neither."""

import dagster as dg

from assets.factories import TABLES_KEY, checked_asset
from vkpipeline.forecast.series import LEADS
from vkpipeline.home import Home
from vkpipeline.pipeline import forecasts
from vkpipeline.pipeline.forecast_training import retrain
from vkpipeline.pipeline.inputs import is_gridded
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.warehouse.tables.forecast import (
    FORECAST_MODELS,
    POWER_FORECAST,
    REGION_FORECAST,
    STATION_FORECAST,
)

MODEL_ASSET = "forecast_model"


def steps(home: Home) -> list[HourlyStep]:
    if is_gridded(home):
        return []
    terrain = ("terrain_effects",) if home.settings.terrain.sites else ()
    stations = HourlyStep(
        (STATION_FORECAST,),
        ("station_wind",),
        forecasts.station_forecast,
        forecasts.station_method,
        group="forecasts",
        rows_per_turbine_hour=0,
        extra=True,
    )
    power = HourlyStep(
        (POWER_FORECAST, REGION_FORECAST),
        (stations.name, "station_wind", "turbines", "station_exposure", *terrain),
        forecasts.power_forecast,
        forecasts.power_method,
        group="forecasts",
        rows_per_turbine_hour=LEADS,
        retention=forecasts.power_retention,
        extra=True,
    )
    return [stations, power]


def assets(home: Home) -> list[dg.AssetsDefinition]:
    """The hourly steps do not depend on the model in the graph, or every backfill would train."""
    if is_gridded(home):
        return []
    model = checked_asset(
        home,
        MODEL_ASSET,
        "Trains a forecast model on the station history. It replaces the present one if it scores better.",
        [dg.TableColumn(field.name, field.type, field.description) for field in FORECAST_MODELS.fields],
        (),
        lambda home, _: retrain(home),
        {TABLES_KEY: [FORECAST_MODELS.name]},
        deps=["observations"],
        group_name="training",
    )
    return [model]
