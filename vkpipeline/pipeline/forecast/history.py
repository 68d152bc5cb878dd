"""Read the loaded observations as the arrays that forecast models take."""

import numpy as np

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.forecast.series import LEADS, LOOKBACK_HOURS, QUANTITIES, History
from vkpipeline.pipeline.screening import observation_grids, spike_grid
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.build import Warehouse


def require_stations(home: Home) -> None:
    if home.settings.sources.is_gridded:
        raise InputError(
            "Forecasts need stations, and this home runs on reanalysis. "
            f'Set weather = "stations" in {home.settings_file}, or use another home.'
        )


def measured_span(warehouse: Warehouse) -> Window | None:
    """From the first to the last loaded hour with wind."""
    sql = "SELECT min(hour), max(hour) FROM observations WHERE speed_ms IS NOT NULL"
    first, last = warehouse.query(sql).row(0)
    return Window(first, last + HOUR) if first else None


def read_issues(
    warehouse: Warehouse, issued: Window, *, outcomes: bool = False
) -> tuple[History, np.ndarray]:
    """The history that these issue times need, and their rows in it. `outcomes` adds the forecast hours."""
    end = issued.end + (LEADS - 1 if outcomes else -1) * HOUR
    history = read_history(warehouse, Window(issued.start - LOOKBACK_HOURS * HOUR, end))
    return history, LOOKBACK_HOURS + np.arange(len(issued))


def read_history(warehouse: Warehouse, window: Window) -> History:
    """Spikes count as missing, unless the method leaves the stations unscreened."""
    with warehouse.touching() as connection:
        stations, grids = observation_grids(connection, window, QUANTITIES)
        if warehouse.settings.method.screen_stations:
            grids[QUANTITIES.index("speed_ms")][spike_grid(connection, window)[1]] = np.nan
    return History(np.datetime64(window.start, "us"), *(column.to_numpy() for column in stations), *grids)
