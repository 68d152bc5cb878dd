"""Measured generation and the scores against it, for a home that names a source under [generation]."""

import dagster as dg

from assets.factories import table_asset
from vkpipeline.home import Home
from vkpipeline.pipeline.generation import WEEKS_FETCHED, refresh_generation
from vkpipeline.pipeline.validation import refresh_validation
from vkpipeline.warehouse.tables.validation import (
    MEASURED_GENERATION,
    STATION_SCORES,
    VALIDATION_SCORES,
    VALIDATION_SERIES,
)

GROUP = "validation"


def assets(home: Home) -> list[dg.AssetsDefinition]:
    if not home.settings.generation.has_source:
        return []
    measured = table_asset(
        home,
        (MEASURED_GENERATION,),
        lambda home, _: refresh_generation(home),
        checks=[WEEKS_FETCHED] if home.settings.generation.smard_region else [],
        group_name=GROUP,
    )
    weather = "station_exposure" if home.settings.sources.weather == "stations" else "reanalysis"
    scores = table_asset(
        home,
        (VALIDATION_SCORES, VALIDATION_SERIES, STATION_SCORES),
        lambda home, _: refresh_validation(home),
        deps=[MEASURED_GENERATION.name, "turbines", weather],
        group_name=GROUP,
    )
    return [measured, scores]
