"""The hourly steps that a home has."""

from vkpipeline.pipeline.estimate import hours, minutes
from vkpipeline.pipeline.forecast import issues
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.settings.home import Home


def hourly_steps(home: Home) -> list[HourlyStep]:
    """Each step after those that it reads."""
    sources = home.settings.sources
    return [
        *([] if sources.is_gridded else [hours.STATION_STEP]),
        *([hours.REANALYSIS_STEP] if sources.has_reanalysis else []),
        hours.GROUND_STEP,
        hours.HUB_STEP,
        hours.POWER_STEP,
        *([] if sources.is_gridded else [issues.STATION_STEP]),
        *([issues.POWER_STEP] if sources.has_forecasts else []),
        minutes.MINUTE_STEP,
    ]
