"""The daily validation."""

from typing import Any

import dagster as dg

from assets.catalog.validation import GROUP
from assets.jobs import PUBLISHING, VALIDATION_JOB
from vkpipeline.home import Home


def automation(home: Home, jobs: dict[str, Any]) -> list[dg.ScheduleDefinition]:
    if not home.settings.generation.has_source:
        return []
    description = "Read the measured generation, score the estimates against it and publish."
    selection = dg.AssetSelection.groups(GROUP) | PUBLISHING
    daily = dg.ScheduleDefinition(
        name="daily_validation",
        description=description,
        job=dg.define_asset_job(VALIDATION_JOB, selection, description=description),
        cron_schedule="5 6 * * *",
        execution_timezone="UTC",
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    return [daily]
