"""Swap a source's stored rows when the settings change its origin, such as from DWD to a user's file.

When a source is removed from the settings or gets another origin, its rows move to the schema `set_aside`,
where nothing reads them. They are not deleted, because many cannot be downloaded again. They are restored
when the settings name their origin again.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass

from vkpipeline.common.progress import log
from vkpipeline.common.states import OFFSHORE
from vkpipeline.common.times import ALL_TIME
from vkpipeline.pipeline.ingest.ledger import Entry, read_ledger, record
from vkpipeline.settings.home import Home
from vkpipeline.settings.sources import MOSMIX, OPEN_METEO, SMARD
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.due.methods import fingerprint
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.tables.market import DAY_AHEAD, PRICES
from vkpipeline.warehouse.tables.reanalysis import REANALYSIS, REANALYSIS_NODES, REANALYSIS_WIND
from vkpipeline.warehouse.tables.validation import MEASURED_GENERATION
from vkpipeline.warehouse.tables.weather import OBSERVATIONS, STATION_PERIODS, STATIONS
from vkpipeline.warehouse.tables.weather_model import MODEL_FILES, MODEL_HOURS, MODEL_POINTS, MODEL_WIND

SCHEMA = "set_aside"
OWN_FILE, _PATH = "your file", "the files at "
# The origin of rows that were loaded before origins were recorded.
_UNRECORDED = "an earlier source"


@dataclass(frozen=True)
class Source:
    """A kind of input data, such as observations or prices, with the `tables` that it is loaded into.

    `ledger` is the name under which its loaded files are recorded. `origin` returns a label for where the
    settings take it from, such as "DWD", or None if it is not configured. The `derived` tables are computed
    from it, and are emptied when it is removed from the settings.
    """

    tables: tuple[Table, ...]
    ledger: str
    origin: Callable[[Home], str | None]
    derived: tuple[Table, ...] = ()

    @property
    def name(self) -> str:
        return self.tables[0].name


def _reanalysis_origin(home: Home) -> str | None:
    sources = home.settings.sources
    if not sources.has_reanalysis:
        return None
    return {None: "the CDS", OPEN_METEO: OPEN_METEO}.get(sources.era5, OWN_FILE)


def _model_origin(home: Home) -> str | None:
    setting = home.settings.sources.weather_model
    if setting is None or setting in (MOSMIX, OPEN_METEO):
        return setting
    return _PATH + home.setting_for(home.path(setting))


def _series_origin(home: Home, setting: str | None) -> str | None:
    """Return a label for the provider that `setting` names for a generation series; None if it is unset.

    The label is "SMARD" followed by the market area, or "your file".
    """
    if setting != SMARD:
        return setting and OWN_FILE
    return f"SMARD {home.settings.smard_area}" + " offshore" * (home.settings.sources.region == OFFSHORE)


def _generation_origin(home: Home) -> str | None:
    section = home.settings.generation
    return OWN_FILE if section.file else _series_origin(home, section.smard_region and SMARD)


STATION_SOURCE = Source(
    (OBSERVATIONS, STATIONS, STATION_PERIODS),
    "observations",
    lambda home: OWN_FILE if home.settings.sources.observations else "DWD",
)
REANALYSIS_SOURCE = Source(
    (REANALYSIS, REANALYSIS_NODES), "reanalysis", _reanalysis_origin, derived=(REANALYSIS_WIND,)
)
MODEL_SOURCE = Source((MODEL_WIND, MODEL_POINTS, MODEL_HOURS, MODEL_FILES), "weather model", _model_origin)
GENERATION_SOURCE = Source((MEASURED_GENERATION,), "measured_generation", _generation_origin)
DAY_AHEAD_SOURCE = Source(
    (DAY_AHEAD,), "day_ahead", lambda home: _series_origin(home, home.settings.generation.day_ahead)
)
PRICE_SOURCE = Source(
    (PRICES,),
    "prices",
    lambda home: {None: None, SMARD: "SMARD"}.get(home.settings.generation.prices, OWN_FILE),
)
_OPTIONAL = (REANALYSIS_SOURCE, MODEL_SOURCE, GENERATION_SOURCE, DAY_AHEAD_SOURCE, PRICE_SOURCE)


def set_aside_removed_sources(warehouse: Warehouse) -> None:
    """Move the rows of each source that was removed from the settings to the schema `set_aside`."""
    with warehouse.locked_connection():
        for source in _OPTIONAL:
            if source.origin(warehouse.home) is None:
                follow_origin(warehouse, source)


def follow_origin(warehouse: Warehouse, source: Source) -> None:
    """Swap the stored rows of `source` if its provider in the settings has changed, as from DWD to a file.

    The old provider's rows move to the archive schema `set_aside`, and any rows archived earlier for the new
    provider are restored. Call before loading.
    """
    wanted, key = source.origin(warehouse.home), f"{source.name} origin"
    with warehouse.locked_connection() as connection:
        stored = next(iter(read_ledger(warehouse, key)), None)
        if stored is None and wanted is None:
            entries = warehouse.query("FROM source_files WHERE source IN ? LIMIT 1", [_ledger_names(source)])
            stored = _UNRECORDED if len(entries) or _has_rows(connection, source) else None
        if stored == wanted:
            return
        with warehouse.writing() as connection:
            if stored and not _has_moved(warehouse.home, stored, wanted):
                _set_aside(connection, warehouse.home, source, stored, is_removed=wanted is None)
            if wanted and not _has_rows(connection, source):
                _restore(connection, source, wanted)
            connection.execute("DELETE FROM source_files WHERE source = ?", [key])
            record(connection, key, [Entry(wanted)] if wanted else [])


def _has_rows(connection: Connection, source: Source) -> bool:
    return bool(connection.execute(f"FROM {source.name} LIMIT 1").fetchall())


def _ledger_names(source: Source) -> list[str]:
    """Return the names under which `source_files` holds the source's files and its last problem."""
    return [source.ledger, f"{source.name} problem"]


