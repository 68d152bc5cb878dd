"""The assets for the studies in vkpipeline.toml and for the wind index.

The studies run only on request. The wind index is first filled on request, and then extended daily.
"""

import dagster as dg

from vkpipeline.assets.helpers import Context, Results, refresh, writes
from vkpipeline.assets.resource import WarehouseResource
from vkpipeline.assets.sources import reanalysis, station_exposure, turbines
from vkpipeline.studies.climate.wind_index import renew_wind_index
from vkpipeline.studies.plant.store import refresh_studies
from vkpipeline.warehouse.tables.fitted import WIND_INDEX
from vkpipeline.warehouse.tables.studies import STUDY_TABLES

SOURCES = [turbines, station_exposure, reanalysis]


@dg.asset(deps=SOURCES, **writes(STUDY_TABLES["profile"], group="studies"))
def profile_study(context: Context, warehouse: WarehouseResource) -> Results:
    """Simulate turbulent wind and power, second by second, for each study under [studies.profile]."""
    yield from refresh(context, warehouse, refresh_studies, "profile")


@dg.asset(deps=SOURCES, **writes(STUDY_TABLES["storage"], group="studies"))
def storage_study(context: Context, warehouse: WarehouseResource) -> Results:
    """Simulate a turbine with a battery, and size the battery, for each study under [studies.storage]."""
    yield from refresh(context, warehouse, refresh_studies, "storage")


@dg.asset(deps=SOURCES, **writes(STUDY_TABLES["hydrogen"], group="studies"))
def hydrogen_study(context: Context, warehouse: WarehouseResource) -> Results:
    """Simulate an electrolyser's hydrogen yield from a turbine, for each study under [studies.hydrogen]."""
    yield from refresh(context, warehouse, refresh_studies, "hydrogen")


@dg.asset(deps=SOURCES, **writes(WIND_INDEX, group="studies"))
def wind_index(context: Context, warehouse: WarehouseResource) -> Results:
    """Extend the wind index, which compares each day's wind energy with that of earlier years.

    It stays empty until `vkpipeline wind-index` has been run.
    """
    yield from refresh(context, warehouse, renew_wind_index)
