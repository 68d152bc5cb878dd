"""The job and the schedule that deliver tomorrow's forecast as a file."""

from datetime import date, timedelta

import dagster as dg

from vkpipeline.assets.jobs import DELIVERY_JOB
from vkpipeline.assets.resource import WarehouseResource, reported
from vkpipeline.common.times import local_day, to_utc, utc_now
from vkpipeline.sensors.schedules import ON
from vkpipeline.settings.home import Home
from vkpipeline.studies.forecast.delivery import deliver, due_day
from vkpipeline.warehouse.files.build import Warehouse

# The run tag with the local day to deliver, so that a run that waits past midnight still delivers that one.
DAY_TAG = "vkpipeline/day"


@dg.op
def deliver_forecast(context: dg.OpExecutionContext, warehouse: WarehouseResource) -> None:
    """Write tomorrow's forecast to the folder under [delivery], unless that is done."""
    with reported(context):
        tomorrow = local_day(utc_now(), warehouse.home.settings.timezone) + timedelta(days=1)
        deliver(warehouse.open(), date.fromisoformat(context.run.tags.get(DAY_TAG, tomorrow.isoformat())))


# The priority puts it before backfills in the queue.
@dg.job(name=DELIVERY_JOB, executor_def=dg.in_process_executor, run_tags={"dagster/priority": "1"})
def delivery_job() -> None:
    """Write tomorrow's forecast to the folder under [delivery]. A delivered file is never rewritten."""
    deliver_forecast()


def delivery_schedules(home: Home) -> list[dg.ScheduleDefinition]:
    """Return a list with the schedule of the daily delivery, or [] if the settings name no folder."""
    if not home.settings.delivery.folder:
        return []
    at = home.settings.delivery.local_time

    @dg.schedule(
        job=delivery_job,
        description="Delivers tomorrow's forecast. If that fails, it tries again each hour until midnight.",
        cron_schedule=f"{at.minute} {','.join(map(str, range(at.hour, 24)))} * * *",
        execution_timezone=home.settings.timezone,
        default_status=ON,
    )
    def daily_delivery(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        day = due_day(Warehouse(Home(home.root)), to_utc(context.scheduled_execution_time))
        return dg.RunRequest(tags={DAY_TAG: day.isoformat()}) if day else dg.SkipReason("Nothing is due.")

    return [daily_delivery]
