"""Load many years of weather into a home, and find out which period is loaded."""

from datetime import datetime

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import HOUR, Window
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.settings.sources import OPEN_METEO
from vkpipeline.warehouse.files.build import Warehouse

DEFAULT_YEARS = 20
_TABLES = {"reanalysis": "reanalysis", "model": "model_hours"}


def years_before(time: datetime, years: int) -> datetime:
    """Return the start of `time`'s calendar month, `years` years earlier."""
    return datetime(max(time.year - years, 1800), time.month, 1)


def load_years(warehouse: Warehouse, before: datetime, years: int | None) -> None:
    """Load the weather of the `years` years preceding `before` from the configured sources into `warehouse`.

    If `years` is None, 20 years are loaded, unless that would mean downloading a reanalysis. The record is
    then not extended back.
    """
    sources = warehouse.settings.sources
    is_downloaded = sources.has_reanalysis and sources.era5 in (None, OPEN_METEO)
    since = None if is_downloaded and not years else years_before(before, years or DEFAULT_YEARS)
    load_history(warehouse, since)


def loaded_span(warehouse: Warehouse, weather: str) -> Window:
    """Return the window from the first to the last hour for which the warehouse holds a wind speed.

    `weather` selects the source: "reanalysis", "model" (a weather model), or anything else for the stations'
    observations. Raises InputError if that source has no wind.
    """
    table = _TABLES.get(weather, "observations")
    sql = f"SELECT min(hour), max(hour) FROM {table} WHERE speed_ms IS NOT NULL"
    first, last = warehouse.query(sql).row(0)
    if first is None:
        raise InputError("This home has no weather. `vkpipeline status` shows what its sources have given.")
    return Window(first, last + HOUR)
