"""Load and read what forecasts are made from: the stations' observations and the market's series."""

import numpy as np

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.forecast.series import QUANTITIES, History
from vkpipeline.pipeline.ingest.generation import refresh_generation
from vkpipeline.pipeline.ingest.market import refresh_day_ahead
from vkpipeline.pipeline.screening import observation_grids, spike_grid
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse


def require_forecasts(home: Home, *, of_stations: bool = False) -> None:
    """Raise InputError if the home issues no forecasts or, with `of_stations`, if it has no stations."""
    if not home.settings.sources.has_forecasts:
        if home.settings.sources.weather_model:
            remedy = 'To forecast from its weather model, set weather = "model"'
        else:
            remedy = 'Forecasts need stations or a weather model. Set weather = "stations"'
        raise InputError(
            "This home runs on reanalysis, which comes days late, so it issues no forecasts. "
            f"{remedy} under [sources] in {home.settings_file}, or use another home."
        )
    if of_stations and home.settings.sources.is_gridded:
        raise InputError("This home has no stations to score. Add --power to score its forecasts of power.")


def load_market(warehouse: Warehouse) -> None:
    """Update the stored measured wind generation and its day-ahead forecast from their configured sources."""
    written = refresh_day_ahead(warehouse)
    if warehouse.settings.generation.has_source:
        written.add(refresh_generation(warehouse, routine=True))
    for finding in written.findings:
        log.warning("%s", finding)


def measured_span(warehouse: Warehouse) -> Window | None:
    """Return the window from the first to the last loaded hour with a wind speed, or None if none has one."""
    sql = "SELECT min(hour), max(hour) FROM observations WHERE speed_ms IS NOT NULL"
    first, last = warehouse.query(sql).row(0)
    return Window(first, last + HOUR) if first else None


def read_history(warehouse: Warehouse, window: Window) -> History:
    """Read the stations' observations in `window` as the arrays that forecast models take.

    Spikes in the speed become NaN, unless the setting `screen_stations` is off.
    """
    with warehouse.locked_connection() as connection:
        stations, grids = observation_grids(connection, window, QUANTITIES)
        if warehouse.settings.method.screen_stations:
            grids[QUANTITIES.index("speed_ms")][spike_grid(connection, window)[1]] = np.nan
    return History(np.datetime64(window.start, "us"), *(column.to_numpy() for column in stations), *grids)
