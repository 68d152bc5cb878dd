"""Raw inputs. They are loaded against a ledger and need no partitions."""

import dagster as dg

from vkpipeline.assets.helpers import Context, Results, refresh, writes
from vkpipeline.assets.jobs import HOURLY_JOB, is_routine, scope_of
from vkpipeline.assets.partitions import tagged_window
from vkpipeline.assets.resource import WarehouseResource
from vkpipeline.pipeline.gaps import Scope
from vkpipeline.pipeline.ingest.exposure import refresh_exposure
from vkpipeline.pipeline.ingest.fleet import refresh_fleet
from vkpipeline.pipeline.ingest.observations import FILES_READABLE, refresh_observations
from vkpipeline.pipeline.ingest.reanalysis import CDS_ANSWERS, refresh_reanalysis
from vkpipeline.pipeline.ingest.stations import refresh_stations
from vkpipeline.warehouse.tables.fitted import STATION_EXPOSURE
from vkpipeline.warehouse.tables.fleet import POWER_CURVES, REJECTED_TURBINES, TURBINES
from vkpipeline.warehouse.tables.reanalysis import REANALYSIS, REANALYSIS_NODES
from vkpipeline.warehouse.tables.terrain import LIDAR_HUB_WIND, TERRAIN_EFFECTS
from vkpipeline.warehouse.tables.weather import OBSERVATIONS, STATION_PERIODS, STATIONS


@dg.asset(**writes(TURBINES, REJECTED_TURBINES, POWER_CURVES, group="sources"))
def turbines(context: Context, warehouse: WarehouseResource) -> Results:
    """Every turbine of the area that runs or once ran, with its power curve."""
    yield from refresh(context, warehouse, refresh_fleet, only_if_changed=is_routine(context))


@dg.asset(deps=[turbines], **writes(STATIONS, STATION_PERIODS, group="sources"))
def stations(context: Context, warehouse: WarehouseResource) -> Results:
    """The stations near the turbines, with their position and sensor height by date."""
    yield from refresh(context, warehouse, refresh_stations)


@dg.asset(deps=[stations], **writes(OBSERVATIONS, group="sources", checks=[FILES_READABLE]))
def observations(context: Context, warehouse: WarehouseResource) -> Results:
    """All loaded measurements as hourly values, also those before the home's start."""
    renew = scope_of(context) in (Scope.OUTDATED, Scope.FORCED)
    yield from refresh(context, warehouse, refresh_observations, renew=renew)


@dg.asset(deps=[turbines], **writes(REANALYSIS, REANALYSIS_NODES, group="sources", checks=[CDS_ANSWERS]))
def reanalysis(context: Context, warehouse: WarehouseResource) -> Results:
    """ERA5 or CERRA at the grid nodes around the turbines, as hour means."""
    # The hourly cycle does not wait out the CDS's queue, and a backfill needs no month after its window.
    is_cycle, window = context.job_name == HOURLY_JOB, tagged_window(context)
    until = window.end if window and not is_cycle else None
    yield from refresh(context, warehouse, refresh_reanalysis, until=until, wait=not is_cycle)


@dg.asset(deps=[observations, reanalysis], **writes(STATION_EXPOSURE, group="sources"))
def station_exposure(context: Context, warehouse: WarehouseResource) -> Results:
    """How sheltered each station is, learnt for each month from the year before it."""
    renewed = None if scope_of(context) is Scope.NEWS else tagged_window(context)
    yield from refresh(context, warehouse, refresh_exposure, renewed)


@dg.asset(deps=[turbines], **writes(TERRAIN_EFFECTS, LIDAR_HUB_WIND, group="sources"))
def terrain_effects(context: Context, warehouse: WarehouseResource) -> Results:
    """What the hills of each terrain site do to the wind at its hubs, by direction."""
    # The flow solver is slow to import.
    from vkpipeline.pipeline.ingest.terrain import refresh_terrain

    yield from refresh(context, warehouse, refresh_terrain)
