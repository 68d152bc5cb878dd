"""Simulated wind and power at each turbine, minute by minute."""

import dagster as dg

from assets.jobs import CATCH_UP_JOB, HOURLY_JOB
from vkpipeline.home import Home
from vkpipeline.pipeline.minutes import minute_wind, minutes_method
from vkpipeline.pipeline.minutes_retention import drop_old_minutes, spare_minutes
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.warehouse.tables.minutes import MINUTE_WIND, REGION_MINUTES


def steps(home: Home) -> list[HourlyStep]:
    return [
        HourlyStep(
            (MINUTE_WIND, REGION_MINUTES),
            ("hub_wind",),
            minute_wind,
            minutes_method,
            group="minutes",
            rows_per_turbine_hour=60,
            finish=_retain,
            extra=True,
        )
    ]


def _retain(home: Home) -> None:
    """Only the hourly cycle drops minutes. In any other job, someone has asked for them."""
    try:
        asked = dg.AssetExecutionContext.get().job_name not in (HOURLY_JOB, CATCH_UP_JOB)
    except dg.DagsterInvariantViolationError:
        asked = False
    (spare_minutes if asked else drop_old_minutes)(home)
