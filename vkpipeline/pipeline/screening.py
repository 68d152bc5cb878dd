"""Read the loaded observations with the flags that say which speeds to doubt."""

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

PIECE_HOURS = 8784
_NETWORK = (
    "SELECT station_id, arg_max(latitude, valid_from) AS latitude,"
    " arg_max(longitude, valid_from) AS longitude FROM station_periods GROUP BY 1 ORDER BY 1"
)


def observation_grids(
    connection: Connection, window: Window, columns: Sequence[str]
) -> tuple[pl.DataFrame, list[np.ndarray]]:
    """The stations with their last position, and for each column an array of hours x stations."""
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
    """The stations, and an array of hours x stations that is true at the spikes."""
    pieces = []
    for piece in list(window.split(PIECE_HOURS)) or [window]:
        longer = Window(piece.start - SPIKE_HOURS * HOUR, piece.end)
        stations, (speed_ms,) = observation_grids(connection, longer, ["speed_ms"])
        places = stations["latitude"].to_numpy(), stations["longitude"].to_numpy()
        pieces.append(find_spikes(speed_ms, *places, SPIKE_HOURS)[SPIKE_HOURS:])
    return stations, np.vstack(pieces)


def register_spikes(connection: Connection, window: Window) -> None:
    """Give the connection a relation `spikes` of hour and station_id."""
    stations, spikes = spike_grid(connection, window)
    hour, station = np.nonzero(spikes)
    found = {"hour": hours_of(window)[hour], "station_id": stations["station_id"].gather(station)}
    connection.register("spikes", pl.DataFrame(found))


def screened_rows(connection: Connection, window: Window) -> pl.DataFrame:
    """The rows of `station_wind`. Both flags follow from the hour itself and earlier ones."""
    register_spikes(connection, window)
    sql = sql_beside(__file__, "station_wind").format(
        stuck_hours=STUCK_HOURS,
        with_earlier=OBSERVATIONS.rows_in(Window(window.start - STUCK_HOURS * HOUR, window.end)),
        wanted=OBSERVATIONS.rows_in(window),
    )
    return fetch(connection, sql)
