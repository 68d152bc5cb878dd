"""The hourly cycle and the weekly registry refresh."""

from typing import Any

import dagster as dg

from vkpipeline.assets.jobs import HOURLY_JOB, REGISTRY_JOB, SCOPE_TAG
from vkpipeline.assets.partitions import KEY_FORMAT
from vkpipeline.common.times import HOUR, floor_hour, to_utc
from vkpipeline.pipeline.gaps import Scope
from vkpipeline.settings.home import Home

HOURLY_SCHEDULE = "hourly"
ON = dg.DefaultScheduleStatus.RUNNING
# On the request and not on the job, whose backfills must not pass the cycle in the queue.
CYCLE_TAGS = {"dagster/priority": "1", SCOPE_TAG: Scope.NEWS.value}


def cycle_schedules(home: Home, jobs: dict[str, Any]) -> list[dg.ScheduleDefinition]:
    @dg.schedule(
        name=HOURLY_SCHEDULE,
        job=jobs[HOURLY_JOB],
        description="Fetches what is new, computes the last full hour with its forecast, and publishes.",
        cron_schedule=f"{home.settings.schedule_minute} * * * *",
        execution_timezone="UTC",
        default_status=ON,
    )
    def hourly(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        hour = floor_hour(to_utc(context.scheduled_execution_time)) - HOUR
        if hour < home.settings.start:
            return dg.SkipReason("The home's start has not come yet.")
        return dg.RunRequest(partition_key=hour.strftime(KEY_FORMAT), tags=CYCLE_TAGS)

    weekly = dg.ScheduleDefinition(
        name="weekly_registry",
        description="Reads the registry again, as often as the agency permits.",
        job=jobs[REGISTRY_JOB],
        cron_schedule="10 9 * * 1",
        execution_timezone="UTC",
        default_status=ON,
    )
    return [hourly, weekly]
