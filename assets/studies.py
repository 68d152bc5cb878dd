"""The studies that vkpipeline.toml names. They run on request only. So does the first wind index."""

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
    """Turbulent wind and power of each study under [studies.profile], second by second."""
    yield from refresh(context, warehouse, refresh_studies, "profile")


@dg.asset(deps=SOURCES, **writes(STUDY_TABLES["storage"], group="studies"))
def storage_study(context: Context, warehouse: WarehouseResource) -> Results:
    """The battery that each study under [studies.storage] needs."""
    yield from refresh(context, warehouse, refresh_studies, "storage")


@dg.asset(deps=SOURCES, **writes(STUDY_TABLES["hydrogen"], group="studies"))
def hydrogen_study(context: Context, warehouse: WarehouseResource) -> Results:
    """The hydrogen that each study under [studies.hydrogen] yields."""
    yield from refresh(context, warehouse, refresh_studies, "hydrogen")


@dg.asset(deps=SOURCES, **writes(WIND_INDEX, group="studies"))
def wind_index(context: Context, warehouse: WarehouseResource) -> Results:
    """Each day's wind against earlier years. It stays empty until `vkpipeline wind-index` has been run."""
    yield from refresh(context, warehouse, renew_wind_index)
