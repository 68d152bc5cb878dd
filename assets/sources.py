"""The assets that load raw inputs, and those that fit parameters to them.

They need no partitions, because a ledger of loaded files (`source_files`) tells what is new.
"""

from functools import partial
from typing import Any

import dagster as dg

from vkpipeline.assets.dependencies import TABLES_OF, declared_deps
from vkpipeline.assets.helpers import Context, Results, refresh, writes
from vkpipeline.assets.jobs import HOURLY_JOB, is_routine, scope_of
from vkpipeline.assets.partitions import tagged_window
from vkpipeline.assets.resource import WarehouseResource
from vkpipeline.pipeline.gaps import Scope
from vkpipeline.pipeline.ingest.exposure import refresh_exposure
from vkpipeline.pipeline.ingest.fleet import refresh_fleet
from vkpipeline.pipeline.ingest.generation import WEEKS_FETCHED, refresh_generation
from vkpipeline.pipeline.ingest.market import refresh_day_ahead, refresh_prices
from vkpipeline.pipeline.ingest.observations import FILES_READABLE, refresh_observations
from vkpipeline.pipeline.ingest.optional import DELIVERED, tolerantly
from vkpipeline.pipeline.ingest.reanalysis import CDS_ANSWERS, refresh_reanalysis
from vkpipeline.pipeline.ingest.stations import refresh_stations
from vkpipeline.pipeline.ingest.weather_model import refresh_weather_model
from vkpipeline.pipeline.validate.self_calibration import keep_calibrated
from vkpipeline.warehouse.schema import Check
from vkpipeline.warehouse.tables.fitted import CALIBRATION
from vkpipeline.warehouse.tables.market import DAY_AHEAD, PRICES
from vkpipeline.warehouse.tables.validation import MEASURED_GENERATION
from vkpipeline.warehouse.tables.weather_model import MODEL_WIND


def _source(name: str, *checks: Check) -> dict[str, Any]:
    """Return the `dagster.asset` options (name, group, columns, checks) of the data-loading asset `name`.

    It declares `checks` in addition to those of the tables that it writes.
    """
    return writes(*TABLES_OF[name], group="sources", checks=checks)


@dg.asset(**_source("turbines"))
def turbines(context: Context, warehouse: WarehouseResource) -> Results:
    """Load every turbine of the area that runs or once ran, with its power curve."""
    yield from refresh(context, warehouse, refresh_fleet, only_if_changed=is_routine(context))


@dg.asset(deps=[turbines], **_source("stations"))
def stations(context: Context, warehouse: WarehouseResource) -> Results:
    """Load the weather stations near the turbines, with their position and sensor height by date."""
    yield from refresh(context, warehouse, refresh_stations)


@dg.asset(deps=[stations], **_source("observations", FILES_READABLE, DELIVERED))
def observations(context: Context, warehouse: WarehouseResource) -> Results:
    """Load the stations' measurements as hourly values, including those before the home's start."""
    renew = scope_of(context) in (Scope.OUTDATED, Scope.FORCED)
    yield from refresh(context, warehouse, refresh_observations, renew=renew)


@dg.asset(deps=[turbines], **_source("reanalysis", CDS_ANSWERS, DELIVERED))
def reanalysis(context: Context, warehouse: WarehouseResource) -> Results:
    """Load ERA5 or CERRA at the grid nodes around the turbines, as hour means."""
    # The hourly cycle does not wait in the CDS's download queue. A backfill needs no month after its window.
    is_cycle, window = context.job_name == HOURLY_JOB, tagged_window(context.run)
    until = window.end if window and not is_cycle else None
    yield from refresh(context, warehouse, refresh_reanalysis, until=until, wait=not is_cycle)


@dg.asset(deps=declared_deps("station_exposure"), **_source("station_exposure"))
def station_exposure(context: Context, warehouse: WarehouseResource) -> Results:
    """Estimate how sheltered each station is, for each month from the year of data before it."""
    renewed = None if scope_of(context) is Scope.NEWS else tagged_window(context.run)
    yield from refresh(context, warehouse, refresh_exposure, renewed)


@dg.asset(deps=[turbines, stations], **_source("model_wind", DELIVERED))
def model_wind(context: Context, warehouse: WarehouseResource) -> Results:
    """Load new runs of the weather model. If its source is late or down, the forecasts use stored runs."""
    yield from refresh(context, warehouse, tolerantly, MODEL_WIND.name, refresh_weather_model)


@dg.asset(**_source("measured_generation", WEEKS_FETCHED, DELIVERED))
def measured_generation(context: Context, warehouse: WarehouseResource) -> Results:
    """Load measured generation from the source under [generation]. An outage does not stop the cycle."""
    if is_routine(context):
        fetch = partial(refresh_generation, routine=True)
        yield from refresh(context, warehouse, tolerantly, MEASURED_GENERATION.name, fetch)
    else:
        yield from refresh(context, warehouse, refresh_generation)


@dg.asset(**_source("day_ahead", DELIVERED))
def day_ahead(context: Context, warehouse: WarehouseResource) -> Results:
    """Load a third party's day-ahead forecast of the measured generation, such as the grid operators'."""
    yield from refresh(context, warehouse, tolerantly, DAY_AHEAD.name, refresh_day_ahead)


@dg.asset(**_source("prices", DELIVERED))
def prices(context: Context, warehouse: WarehouseResource) -> Results:
    """Load the day-ahead electricity price. When it is negative, some turbines switch off."""
    yield from refresh(context, warehouse, tolerantly, PRICES.name, refresh_prices)


@dg.asset(deps=[turbines], **_source("terrain_effects"))
def terrain_effects(context: Context, warehouse: WarehouseResource) -> Results:
    """Compute how hills speed up and turn the wind at the hubs, by direction, at each [terrain] site."""
    # The flow solver is slow to import.
    from vkpipeline.pipeline.ingest.terrain import refresh_terrain

    yield from refresh(context, warehouse, refresh_terrain)


@dg.asset(
    deps=[measured_generation, prices, turbines, station_exposure, reanalysis, model_wind, terrain_effects],
    **_source("calibration", DELIVERED),
)
def calibration(context: Context, warehouse: WarehouseResource) -> Results:
    """Fit the parameters of the wind-to-power estimate to the measured generation.

    The first fit is made as soon as there is enough data. It is repeated each month, and the new fit is used
    if its RMSE on held-out weeks is lower.
    """
    yield from refresh(context, warehouse, tolerantly, CALIBRATION.name, keep_calibrated)
