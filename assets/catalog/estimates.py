"""From observations to each turbine's power, by the hour."""

from vkpipeline.home import Home
from vkpipeline.pipeline import estimates
from vkpipeline.pipeline.inputs import chain_method
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.warehouse.tables.estimates import HUB_WIND, TURBINE_POWER, TURBINE_WIND
from vkpipeline.warehouse.tables.weather import STATION_WIND


def steps(home: Home) -> list[HourlyStep]:
    return [
        HourlyStep(
            (STATION_WIND,), ("observations",), estimates.station_wind, chain_method, rows_per_turbine_hour=0
        ),
        HourlyStep((TURBINE_WIND,), ("station_wind", "turbines"), estimates.turbine_wind, chain_method),
        HourlyStep((HUB_WIND,), ("turbine_wind", "station_wind"), estimates.hub_wind, chain_method),
        HourlyStep((TURBINE_POWER,), ("hub_wind", "station_wind"), estimates.turbine_power, chain_method),
    ]
