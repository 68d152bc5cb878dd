"""Load the weather model's forecast runs from MOSMIX, Open-Meteo or the user's files.

Every run is kept, because the services do not keep old runs.
"""

from collections.abc import Sequence
from datetime import timedelta

import polars as pl

from vkpipeline.common.errors import InputError, SourceError
from vkpipeline.common.progress import track
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.pipeline.ingest.fleet import all_positions
from vkpipeline.pipeline.ingest.ledger import Entry, read_ledger, record
from vkpipeline.pipeline.ingest.model_files import load_model_files
from vkpipeline.pipeline.ingest.model_store import replace_points, replace_runs
from vkpipeline.pipeline.ingest.open_meteo_places import open_meteo_places
from vkpipeline.pipeline.ingest.optional import DELIVERED, age_findings
from vkpipeline.pipeline.ingest.origins import MODEL_SOURCE, follow_origin
from vkpipeline.settings.sources import MOSMIX, OPEN_METEO
from vkpipeline.sources import open_meteo
from vkpipeline.sources.ages import MODEL_LIMIT
from vkpipeline.sources.weather_model.mosmix import Mosmix, choose_points
from vkpipeline.sources.weather_model.runs import model_runs
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.weather_model import MODEL_WIND
from vkpipeline.warehouse.write import Finding, Written

SOURCE = MODEL_SOURCE.ledger
# The shortest time between two requests for Open-Meteo's current forecast.
OPEN_METEO_INTERVAL = timedelta(hours=2, minutes=30)
# Past forecasts are loaded from this long before the home's start, which is enough for a first training.
ARCHIVE_BEFORE_START = timedelta(days=90)
# Hours of past forecasts that are downloaded and stored at a time.
ARCHIVE_PIECE_HOURS = 14 * 24
# Prefix of the ledger entry that marks a MOSMIX point as having no file on the server.
NO_FILE = "no file at "
# A point without a file is tried again after this long.
ASK_AGAIN = timedelta(days=1)
# The most rounds of choosing MOSMIX points. Each round replaces the points found to have no file.
MOST_CHOICES = 8
# If this many points were tried and none has a file, the server is at fault, so choosing stops.
MOST_WITHOUT_FILE = 20


def refresh_weather_model(warehouse: Warehouse) -> Written:
    """Store the new forecast runs of the configured weather model, if the home has one.

    A partial outage is reported as a finding. Raises only if the source gives nothing at all.
    """
    follow_origin(warehouse, MODEL_SOURCE)
    setting = warehouse.settings.sources.weather_model
    if setting is None:
        return Written()
    return {MOSMIX: _from_mosmix, OPEN_METEO: _from_open_meteo}.get(setting, load_model_files)(warehouse)


def _from_mosmix(warehouse: Warehouse) -> Written:
    """Download and store the new MOSMIX runs for the forecast points near the turbines.

    A point that turns out to have no file on the server is replaced by the next best point.
    """
    sources, now = warehouse.settings.sources, utc_now()
    mosmix = Mosmix(sources.mosmix_url, sources.mosmix_catalogue_url, warehouse.home.cache / "mosmix")
    stations = warehouse.query("FROM stations WHERE closed IS NULL ORDER BY station_id")
    times = {name: one.modified for name, one in read_ledger(warehouse, SOURCE).items() if one.modified}
    held = {name: time for name, time in times.items() if not name.startswith(NO_FILE)}
    avoided = {name.removeprefix(NO_FILE) for name in times.keys() - held if now - times[name] < ASK_AGAIN}
    catalogue, turbines = mosmix.catalogue(), all_positions(warehouse)
    runs: list[pl.DataFrame] = []
    asked: set[str] = set()
    for _ in range(MOST_CHOICES):
        usable = catalogue.filter(~pl.col("station_id").is_in([*avoided, *mosmix.without_file]))
        ids = [
            name for name in choose_points(usable, stations, turbines, sources.margin_km) if name not in asked
        ]
        runs += mosmix.new_runs(ids, held)
        asked.update(ids)
        none_has_a_file = asked <= mosmix.without_file.keys()
        if not ids or (none_has_a_file and len(asked) >= MOST_WITHOUT_FILE):
            break
    if not asked:
        raise InputError(
            f"MOSMIX has no point with a file within {sources.margin_km:g} km of a turbine. Raise margin_km."
        )
    if none_has_a_file or (mosmix.problems and not (runs or held)):
        raise SourceError([*mosmix.problems, *mosmix.without_file.values()][0])
    entries = [Entry(rows["station_id"][0], modified=rows["run"][0]) for rows in runs]
    newest_run = max([*held.values(), *(rows["run"][0] for rows in runs)], default=None)
    entries += [Entry(NO_FILE + name, modified=now) for name in mosmix.without_file]
    written = _store(warehouse, pl.concat(runs or [pl.DataFrame()]), entries) if entries else Written()
    # A few failing points are not reported as an outage.
    if len(mosmix.problems) > min(2, len(asked) // 10):
        written.findings.append(Finding(MODEL_WIND.name, DELIVERED, len(mosmix.problems), mosmix.problems[0]))
    else:
        written.findings += age_findings(MODEL_WIND.name, "MOSMIX", newest_run, MODEL_LIMIT)
    return written


def _from_open_meteo(warehouse: Warehouse) -> Written:
    """Store Open-Meteo's current forecast if one is due, and the past forecasts not loaded yet."""
    service = open_meteo.OpenMeteo(warehouse.settings.sources.open_meteo_url)
    ledger = read_ledger(warehouse, SOURCE)
    places, now, written = open_meteo_places(warehouse), utc_now(), Written()
    last = ledger.get("forecast", Entry("")).modified
    if last is None or last + OPEN_METEO_INTERVAL < now:
        rows = service.forecast(places).drop_nulls("speed_ms")
        # An answer without values is not recorded in the ledger, so the next run asks again.
        if len(rows):
            written.add(_store(warehouse, rows, [Entry("forecast", modified=now)]))
        else:
            written.findings += age_findings(MODEL_WIND.name, "Open-Meteo", last, MODEL_LIMIT)
    first = max(open_meteo.ARCHIVE_START, (warehouse.settings.start - ARCHIVE_BEFORE_START).replace(hour=0))
    # The archive is loaded backwards, from the day on which the home fetched its first live forecast.
    tomorrow = floor_hour(now).replace(hour=0) + 24 * HOUR
    held = ledger.get("archive", Entry("archive", modified=floor_hour(now), loaded_from=tomorrow))
    missing = Window(first, held.loaded_from or first)
    for piece in track(list(missing.split(ARCHIVE_PIECE_HOURS))[::-1], "Past forecasts"):
        entry = Entry("archive", modified=held.modified, loaded_from=piece.start)
        written.add(_store(warehouse, service.past_forecasts(places, piece), [entry]))
    return written


def _store(warehouse: Warehouse, rows: pl.DataFrame, entries: Sequence[Entry]) -> Written:
    """Store the weather model forecasts in `rows`, with their positions and hourly means.

    `entries`, the records of what was downloaded, are written in the same transaction.
    """
    runs = model_runs(rows) if len(rows) else None
    with warehouse.writing() as connection:
        record(connection, SOURCE, entries)
        if runs is None or runs.wind.is_empty():
            return Written()
        replace_points(connection, runs.points)
        replace_runs(connection, runs.wind)
    return Written({MODEL_WIND.name: len(runs.wind)})
