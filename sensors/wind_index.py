"""The schedule that keeps the wind index up to date, once `vkpipeline wind-index` has filled it."""

import dagster as dg

from vkpipeline.assets.jobs import PUBLISHING, WIND_INDEX_JOB
from vkpipeline.sensors.schedules import utc_schedule
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse


def wind_index_schedule(home: Home) -> dg.ScheduleDefinition:
    """Return the Dagster schedule that adds new days to the wind index (wind energy relative to past years).

    It runs daily, and skips its ticks until `vkpipeline wind-index` has first filled the index.
    """
    description = "Add the newest days to the wind index, if `vkpipeline wind-index` has filled it."
    selection = dg.AssetSelection.assets("wind_index") | PUBLISHING
    return utc_schedule(
        name="daily_wind_index",
        description=description,
        job=dg.define_asset_job(WIND_INDEX_JOB, selection, description=description),
        cron_schedule="5 4 * * *",
        should_execute=lambda _: len(Warehouse(Home(home.root)).query("FROM wind_index LIMIT 1")) > 0,
    )
