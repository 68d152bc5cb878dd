"""The sensor that fetches meter readings and fits the turbines' levels in the background."""

import dagster as dg

from vkpipeline.assets.jobs import BACKFILL_TAG, METERS_JOB, PUBLISHING, TRAINING_JOB, asset_job
from vkpipeline.assets.meters import METER_ASSETS
from vkpipeline.pipeline.meters.upkeep import check_key
from vkpipeline.sensors.catch_up import UNFINISHED
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse


def meter_sensors(home: Home) -> list[dg.SensorDefinition]:
    """Return the sensor `new_meter_readings` in a list, or [] if the home's settings name no meters."""
    if not home.settings.generation.meters:
        return []
    description = "Look for new meter readings once a week, and fit the turbines' levels to them."

    @dg.sensor(
        job=asset_job(
            METERS_JOB, dg.AssetSelection.assets(*METER_ASSETS) | PUBLISHING, description=description
        ),
        description=description,
        minimum_interval_seconds=120,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def new_meter_readings(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        warehouse = Warehouse(Home(home.root))
        if not warehouse.settings.generation.meters:
            return dg.SkipReason("The settings name no meters any more.")
        # One of the two slots stays free for the hourly cycle.
        at_work = context.instance.get_runs(dg.RunsFilter(statuses=UNFINISHED))
        if any(run.job_name in (TRAINING_JOB, METERS_JOB) or BACKFILL_TAG in run.tags for run in at_work):
            return dg.SkipReason("Other long work is under way.")
        if not home.published.exists():
            return dg.SkipReason("The first hours are not computed yet.")
        return dg.RunRequest(check_key(warehouse))

    return [new_meter_readings]
