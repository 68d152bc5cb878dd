"""Load a home's sources outside Dagster, for commands that fit or score and need no backfill."""

from datetime import datetime
from functools import partial

from vkpipeline.common.progress import log
from vkpipeline.common.times import Window
from vkpipeline.pipeline.ingest.exposure import refresh_exposure
from vkpipeline.pipeline.ingest.fleet import refresh_fleet
from vkpipeline.pipeline.ingest.generation import refresh_generation
from vkpipeline.pipeline.ingest.market import refresh_prices
from vkpipeline.pipeline.ingest.observations import refresh_observations
from vkpipeline.pipeline.ingest.optional import tolerantly
from vkpipeline.pipeline.ingest.origins import set_aside_removed_sources
from vkpipeline.pipeline.ingest.reanalysis import refresh_reanalysis
from vkpipeline.pipeline.ingest.stations import refresh_stations
from vkpipeline.pipeline.ingest.weather_model import refresh_weather_model
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.write import Written


def load_history(warehouse: Warehouse, since: datetime | None = None, until: datetime | None = None) -> None:
    """Update the home's fleet, weather, prices and terrain from their sources, and log any findings.

    `since` loads weather back to that time, if it is earlier than the home needs anyway. `until` skips the
    download of reanalysis after that time.
    """
    set_aside_removed_sources(warehouse)
    refresh_fleet(warehouse, only_if_changed=True)
    written = Written()
    if warehouse.settings.sources.has_reanalysis:
        written.add(refresh_reanalysis(warehouse, since, until))
    if not warehouse.settings.sources.is_gridded:
        refresh_stations(warehouse, since)
        written.add(refresh_observations(warehouse, since))
        refresh_exposure(warehouse)
    sources = warehouse.settings.sources
    if sources.weather == "model":
        written.add(refresh_weather_model(warehouse))
    elif sources.weather_model:
        written.add(tolerantly(warehouse, "model_wind", refresh_weather_model))
    if warehouse.settings.generation.prices:
        written.add(tolerantly(warehouse, "prices", refresh_prices))
    if warehouse.settings.generation.reconcile:
        written.add(tolerantly(warehouse, "measured_generation", partial(refresh_generation, routine=True)))
    if warehouse.settings.terrain.sites:
        from vkpipeline.pipeline.ingest.terrain import refresh_terrain

        refresh_terrain(warehouse)
    for finding in written.findings:
        log.warning("%s", finding)


def load_unless_estimated(warehouse: Warehouse, window: Window) -> None:
    """Load the sources for `window` as `load_history` does, unless all its hours have a stored estimate.

    The weather of those hours is then loaded already. Reloading it could make it differ from the weather
    behind the stored estimates.
    """
    with warehouse.locked_connection() as connection:
        is_estimated = len(hour_log.logged(connection, "turbine_power", [window])) == len(window)
    if not is_estimated:
        load_history(warehouse, window.start, window.end)
