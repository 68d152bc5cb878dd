"""Simulated wind and power at each turbine, minute by minute."""

from assets.jobs import was_asked_for
from vkpipeline.home import Home
from vkpipeline.pipeline import retention
from vkpipeline.pipeline.minutes import drop_old_minutes, minute_wind, minutes_method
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
    if was_asked_for():
        retention.spare(home, MINUTE_WIND)
    else:
        drop_old_minutes(home)
