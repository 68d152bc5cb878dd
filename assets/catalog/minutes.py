"""Simulated wind and power at each turbine, minute by minute."""

from vkpipeline.home import Home
from vkpipeline.pipeline.minutes import minute_wind, minutes_retention
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.warehouse.tables.minutes import MINUTE_WIND, REGION_MINUTES


def steps(home: Home) -> list[HourlyStep]:
    return [
        HourlyStep(
            (MINUTE_WIND, REGION_MINUTES),
            ("hub_wind",),
            minute_wind,
            group="minutes",
            rows_per_turbine_hour=60,
            retention=minutes_retention,
            extra=True,
        )
    ]
