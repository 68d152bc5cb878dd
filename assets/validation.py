"""The asset that scores the estimates against measured generation."""

import dagster as dg

from vkpipeline.assets.helpers import Context, Results, refresh, writes
from vkpipeline.assets.resource import WarehouseResource
from vkpipeline.assets.sources import measured_generation, model_wind, reanalysis, station_exposure, turbines
from vkpipeline.pipeline.validate.daily import refresh_validation
from vkpipeline.warehouse.tables.validation import (
    STATION_SCORES,
    VALIDATION_NOTES,
    VALIDATION_SCORES,
    VALIDATION_SERIES,
)

GROUP = "validation"


@dg.asset(
    deps=[measured_generation, turbines, station_exposure, reanalysis, model_wind],
    **writes(VALIDATION_SCORES, VALIDATION_SERIES, VALIDATION_NOTES, STATION_SCORES, group=GROUP),
)
def validation_scores(context: Context, warehouse: WarehouseResource) -> Results:
    """Score the estimated power against measured generation, and write a report."""
    yield from refresh(context, warehouse, refresh_validation)
