"""List the hourly steps, and select the ones that a home runs."""

from vkpipeline.pipeline.estimate import hours, minutes
from vkpipeline.pipeline.forecast import issues
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.settings.home import Home

# In dependency order: each step comes after the steps whose tables it reads.
ALL_STEPS = (
    hours.STATION_STEP,
    hours.REANALYSIS_STEP,
    hours.GROUND_STEP,
    hours.HUB_STEP,
    hours.POWER_STEP,
    issues.STATION_STEP,
    issues.POWER_STEP,
    minutes.MINUTE_STEP,
)


def hourly_steps(home: Home) -> list[HourlyStep]:
    """Return the steps that apply to the home's configured sources, in dependency order."""
    sources = home.settings.sources
    applies = {
        "station_wind": not sources.is_gridded,
        "station_forecast": not sources.is_gridded,
        "reanalysis_wind": sources.has_reanalysis,
        "power_forecast": sources.has_forecasts,
    }
    return [step for step in ALL_STEPS if applies.get(step.name, True)]
