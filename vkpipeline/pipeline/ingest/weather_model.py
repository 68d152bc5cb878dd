"""Load the weather model's runs. Every run is kept, since the services keep none."""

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
OPEN_METEO_INTERVAL = timedelta(hours=2, minutes=30)
# Enough past forecasts for a first training.
ARCHIVE_BEFORE_START = timedelta(days=90)
ARCHIVE_PIECE_HOURS = 14 * 24
# A MOSMIX point without a file is noted in the ledger under this prefix, and asked for again a day later.
NO_FILE, ASK_AGAIN = "no file at ", timedelta(days=1)
MOST_CHOICES = 8
# If this many points have no file and none has one, the server is at fault and not the choice.
MOST_WITHOUT_FILE = 20


def refresh_weather_model(warehouse: Warehouse) -> Written:
    """Store the runs that are new. Raises only if the source gives nothing at all."""
    follow_origin(warehouse, MODEL_SOURCE)
    setting = warehouse.settings.sources.weather_model
    if setting is None:
        return Written()
    return {MOSMIX: _from_mosmix, OPEN_METEO: _from_open_meteo}.get(setting, load_model_files)(warehouse)


def _from_mosmix(warehouse: Warehouse) -> Written:
    """Points that turn out to have no file are replaced by the next best."""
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
    # One point that fails is no outage.
    if len(mosmix.problems) > min(2, len(asked) // 10):
        written.findings.append(Finding(MODEL_WIND.name, DELIVERED, len(mosmix.problems), mosmix.problems[0]))
    else:
        written.findings += age_findings(MODEL_WIND.name, "MOSMIX", newest_run, MODEL_LIMIT)
    return written


def _from_open_meteo(warehouse: Warehouse) -> Written:
    service, ledger = (
        open_meteo.OpenMeteo(warehouse.settings.sources.open_meteo_url),
        read_ledger(warehouse, SOURCE),
    )
    places, now, written = open_meteo_places(warehouse), utc_now(), Written()
    last = ledger.get("forecast", Entry("")).modified
    if last is None or last + OPEN_METEO_INTERVAL < now:
        rows = service.forecast(places).drop_nulls("speed_ms")
        # An answer without values is not noted, so the next run asks again.
        if len(rows):
            written.add(_store(warehouse, rows, [Entry("forecast", modified=now)]))
        else:
            written.findings += age_findings(MODEL_WIND.name, "Open-Meteo", last, MODEL_LIMIT)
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
        replace_points(connection, runs.points)
        replace_runs(connection, runs.wind)
    return Written({MODEL_WIND.name: len(runs.wind)})
