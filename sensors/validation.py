"""The daily validation."""

import dagster as dg

from vkpipeline.assets.jobs import PUBLISHING, VALIDATION_JOB, asset_job
from vkpipeline.assets.validation import GROUP
from vkpipeline.settings.home import Home


def validation_schedules(home: Home) -> list[dg.ScheduleDefinition]:
    if not home.settings.generation.has_source:
        return []
    description = "Read the measured generation, score the estimates against it and publish."
    selection = dg.AssetSelection.groups(GROUP) | dg.AssetSelection.assets("measured_generation") | PUBLISHING
    daily = dg.ScheduleDefinition(
        name="daily_validation",
        description=description,
        job=asset_job(VALIDATION_JOB, selection, description=description),
        cron_schedule="5 6 * * *",
        execution_timezone="UTC",
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    return [daily]
