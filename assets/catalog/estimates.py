"""From observations to each turbine's power, by the hour."""

from vkpipeline.home import Home
from vkpipeline.pipeline import estimates
from vkpipeline.pipeline.inputs import is_gridded, weather_asset
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.warehouse.tables.estimates import HUB_WIND, TURBINE_POWER, TURBINE_WIND
from vkpipeline.warehouse.tables.weather import STATION_WIND


def steps(home: Home) -> list[HourlyStep]:
    weather = weather_asset(home)
    learnt = () if is_gridded(home) else ("station_exposure",)
    terrain = ("terrain_effects",) if home.settings.terrain.sites else ()
    measured = HourlyStep((STATION_WIND,), ("observations",), estimates.station_wind, rows_per_turbine_hour=0)
    return [
        *([] if is_gridded(home) else [measured]),
        HourlyStep((TURBINE_WIND,), (weather, "turbines", *learnt), estimates.turbine_wind),
        HourlyStep((HUB_WIND,), ("turbine_wind", weather, *terrain), estimates.hub_wind),
        HourlyStep((TURBINE_POWER,), ("hub_wind", weather), estimates.turbine_power),
    ]
