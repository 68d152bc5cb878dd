"""The schedules of the hourly cycle and of the weekly refresh of the turbine registry."""

from functools import partial
from typing import Any

import dagster as dg

from vkpipeline.assets.jobs import HOURLY_JOB, REGISTRY_JOB, SCOPE_TAG
from vkpipeline.assets.partitions import KEY_FORMAT
from vkpipeline.common.times import HOUR, floor_hour, to_utc
from vkpipeline.pipeline.gaps import Scope
from vkpipeline.settings.home import Home

HOURLY_SCHEDULE = "hourly"
ON = dg.DefaultScheduleStatus.RUNNING
# The priority is set on each scheduled run and not on the job, so that backfills of the same job do not
# overtake the hourly cycle in the queue.
CYCLE_TAGS = {"dagster/priority": "1", SCOPE_TAG: Scope.NEWS.value}

# Defines a schedule whose cron times are in UTC, and that is switched on from the start.
utc_schedule = partial(dg.ScheduleDefinition, execution_timezone="UTC", default_status=ON)


def cycle_schedules(home: Home, jobs: dict[str, Any]) -> list[dg.ScheduleDefinition]:
    """Return two Dagster schedules: the hourly pipeline run, and the weekly reload of the turbine registry.

    `jobs` holds the jobs that they start, by name.
    """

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

    weekly = utc_schedule(
        name="weekly_registry",
        description="Reloads the turbine registry once a week, which is as often as its publisher permits.",
        job=jobs[REGISTRY_JOB],
        cron_schedule="10 9 * * 1",
    )
    return [hourly, weekly]
