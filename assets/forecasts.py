"""The assets that issue the hourly forecasts and train the forecast model."""

import dagster as dg

from vkpipeline.assets.dependencies import TABLES_OF
from vkpipeline.assets.helpers import Context, Results, compute_hours, hourly, refresh, writes
from vkpipeline.assets.resource import WarehouseResource
from vkpipeline.assets.sources import day_ahead, measured_generation, model_wind, observations
from vkpipeline.pipeline.forecast import issues
from vkpipeline.pipeline.forecast.training import retrain

MODEL_ASSET = "forecast_model"


@dg.asset(
    deps=[observations, model_wind, measured_generation, day_ahead],
    **writes(*TABLES_OF[MODEL_ASSET], group="training", name=MODEL_ASSET),
)
def forecast_model(context: Context, warehouse: WarehouseResource) -> Results:
    """Train the model that forecasts wind at the stations, and the learnt corrections to the forecasts.

    Both learn from the stored history. Each is put to use only if it scores better than what it would
    replace.
    """
    yield from refresh(context, warehouse, retrain)


@dg.asset(**hourly(issues.STATION_STEP, group="forecasts"))
def station_forecast(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
    """Forecast the wind at each station. The forecast is issued at the end of the partition's hour."""
    return compute_hours(context, warehouse, issues.STATION_STEP)


@dg.asset(**hourly(issues.POWER_STEP, group="forecasts"))
def power_forecast(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
    """Forecast the power of each turbine and of the whole area, with a P10 to P90 band."""
    return compute_hours(context, warehouse, issues.POWER_STEP)
