"""The studies that vkpipeline.toml names. They run on request only."""

import dagster as dg

from vkpipeline.assets.helpers import Context, Results, refresh, writes
from vkpipeline.assets.resource import WarehouseResource
from vkpipeline.assets.sources import reanalysis, station_exposure, turbines
from vkpipeline.studies.plant.store import refresh_studies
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
