"""Read the loaded observations as the arrays that forecast models take."""

import numpy as np

from vkpipeline.errors import InputError
from vkpipeline.forecast.series import LEADS, LOOKBACK_HOURS, QUANTITIES, History
from vkpipeline.home import Home
from vkpipeline.pipeline.inputs import is_gridded
from vkpipeline.pipeline.screening import observation_grids, spike_grid
from vkpipeline.times import HOUR, Window
from vkpipeline.warehouse.build import query, touching


def require_stations(home: Home) -> None:
    if is_gridded(home):
        raise InputError(
            "Forecasts need stations, and this home runs on reanalysis. "
            f'Set weather = "stations" in {home.settings_file}, or use another home.'
        )


def measured_span(home: Home) -> Window | None:
    """From the first to the last loaded hour with wind."""
    sql = "SELECT min(hour), max(hour) FROM observations WHERE speed_ms IS NOT NULL"
    first, last = query(home, sql).row(0)
    return Window(first, last + HOUR) if first else None


def read_issues(home: Home, issued: Window, *, outcomes: bool = False) -> tuple[History, np.ndarray]:
    """The history that these issue times need, and their rows in it. `outcomes` adds the forecast hours."""
    end = issued.end + (LEADS - 1 if outcomes else -1) * HOUR
    history = read_history(home, Window(issued.start - LOOKBACK_HOURS * HOUR, end))
    return history, LOOKBACK_HOURS + np.arange(len(issued))


def read_history(home: Home, window: Window) -> History:
    """Spikes count as missing, unless the method leaves the stations unscreened."""
    with touching(home) as connection:
        stations, grids = observation_grids(connection, window, QUANTITIES)
        if home.settings.method.screen_stations:
            grids[QUANTITIES.index("speed_ms")][spike_grid(connection, window)[1]] = np.nan
    return History(np.datetime64(window.start, "us"), *(column.to_numpy() for column in stations), *grids)
