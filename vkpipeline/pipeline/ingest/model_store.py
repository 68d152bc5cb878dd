"""Store runs of the weather model, and keep the tables of its places and hour means in step."""

import polars as pl

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import HOUR, Window, windows_of
from vkpipeline.warehouse import write
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.files.connection import Connection, fetch
from vkpipeline.warehouse.schema import timestamp
from vkpipeline.warehouse.tables.weather_model import MODEL_HOURS, MODEL_POINTS, MODEL_WIND

RUN_KEYS = ["issued_at", "station_id"]


def replace_runs(connection: Connection, wind: pl.DataFrame, reissued: pl.DataFrame | None = None) -> None:
    """Store `wind` in place of the rows with the same run, place and time.

    `reissued` has issued_at, station_id and `since`: those runs first lose all their rows from that time on.
    """
    changed = [wind.select("time")]
    same_run = "model_wind.issued_at = new.issued_at AND model_wind.station_id = new.station_id"
    for new, column, test in ((reissued, "since", ">="), (wind, "time", "=")):
        if new is not None and len(new):
            connection.register("new", new)
            # The constant bound lets DuckDB skip the older runs.
            stale = f"{same_run} AND model_wind.time {test} new.{column} AND model_wind.time >= ?"
            rows, first = f"model_wind, new WHERE {stale}", [new[column].min()]
            changed.append(fetch(connection, f"SELECT DISTINCT model_wind.time FROM {rows}", first))
            connection.execute(f"DELETE FROM model_wind USING new WHERE {stale}", first)
    write.insert(connection, MODEL_WIND.name, wind)
    for window in windows_of(pl.concat(changed)["time"].unique(), bridge_hours=7 * 24):
        _renew_hours(connection, Window(window.start - HOUR, window.end))


def replace_points(connection: Connection, points: pl.DataFrame) -> None:
    """Add these places, or correct their positions."""
    connection.register("points", points)
    connection.execute("DELETE FROM model_points WHERE station_id IN (SELECT station_id FROM points)")
    write.insert(connection, MODEL_POINTS.name, points)
    hour_log.record_whole(connection, MODEL_POINTS)


def drop_unused_points(connection: Connection) -> None:
    """Forget the places that have no stored run."""
    unused = fetch(connection, "SELECT station_id FROM model_points ANTI JOIN model_wind USING (station_id)")
    if len(unused):
        connection.execute("DELETE FROM model_points WHERE station_id IN ?", [unused.to_series().to_list()])
        hour_log.record_whole(connection, MODEL_POINTS)


def _renew_hours(connection: Connection, window: Window) -> None:
    sql = sql_beside(__file__, "model_hours").format(
        first=timestamp(window.start), last=timestamp(window.end)
    )
    write.replace_loaded(connection, MODEL_HOURS, fetch(connection, sql), window)
