"""Store weather model runs in `model_wind`, and keep `model_points` and `model_hours` up to date."""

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
    """Upsert weather model forecasts into `model_wind` by run, place and time, and update the hourly means.

    `wind` holds the new rows. `reissued` has the columns issued_at, station_id and since. For each of its
    rows, the stored rows of that run and place are first deleted from the time `since` on.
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
        _recompute_hour_means(connection, Window(window.start - HOUR, window.end))


def replace_points(connection: Connection, points: pl.DataFrame) -> None:
    """Upsert the positions of the weather model's forecast `points` into `model_points`, by station_id."""
    connection.register("points", points)
    connection.execute("DELETE FROM model_points WHERE station_id IN (SELECT station_id FROM points)")
    write.insert(connection, MODEL_POINTS.name, points)
    hour_log.record_whole(connection, MODEL_POINTS)


def drop_unused_points(connection: Connection) -> None:
    """Delete the places from `model_points` that have no rows in `model_wind`."""
    unused = fetch(connection, "SELECT station_id FROM model_points ANTI JOIN model_wind USING (station_id)")
    if len(unused):
        connection.execute("DELETE FROM model_points WHERE station_id IN ?", [unused.to_series().to_list()])
        hour_log.record_whole(connection, MODEL_POINTS)


def _recompute_hour_means(connection: Connection, window: Window) -> None:
    """Recompute the weather model's hourly means (table `model_hours`) in `window` from its newest runs."""
    sql = sql_beside(__file__, "model_hours").format(
        first=timestamp(window.start), last=timestamp(window.end)
    )
    write.replace_loaded(connection, MODEL_HOURS, fetch(connection, sql), window)
