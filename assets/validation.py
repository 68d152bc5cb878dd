"""Measured generation, and the scores against it."""

import dagster as dg

from vkpipeline.assets.helpers import Context, Results, refresh, writes
from vkpipeline.assets.resource import WarehouseResource
from vkpipeline.assets.sources import reanalysis, station_exposure, turbines
from vkpipeline.pipeline.ingest.generation import WEEKS_FETCHED, refresh_generation
from vkpipeline.pipeline.validate.daily import refresh_validation
from vkpipeline.warehouse.tables.validation import (
    MEASURED_GENERATION,
    STATION_SCORES,
    VALIDATION_SCORES,
    VALIDATION_SERIES,
)

GROUP = "validation"


@dg.asset(**writes(MEASURED_GENERATION, group=GROUP, checks=[WEEKS_FETCHED]))
def measured_generation(context: Context, warehouse: WarehouseResource) -> Results:
    """Measured generation from the source under [generation]."""
    yield from refresh(context, warehouse, refresh_generation)


@dg.asset(
    deps=[measured_generation, turbines, station_exposure, reanalysis],
    **writes(VALIDATION_SCORES, VALIDATION_SERIES, STATION_SCORES, group=GROUP),
)
def validation_scores(context: Context, warehouse: WarehouseResource) -> Results:
    """Estimated power against measured generation, with a report."""
    yield from refresh(context, warehouse, refresh_validation)
