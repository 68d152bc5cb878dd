"""The tables of the day-ahead generation forecast and of the electricity price."""

from vkpipeline.warehouse.schema import HOUR, Field, Table

DAY_AHEAD = Table(
    "day_ahead",
    "Someone else's forecast of the measured generation, such as the grid operators'.",
    (
        HOUR,
        Field("issued_at", "TIMESTAMP", "When the value was known, UTC.", required=True),
        Field("power_mw", "DOUBLE", "Forecast mean power, MW.", required=True),
    ),
)

PRICES = Table(
    "prices",
    "The day-ahead price of electricity.",
    (HOUR, Field("price_eur_mwh", "DOUBLE", "Mean price in the hour, EUR/MWh.", required=True)),
    time_column="hour",
)

TABLES = (DAY_AHEAD, PRICES)
