"""Train the forecast model as soon as there are observations, and again every month."""

import dagster as dg

from vkpipeline.assets.forecasts import MODEL_ASSET
from vkpipeline.assets.jobs import BACKFILL_TAG, METERS_JOB, PUBLISHING, TRAINING_JOB, asset_job
from vkpipeline.common.times import utc_now
from vkpipeline.pipeline.forecast.history import measured_span
from vkpipeline.pipeline.forecast.versions import usable_model
from vkpipeline.sensors.catch_up import UNFINISHED
from vkpipeline.sensors.schedules import utc_schedule
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse

# A first training that failed is retried once in each period of this many hours.
RETRY_HOURS = 6


def training_automation(home: Home) -> list[dg.SensorDefinition | dg.ScheduleDefinition]:
    """Return the Dagster sensor and schedule that train the forecast model: once data is loaded, and monthly.

    Returns [] if the settings call for no forecasts.
    """
    if not home.settings.sources.has_forecasts:
        return []
    description = "Fetch the station history, train the forecast model, and keep it if it scores better."
    job = asset_job(TRAINING_JOB, dg.AssetSelection.assets(MODEL_ASSET) | PUBLISHING, description=description)

    @dg.sensor(
        job=job,
        description="Trains the forecast model if there is none.",
        minimum_interval_seconds=60,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def first_training(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        current = Home(home.root)
        name = current.settings.forecast.model
        at_work = context.instance.get_runs(dg.RunsFilter(statuses=UNFINISHED))
        if any(run.job_name in (TRAINING_JOB, METERS_JOB) for run in at_work):
            return dg.SkipReason("A training, or a fit to the meters, is under way.")
        # A training and a backfill would slow each other, and leave the hourly cycle no slot.
        if any(BACKFILL_TAG in run.tags for run in at_work):
            return dg.SkipReason("The training waits for a backfill's run to end.")
        if not current.build_file.exists():
            return dg.SkipReason("Nothing is loaded yet.")
        if current.settings.sources.is_gridded:
            learnt = len(Warehouse(current).query("SELECT kind FROM forecast_corrections"))
            if learnt or not current.settings.generation.has_source:
                return dg.SkipReason("There is nothing more to learn before the monthly training.")
            return dg.RunRequest(f"area {utc_now():%Y-%m-%d}")
        if usable_model(Warehouse(current), name):
            return dg.SkipReason(f"The {name} model is ready.")
        if not measured_span(Warehouse(current)):
            return dg.SkipReason("No observations are loaded yet.")
        now = utc_now()
        return dg.RunRequest(f"{name} {now:%Y-%m-%d} {now.hour // RETRY_HOURS}")

    monthly = utc_schedule(
        name="monthly_training",
        description=description,
        job=job,
        cron_schedule="45 2 1 * *",
    )
    return [first_training, monthly]
