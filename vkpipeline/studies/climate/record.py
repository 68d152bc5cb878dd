"""The years of weather that a home has, or can load."""

from datetime import datetime

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import HOUR, Window
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.settings.sources import OPEN_METEO
from vkpipeline.warehouse.files.build import Warehouse

DEFAULT_YEARS = 20
_TABLES = {"reanalysis": "reanalysis", "model": "model_hours"}


def years_before(time: datetime, years: int) -> datetime:
    """The start of the same month, so many years earlier."""
    return datetime(max(time.year - years, 1800), time.month, 1)


def load_years(warehouse: Warehouse, before: datetime, years: int | None) -> None:
    """Load the weather of so many years before a time.

    A reanalysis is downloaded only if `years` is given.
    """
    sources = warehouse.settings.sources
    is_downloaded = sources.has_reanalysis and sources.era5 in (None, OPEN_METEO)
    load_history(
        warehouse, None if is_downloaded and not years else years_before(before, years or DEFAULT_YEARS)
    )


def loaded_span(warehouse: Warehouse, weather: str) -> Window:
    """From the first to the last loaded hour of a kind of weather, as the setting names it."""
    table = _TABLES.get(weather, "observations")
    first, last = warehouse.query(f"SELECT min(hour), max(hour) FROM {table} WHERE speed_ms IS NOT NULL").row(
        0
    )
    if first is None:
        raise InputError("This home has no weather. `vkpipeline status` shows what its sources have given.")
    return Window(first, last + HOUR)
