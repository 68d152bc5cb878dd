"""The schedule that scores the estimates against measured generation each day."""

import dagster as dg

from vkpipeline.assets.jobs import PUBLISHING, VALIDATION_JOB, asset_job
from vkpipeline.assets.validation import GROUP
from vkpipeline.sensors.schedules import utc_schedule
from vkpipeline.settings.home import Home


def validation_schedules(home: Home) -> list[dg.ScheduleDefinition]:
    """Return a list with the Dagster schedule that scores the estimates against measured generation daily.

    Returns [] if the settings name no source of measured generation.
    """
    if not home.settings.generation.has_source:
        return []
    description = "Read the measured generation, score the estimates against it and publish."
    selection = dg.AssetSelection.groups(GROUP) | dg.AssetSelection.assets("measured_generation") | PUBLISHING
    daily = utc_schedule(
        name="daily_validation",
        description=description,
        job=asset_job(VALIDATION_JOB, selection, description=description),
        cron_schedule="5 6 * * *",
    )
    return [daily]
