"""Raw inputs. They are loaded against a ledger and need no partitions."""

import dagster as dg

from assets.factories import table_asset
from assets.jobs import is_routine, scope_of
from assets.partitions import tagged_window
from vkpipeline.home import Home
from vkpipeline.pipeline.exposure import refresh_exposure
from vkpipeline.pipeline.fleet import refresh_fleet
from vkpipeline.pipeline.gaps import Scope
from vkpipeline.pipeline.inputs import is_gridded
from vkpipeline.pipeline.observations import FILES_READABLE, refresh_observations
from vkpipeline.pipeline.stations import refresh_stations
from vkpipeline.times import Window
from vkpipeline.warehouse.tables.fitted import STATION_EXPOSURE
from vkpipeline.warehouse.tables.fleet import POWER_CURVES, REJECTED_TURBINES, TURBINES
from vkpipeline.warehouse.tables.weather import OBSERVATIONS, STATION_PERIODS, STATIONS

RENEWING = (Scope.OUTDATED, Scope.FORCED)


def assets(home: Home) -> list[dg.AssetsDefinition]:
    turbines = table_asset(
        home,
        (TURBINES, REJECTED_TURBINES, POWER_CURVES),
        lambda home, context: refresh_fleet(home, only_if_changed=is_routine(context)),
        group_name="sources",
    )
    if is_gridded(home):
        return [turbines]
    stations = table_asset(
        home,
        (STATIONS, STATION_PERIODS),
        lambda home, _: refresh_stations(home),
        deps=["turbines"],
        group_name="sources",
    )
    observations = table_asset(
        home,
        (OBSERVATIONS,),
        lambda home, context: refresh_observations(home, renew=scope_of(context) in RENEWING),
        checks=[FILES_READABLE],
        deps=["stations"],
        group_name="sources",
    )
    exposure = table_asset(
        home,
        (STATION_EXPOSURE,),
        lambda home, context: refresh_exposure(home, _renewed(context)),
        deps=["observations", *(["reanalysis"] if home.settings.sources.has_reanalysis else [])],
        group_name="sources",
    )
    return [turbines, stations, observations, exposure]


def _renewed(context: dg.AssetExecutionContext) -> Window | None:
    """The hours to which the user is applying the present method."""
    return None if scope_of(context) is Scope.NEWS else tagged_window(context)
