"""The assets that load each turbine's metered energy and fit its level. The hourly cycle never runs them."""

import dagster as dg

from vkpipeline.assets import sources
from vkpipeline.assets.dependencies import TABLES_OF
from vkpipeline.assets.helpers import Context, Results, refresh, writes
from vkpipeline.assets.resource import WarehouseResource
from vkpipeline.pipeline.ingest.optional import DELIVERED, tolerantly
from vkpipeline.pipeline.meters.upkeep import keep_levelled, refresh_readings

GROUP = "meters"
METER_ASSETS = ("meter_readings", "turbine_levels")


@dg.asset(deps=[sources.turbines], **writes(*TABLES_OF["meter_readings"], group=GROUP, checks=[DELIVERED]))
def meter_readings(context: Context, warehouse: WarehouseResource) -> Results:
    """Load the turbines' metered months and years, from the EEG settlement or from your file."""
    yield from refresh(context, warehouse, tolerantly, "meter_readings", refresh_readings)


@dg.asset(
    deps=[meter_readings, sources.calibration],
    **writes(*TABLES_OF["turbine_levels"], group=GROUP, checks=[DELIVERED]),
)
def turbine_levels(context: Context, warehouse: WarehouseResource) -> Results:
    """If readings are new, load the weather of their years, and fit each turbine's speed to its meter."""
    yield from refresh(context, warehouse, tolerantly, "turbine_levels", keep_levelled)
