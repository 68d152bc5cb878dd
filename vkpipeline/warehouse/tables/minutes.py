"""The tables of simulated wind and power, minute by minute."""

from vkpipeline.warehouse.schema import DIRECTION, TURBINE_ID, Field, Table, speed

_TIME = Field("time", "TIMESTAMP", "Start of the minute that the row averages, UTC.", required=True)

MINUTE_WIND = Table(
    "minute_wind",
    "Simulated minutes at each turbine: realistic, but not what happened. Each hour averages to hub_wind "
    "and turbine_power. Kept for recent hours, and for chosen turbines for good.",
    (
        _TIME,
        TURBINE_ID,
        speed("Mean speed at hub height, before wakes"),
        DIRECTION,
        Field("power_kw", "FLOAT", "Mean power, kW.", required=True, limits=(0, 50_000)),
    ),
    time_column="time",
)

REGION_MINUTES = Table(
    "region_minutes",
    "Simulated power of the whole area: the sum of all turbines' minutes. Kept for good.",
    (_TIME, Field("power_mw", "DOUBLE", "Mean power, MW.", required=True, limits=(0, 10_000_000))),
    time_column="time",
)

TABLES = (MINUTE_WIND, REGION_MINUTES)
