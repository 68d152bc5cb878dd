"""Read the stations' observations, and flag the doubtful wind speeds: spikes and stuck sensors."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.wind.spikes import find_spikes
from vkpipeline.pipeline.grids import hours_of
from vkpipeline.warehouse.files.connection import Connection, fetch
from vkpipeline.warehouse.schema import timestamp
from vkpipeline.warehouse.tables.weather import OBSERVATIONS, SPIKE_HOURS, STUCK_HOURS

# Spikes are searched for one (leap) year at a time, to bound memory.
PIECE_HOURS = 8784
# Each station with its latest position.
_NETWORK = (
    "SELECT station_id, arg_max(latitude, valid_from) AS latitude,"
    " arg_max(longitude, valid_from) AS longitude FROM station_periods GROUP BY 1 ORDER BY 1"
)


def observation_grids(
    connection: Connection, window: Window, columns: Sequence[str]
) -> tuple[pl.DataFrame, list[np.ndarray]]:
    """Read `columns` of `observations` as float32 arrays of hours x stations, NaN where missing.

    Returns the stations (station_id and latest position, in the arrays' order) and one array per column.
    """
    stations = fetch(connection, _NETWORK)
    connection.register("network", stations.with_row_index("position"))
    cell = f"date_diff('hour', {timestamp(window.start)}, hour) * {len(stations)} + position"
    found = fetch(
        connection,
        f"SELECT {cell} AS cell, {', '.join(columns)}"
        f" FROM observations JOIN network USING (station_id) WHERE {OBSERVATIONS.rows_in(window)}",
    )
    grids = [np.full((len(window), len(stations)), np.nan, np.float32) for _ in columns]
    for grid, name in zip(grids, columns, strict=True):
        grid.ravel()[found["cell"].to_numpy()] = found[name].to_numpy()
    return stations, grids


def spike_grid(connection: Connection, window: Window) -> tuple[pl.DataFrame, np.ndarray]:
    """Find the spikes in `window`: speeds far above both a station's recent ones and its neighbours'.

    Returns the stations (station_id, latitude, longitude) and a mask of hours x stations, true at a spike.
    """
    pieces = []
    for piece in list(window.split(PIECE_HOURS)) or [window]:
        longer = Window(piece.start - SPIKE_HOURS * HOUR, piece.end)
        stations, (speed_ms,) = observation_grids(connection, longer, ["speed_ms"])
        places = stations["latitude"].to_numpy(), stations["longitude"].to_numpy()
        pieces.append(find_spikes(speed_ms, *places, SPIKE_HOURS)[SPIKE_HOURS:])
    return stations, np.vstack(pieces)


def register_spikes(connection: Connection, window: Window) -> None:
    """Find the implausibly high station wind speeds in `window`, and expose them to SQL on `connection`.

    The view is named `spikes` and has the columns hour and station_id.
    """
    stations, spikes = spike_grid(connection, window)
    hour, station = np.nonzero(spikes)
    found = {"hour": hours_of(window)[hour], "station_id": stations["station_id"].gather(station)}
    connection.register("spikes", pl.DataFrame(found))


def screened_rows(connection: Connection, window: Window) -> pl.DataFrame:
    """Return the stations' hourly observations in `window`, with flags for doubtful wind speeds.

    `stuck` marks a speed unchanged for six hours, and `spike` a speed far above the station's recent ones and
    its neighbours'. Both flags depend only on the hour itself and earlier hours.
    """
    register_spikes(connection, window)
    sql = sql_beside(__file__, "station_wind").format(
        stuck_hours=STUCK_HOURS,
        with_earlier=OBSERVATIONS.rows_in(Window(window.start - STUCK_HOURS * HOUR, window.end)),
        wanted=OBSERVATIONS.rows_in(window),
    )
    return fetch(connection, sql)