def _has_moved(home: Home, stored: str, wanted: str | None) -> bool:
    """True if a data source's files were only moved, so that its stored rows can stay in use.

    `stored` and `wanted` label where the data came from so far and where the settings take it from now. Both
    must name paths, and the old path must be gone.
    """
    are_paths = wanted is not None and stored.startswith(_PATH) and wanted.startswith(_PATH)
    return are_paths and not os.path.lexists(home.path(stored.removeprefix(_PATH)))


def _set_aside_name(table: Table, origin: str) -> str:
    return f"{table.name}_{fingerprint(origin)}"


def _set_aside(connection: Connection, home: Home, source: Source, origin: str, *, is_removed: bool) -> None:
    """Move the source's rows to the archive schema `set_aside`, and forget which files and hours were loaded.

    `origin` labels the provider that the rows came from, so that they can be restored. If the source
    `is_removed` from the settings, the tables computed from it are emptied too.
    """
    if _has_rows(connection, source):
        connection.execute(f"CREATE SCHEMA IF NOT EXISTS {SCHEMA}")
        for table in source.tables:
            connection.execute(
                f"CREATE OR REPLACE TABLE {SCHEMA}.{_set_aside_name(table, origin)} AS FROM {table.name}"
            )
        log.warning(
            "The settings no longer take %s from %s, so those rows are no longer used. "
            "They are kept in %s.%s, and come back if you set that source again.",
            *(source.name, origin, SCHEMA, _set_aside_name(source.tables[0], origin)),
        )
    for table in (*source.tables, *(source.derived if is_removed else ())):
        connection.execute(f"DELETE FROM {table.name}")
        connection.execute("DELETE FROM hour_log WHERE table_name = ?", [table.name])
    connection.execute("DELETE FROM source_files WHERE source IN ?", [_ledger_names(source)])
    if is_removed and source.derived:
        home.partitions_checked.unlink(missing_ok=True)


def _restore(connection: Connection, source: Source, origin: str) -> None:
    """Move the archived rows that came from the provider `origin` back into the tables of `source`.

    If there are none, archived rows without a recorded provider are restored instead.
    """
    sql = (
        "SELECT table_name FROM duckdb_tables() WHERE database_name = current_database() AND schema_name = ?"
    )
    kept = {name for (name,) in connection.execute(sql, [SCHEMA]).fetchall()}
    origin = origin if _set_aside_name(source.tables[0], origin) in kept else _UNRECORDED
    for table in source.tables:
        if (name := _set_aside_name(table, origin)) in kept:
            connection.execute(f"INSERT INTO {table.name} BY NAME FROM {SCHEMA}.{name}")
            connection.execute(f"DROP TABLE {SCHEMA}.{name}")
            if table.time_column:
                hour_log.record_content(connection, table, ALL_TIME)
            elif table not in (MODEL_WIND, MODEL_FILES):
                hour_log.record_whole(connection, table)
