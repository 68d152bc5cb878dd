"""The definitions of the tables that Python writes, with one module per topic."""

from functools import cache

from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.tables import (
    bookkeeping,
    estimates,
    fitted,
    fleet,
    forecast,
    market,
    meters,
    minutes,
    reanalysis,
    studies,
    terrain,
    validation,
    weather,
    weather_model,
)

_TOPICS = (
    bookkeeping,
    estimates,
    fitted,
    fleet,
    forecast,
    minutes,
    reanalysis,
    studies,
    terrain,
    validation,
    weather,
    market,
    weather_model,
    meters,
)


@cache
def all_tables() -> dict[str, Table]:
    """Return every table that Python writes, by name. The SQL models are not included."""
    return {table.name: table for topic in _TOPICS for table in topic.TABLES}
