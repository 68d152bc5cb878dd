"""Derive each asset's upstream assets from the input tables that `warehouse.due.lineage` declares for it."""

from collections.abc import Sequence

from vkpipeline.pipeline.steps import ALL_STEPS
from vkpipeline.warehouse.due.lineage import WEATHERS, declared_inputs
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.tables import (
    fitted,
    fleet,
    forecast,
    market,
    meters,
    reanalysis,
    terrain,
    validation,
    weather,
)
from vkpipeline.warehouse.tables import weather_model as model

# The tables that each asset writes, for the assets that an hourly step may read.
TABLES_OF: dict[str, tuple[Table, ...]] = {
    "turbines": (
        fleet.TURBINES,
        fleet.OWN_GROUPS,
        fleet.PLANNED_TURBINES,
        fleet.REJECTED_TURBINES,
        fleet.ZONE_TURBINES,
        fleet.POWER_CURVES,
    ),
    "stations": (weather.STATIONS, weather.STATION_PERIODS),
    "observations": (weather.OBSERVATIONS,),
    "reanalysis": (reanalysis.REANALYSIS, reanalysis.REANALYSIS_NODES),
    "station_exposure": (fitted.STATION_EXPOSURE,),
    "model_wind": (model.MODEL_WIND, model.MODEL_POINTS, model.MODEL_HOURS, model.MODEL_FILES),
    "measured_generation": (validation.MEASURED_GENERATION,),
    "day_ahead": (market.DAY_AHEAD,),
    "prices": (market.PRICES,),
    "terrain_effects": (terrain.TERRAIN_EFFECTS, terrain.LIDAR_HUB_WIND),
    "calibration": (fitted.CALIBRATION, fitted.TURBINE_CALIBRATION, fitted.MEASURED_ERRORS),
    "meter_readings": (meters.METER_READINGS,),
    "turbine_levels": (meters.TURBINE_LEVELS, meters.METER_FIT, meters.TURBINE_PERFORMANCE),
    "forecast_model": (forecast.FORECAST_MODELS, forecast.FORECAST_CORRECTIONS),
    **{step.name: step.tables for step in ALL_STEPS},
}
_ASSET_OF = {table.name: asset for asset, tables in TABLES_OF.items() for table in tables}


def declared_deps(name: str, weathers: Sequence[str] = WEATHERS, *, reconcile: bool = True) -> list[str]:
    """Return the sorted names of the Dagster assets whose tables the hourly asset `name` reads.

    That depends on the source of wind, such as "stations" or "reanalysis". The result is the union over the
    sources in `weathers`, by default all of them. With `reconcile` False, it leaves out the inputs that are
    read only to correct an hour's estimate with measured generation.
    """
    inputs = [declared_inputs(one)[name] for one in weathers]
    return sorted(
        {_ASSET_OF[table] for one in inputs for table in (one if reconcile else one.unreconciled()).tables}
    )
