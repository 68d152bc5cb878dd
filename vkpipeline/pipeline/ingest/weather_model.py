"""Load the weather model's runs. Every run is kept, since the services keep none."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import polars as pl

from vkpipeline.common.errors import InputError, SourceError
from vkpipeline.common.progress import track
from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.pipeline.ingest.fleet import all_positions
from vkpipeline.pipeline.ingest.ledger import Entry, entry_of, read_ledger, record
from vkpipeline.pipeline.ingest.optional import DELIVERED
from vkpipeline.settings.sources import MOSMIX, OPEN_METEO
from vkpipeline.sources import open_meteo
from vkpipeline.sources.weather_model.files import model_files, read_model_files
from vkpipeline.sources.weather_model.mosmix import Mosmix, choose_points
from vkpipeline.sources.weather_model.runs import model_runs
from vkpipeline.warehouse import hour_log, write
from vkpipeline.warehouse.build import Warehouse
from vkpipeline.warehouse.connection import Connection
from vkpipeline.warehouse.schema import timestamp
from vkpipeline.warehouse.tables.weather_model import MODEL_HOURS, MODEL_POINTS, MODEL_WIND
from vkpipeline.warehouse.write import Finding, Written

SOURCE = "weather model"
OPEN_METEO_INTERVAL = timedelta(hours=2, minutes=30)
# Enough past forecasts for a first training.
ARCHIVE_BEFORE_START = timedelta(days=90)
ARCHIVE_PIECE_HOURS = 14 * 24


def refresh_weather_model(warehouse: Warehouse) -> Written:
    """Store the runs that are new. Raises only if the source gives nothing at all."""
    setting = warehouse.settings.sources.weather_model
    if setting is None:
        return Written()
    return {MOSMIX: _from_mosmix, OPEN_METEO: _from_open_meteo}.get(setting, _from_files)(warehouse)


def _from_files(warehouse: Warehouse) -> Written:
    """A file replaces the runs that it holds. Runs that leave it stay, so it may be a rolling export."""
    setting = str(warehouse.settings.sources.weather_model)
    path, ledger = warehouse.home.path(setting), read_ledger(warehouse, SOURCE)
    entries = {file: entry_of(f"{setting}/{file.relative_to(path)}", file) for file in model_files(path)}
    due = {file: entry for file, entry in entries.items() if ledger.get(entry.path) != entry}
    if not due:
        return Written()
    stations = warehouse.query("FROM station_periods ORDER BY valid_from")
    rows = read_model_files(list(due), stations, all_positions(warehouse))
    if rows.is_empty() and not ledger:
        raise InputError(f"{path} has no place near the turbines. Give forecasts for their area.")
    return _store(warehouse, rows, list(due.values()))


def _from_mosmix(warehouse: Warehouse) -> Written:
    sources = warehouse.settings.sources
    mosmix = Mosmix(sources.mosmix_url, sources.mosmix_catalogue_url, warehouse.home.cache / "mosmix")
    stations = warehouse.query("FROM stations WHERE closed IS NULL ORDER BY station_id")
    ids = choose_points(mosmix.catalogue(), stations, all_positions(warehouse), sources.margin_km)
    if not ids:
        raise InputError(
            f"MOSMIX has no point within {sources.margin_km:g} km of a turbine. Raise margin_km."
        )
    ledger = read_ledger(warehouse, SOURCE)
    runs = list(
        mosmix.new_runs(ids, {name: entry.modified for name, entry in ledger.items() if entry.modified})
    )
    entries = [Entry(rows["station_id"][0], modified=rows["run"][0]) for rows in runs]
    written = _store(warehouse, pl.concat(runs), entries) if runs else Written()
    if mosmix.problems and not (runs or ledger):
        raise SourceError(mosmix.problems[0])
    # One point without a file is no outage.
    if len(mosmix.problems) > min(2, len(ids) // 10):
        written.findings.append(Finding(MODEL_WIND.name, DELIVERED, len(mosmix.problems), mosmix.problems[0]))
    return written


def _from_open_meteo(warehouse: Warehouse) -> Written:
    service, ledger = (
        open_meteo.OpenMeteo(warehouse.settings.sources.open_meteo_url),
        read_ledger(warehouse, SOURCE),
    )
    places, now, written = open_meteo.places_for(all_positions(warehouse)), utc_now(), Written()
    last = ledger.get("forecast", Entry("")).modified
    if last is None or last + OPEN_METEO_INTERVAL < now:
        written.add(_store(warehouse, service.forecast(places), [Entry("forecast", modified=now)]))
    first = max(open_meteo.ARCHIVE_START, (warehouse.settings.start - ARCHIVE_BEFORE_START).replace(hour=0))
    # The archive reaches up to the first forecast that the home fetched itself.
    held = ledger.get(
        "archive",
        Entry("archive", modified=floor_hour(now), loaded_from=floor_hour(now).replace(hour=0) + 24 * HOUR),
    )
    for piece in track(
        list(Window(first, held.loaded_from or first).split(ARCHIVE_PIECE_HOURS))[::-1], "Past forecasts"
    ):
        entry = Entry("archive", modified=held.modified, loaded_from=piece.start)
        written.add(_store(warehouse, service.past_forecasts(places, piece), [entry]))
    return written


def _store(warehouse: Warehouse, rows: pl.DataFrame, entries: Sequence[Entry]) -> Written:
    """Runs, their hour means and the ledger commit together."""
    runs = model_runs(rows) if len(rows) else None
    with warehouse.writing() as connection:
        record(connection, SOURCE, entries)
        if runs is None or runs.wind.is_empty():
            return Written()
        connection.register("points", runs.points)
        connection.execute("DELETE FROM model_points WHERE station_id IN (SELECT station_id FROM points)")
        write.insert(connection, MODEL_POINTS.name, runs.points)
        hour_log.record(connection, MODEL_POINTS.name, None, hour_log.content(connection, MODEL_POINTS, None))
        connection.register("runs", runs.wind)
        times: list[datetime] = [runs.wind["time"].sort()[index] for index in (0, -1)]
        connection.execute(
            "DELETE FROM model_wind USING (SELECT DISTINCT issued_at, station_id FROM runs) AS runs"
            " WHERE model_wind.issued_at = runs.issued_at AND model_wind.station_id = runs.station_id"
            " AND time BETWEEN ? AND ?",
            times,
        )
        write.insert(connection, MODEL_WIND.name, runs.wind)
        _freshest_hours(connection, Window(times[0] - HOUR, times[1] + HOUR))
    return Written({MODEL_WIND.name: len(runs.wind)})


def _freshest_hours(connection: Connection, window: Window) -> None:
    connection.execute(f"DELETE FROM model_hours WHERE {MODEL_HOURS.rows_in(window)}")
    sql = sql_beside(__file__, "model_hours").format(
        first=timestamp(window.start), last=timestamp(window.end)
    )
    connection.execute(f"INSERT INTO model_hours BY NAME {sql}")
    write.check_rows(connection, MODEL_HOURS, [window])
    hour_log.record_content(connection, MODEL_HOURS, window)
