"""Raw inputs. They are loaded against a ledger and need no partitions."""

from functools import partial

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
from vkpipeline.warehouse.tables.fitted import CALIBRATION
from vkpipeline.warehouse.tables.market import DAY_AHEAD, PRICES
from vkpipeline.warehouse.tables.validation import MEASURED_GENERATION
from vkpipeline.warehouse.tables.weather_model import MODEL_WIND


@dg.asset(**writes(*TABLES_OF["turbines"], group="sources"))
def turbines(context: Context, warehouse: WarehouseResource) -> Results:
    """Every turbine of the area that runs or once ran, with its power curve."""
    yield from refresh(context, warehouse, refresh_fleet, only_if_changed=is_routine(context))


@dg.asset(deps=[turbines], **writes(*TABLES_OF["stations"], group="sources"))
def stations(context: Context, warehouse: WarehouseResource) -> Results:
    """The stations near the turbines, with their position and sensor height by date."""
    yield from refresh(context, warehouse, refresh_stations)


@dg.asset(
    deps=[stations], **writes(*TABLES_OF["observations"], group="sources", checks=[FILES_READABLE, DELIVERED])
)
def observations(context: Context, warehouse: WarehouseResource) -> Results:
    """All loaded measurements as hourly values, also those before the home's start."""
    renew = scope_of(context) in (Scope.OUTDATED, Scope.FORCED)
    yield from refresh(context, warehouse, refresh_observations, renew=renew)


@dg.asset(
    deps=[turbines], **writes(*TABLES_OF["reanalysis"], group="sources", checks=[CDS_ANSWERS, DELIVERED])
)
def reanalysis(context: Context, warehouse: WarehouseResource) -> Results:
    """ERA5 or CERRA at the grid nodes around the turbines, as hour means."""
    # The hourly cycle does not wait out the CDS's queue, and a backfill needs no month after its window.
    is_cycle, window = context.job_name == HOURLY_JOB, tagged_window(context.run)
    until = window.end if window and not is_cycle else None
    yield from refresh(context, warehouse, refresh_reanalysis, until=until, wait=not is_cycle)


@dg.asset(deps=declared_deps("station_exposure"), **writes(*TABLES_OF["station_exposure"], group="sources"))
def station_exposure(context: Context, warehouse: WarehouseResource) -> Results:
    """How sheltered each station is, learnt for each month from the year before it."""
    renewed = None if scope_of(context) is Scope.NEWS else tagged_window(context.run)
    yield from refresh(context, warehouse, refresh_exposure, renewed)


@dg.asset(
    deps=[turbines, stations],
    **writes(*TABLES_OF["model_wind"], group="sources", checks=[DELIVERED]),
)
def model_wind(context: Context, warehouse: WarehouseResource) -> Results:
    """Every run of the weather model. If it is late or down, the forecasts use what is stored."""
    yield from refresh(context, warehouse, tolerantly, MODEL_WIND.name, refresh_weather_model)


@dg.asset(**writes(*TABLES_OF["measured_generation"], group="sources", checks=[WEEKS_FETCHED, DELIVERED]))
def measured_generation(context: Context, warehouse: WarehouseResource) -> Results:
    """Measured generation from the source under [generation]. The hourly cycle goes on without it."""
    if is_routine(context):
        yield from refresh(
            context,
            warehouse,
            tolerantly,
            MEASURED_GENERATION.name,
            partial(refresh_generation, routine=True),
        )
    else:
        yield from refresh(context, warehouse, refresh_generation)


@dg.asset(**writes(*TABLES_OF["day_ahead"], group="sources", checks=[DELIVERED]))
def day_ahead(context: Context, warehouse: WarehouseResource) -> Results:
    """Someone else's forecast of the measured generation, such as the grid operators'."""
    yield from refresh(context, warehouse, tolerantly, DAY_AHEAD.name, refresh_day_ahead)


@dg.asset(**writes(*TABLES_OF["prices"], group="sources", checks=[DELIVERED]))
def prices(context: Context, warehouse: WarehouseResource) -> Results:
    """The day-ahead price. Below zero, some turbines switch off."""
    yield from refresh(context, warehouse, tolerantly, PRICES.name, refresh_prices)


@dg.asset(deps=[turbines], **writes(*TABLES_OF["terrain_effects"], group="sources"))
def terrain_effects(context: Context, warehouse: WarehouseResource) -> Results:
    """What the hills of each terrain site do to the wind at its hubs, by direction."""
    # The flow solver is slow to import.
    from vkpipeline.pipeline.ingest.terrain import refresh_terrain

    yield from refresh(context, warehouse, refresh_terrain)


@dg.asset(
    deps=[measured_generation, prices, turbines, station_exposure, reanalysis, model_wind, terrain_effects],
    **writes(*TABLES_OF["calibration"], group="sources", checks=[DELIVERED]),
)
def calibration(context: Context, warehouse: WarehouseResource) -> Results:
    """The fit to the measured generation: at once, and again each month if the new one scores better."""
    yield from refresh(context, warehouse, tolerantly, CALIBRATION.name, keep_calibrated)
