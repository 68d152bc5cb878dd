"""Load the weather model's forecast runs from the user's files.

A changed file replaces the rows that it gave before, for the runs that it still holds. Runs that are no
longer in the file stay stored, so the file may be a rolling export. One run may be spread over several files,
by place or by height; the table `model_files` records which file gave which run and place.
"""

from dataclasses import replace

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import track
from vkpipeline.common.times import ALL_TIME
from vkpipeline.common.user_table import UserTable
from vkpipeline.pipeline.ingest.fleet import all_positions
from vkpipeline.pipeline.ingest.ledger import Entry, entry_of, read_ledger, record, replace_ledger
from vkpipeline.pipeline.ingest.model_store import (
    RUN_KEYS,
    drop_unused_points,
    replace_points,
    replace_runs,
)
from vkpipeline.pipeline.ingest.origins import MODEL_SOURCE
from vkpipeline.sources.strays import main_span, without_strays
from vkpipeline.sources.weather_model.files import (
    is_mosmix,
    joined_files,
    model_files,
    read_model_file,
    with_station_positions,
)
from vkpipeline.sources.weather_model.runs import model_runs
from vkpipeline.warehouse import write
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import fetch
from vkpipeline.warehouse.tables.weather_model import MODEL_FILES, MODEL_WIND
from vkpipeline.warehouse.write import Written

_FILE_RUN = ["path", "issued_at"]
_STATIONS = "FROM station_periods ORDER BY valid_from"


def load_model_files(warehouse: Warehouse) -> Written:
    """Load the user's new and changed files of weather model forecasts into the table `model_wind`.

    An unchanged file is read again if it and a changed one both hold the same model run for the same place.
    Returns the row counts.
    """
    setting = str(warehouse.settings.sources.weather_model)
    path, ledger = warehouse.home.path(setting), read_ledger(warehouse, MODEL_SOURCE.ledger)
    options = warehouse.home.table(setting)
    files = {file.relative_to(path).as_posix(): replace(options, name=file) for file in model_files(path)}
    # An entry's name includes the options for reading a table, so that changing one reads it again.
    entries = {
        name: entry_of(f"{setting}/{name}{'' if is_mosmix(file.path) else file.hints}", file.path)
        for name, file in files.items()
    }
    # Format version 2 did not record which file gave which run, so all files are then read once more.
    is_recorded = len(warehouse.query("FROM model_files LIMIT 1")) > 0
    due = [name for name, entry in entries.items() if ledger.get(entry.path) != entry or not is_recorded]
    written = Written()
    if due:
        frames = _read(warehouse, {name: files[name] for name in due})
        if not (frames or is_recorded):
            raise InputError(f"{path} has no place near the turbines. Give forecasts for their area.")
        earlier = {path.partition(" [")[0]: entry for path, entry in ledger.items()}
        same = [
            name
            for name in frames
            if _is_same_file(earlier.get(entries[name].path.partition(" [")[0]), entries[name])
        ]
        _drop_misread_runs(warehouse, {name: frames[name] for name in same})
        written = _store(warehouse, frames, files, [entries[name] for name in due])
        replace_ledger(warehouse, MODEL_SOURCE.ledger, list(entries.values()))
    _update_positions(warehouse)
    return written


def _is_same_file(earlier: Entry | None, entry: Entry) -> bool:
    """Return whether two ledger entries differ at most in their name, which holds the options for reading."""
    return earlier is not None and replace(earlier, path=entry.path) == entry


def _drop_misread_runs(warehouse: Warehouse, frames: dict[str, pl.DataFrame]) -> None:
    """Delete the runs that unchanged files gave under other options, such as another time zone.

    `frames` has each file's rows as they are read now. A file held its newest recorded runs, as many as it
    holds now. Earlier ones have left a rolling file, cannot be read again, and stay.
    """
    for name, rows in frames.items():
        issues = rows["issued_at"].unique()
        known = warehouse.query("SELECT issued_at, station_id FROM model_files WHERE path = ?", [name])
        held = known.filter(pl.col("issued_at").rank("dense", descending=True) <= len(issues))
        if set(held["issued_at"]) <= set(issues):
            continue
        with warehouse.writing() as connection:
            connection.execute(
                "DELETE FROM model_files WHERE path = ? AND issued_at >= ?", [name, held["issued_at"].min()]
            )
            replace_runs(connection, model_runs(rows).wind.clear(), held.with_columns(since=ALL_TIME.start))


def _read(warehouse: Warehouse, files: dict[str, UserTable]) -> dict[str, pl.DataFrame]:
    """Parse the user's weather model `files`, and return the forecast rows of each non-empty one by name.

    Two columns are added: `path`, the file's name, and `since`, the time from which the file replaces a
    forecast run's stored rows.
    """
    stations, turbines, frames = warehouse.query(_STATIONS), all_positions(warehouse), {}
    for name in track(list(files), "Weather model"):
        if len(rows := read_model_file(files[name], stations, turbines)):
            rows = without_strays(files[name], rows, "time").cast({"issued_at": pl.Datetime("us")})
            frames[name] = _with_since(rows).with_columns(path=pl.lit(name))
    return frames


def _with_since(rows: pl.DataFrame) -> pl.DataFrame:
    """Add the column `since` to the `rows` of a weather model file: the time from which the file is complete.

    Stored values of the same model run from then on are to be replaced by the file's. It is the file's first
    forecast time, ignoring a few stray rows far before the rest. A run whose own rows begin earlier, again
    ignoring strays, gets that earlier time.
    """
    first, issued_at = main_span(rows["time"]).start, pl.col("issued_at")
    apart = rows.filter((pl.col("time").min() < first).over(issued_at))
    starts = {issue: min(first, main_span(run["time"]).start) for (issue,), run in apart.group_by(issued_at)}
    since = issued_at.replace_strict(starts, default=first) if starts else pl.lit(first)
    return rows.with_columns(since=since.cast(pl.Datetime("us")))


def _store(
    warehouse: Warehouse, frames: dict[str, pl.DataFrame], files: dict[str, UserTable], entries: list[Entry]
) -> Written:
    """Store weather model runs and their hourly means, and mark their files as loaded, in one transaction.

    `frames` holds the rows of the changed files by name, and `entries` those files' sizes and modification
    times. Any other of `files` that shares a run and a place with them is read again and merged in.
    """
    if not frames:
        with warehouse.writing() as connection:
            record(connection, MODEL_SOURCE.ledger, entries)
        return Written()
    new = _contents(frames)
    sql = "FROM model_files WHERE issued_at BETWEEN ? AND ?"
    bounds = [new["issued_at"].min(), new["issued_at"].max()]
    known = warehouse.query(sql, bounds).join(new, on="issued_at", how="semi")
    # A file's part of a run is redone if the file has changed, or if it shares a place with one that has.
    redone = pl.concat(
        known.join(new, on=keys, how="semi").select(_FILE_RUN) for keys in (_FILE_RUN, RUN_KEYS)
    )
    old = known.join(redone, on=_FILE_RUN, how="semi")
    keys = pl.concat([new.select(RUN_KEYS), old.select(RUN_KEYS)])
    if list(files) == ["."]:
        # The source is a single file, so all stored rows of its runs came from it, even if not recorded.
        sql = "SELECT DISTINCT issued_at, station_id FROM model_wind WHERE issued_at BETWEEN ? AND ?"
        keys = keys.vstack(warehouse.query(sql, bounds).join(new, on="issued_at", how="semi"))
    keys = keys.unique()
    sharing = set(known.join(keys, on=RUN_KEYS, how="semi")["path"]) - frames.keys()
    frames |= _read(warehouse, {name: file for name, file in files.items() if name in sharing})
    frames = {name: frames[name].join(keys, on=RUN_KEYS, how="semi") for name in files if name in frames}
    contents = _contents(frames)
    # A run's stored times before the file's first time are kept, as an export may cut off the past.
    since = contents.group_by("issued_at").agg(pl.col("since").min())
    wind = model_runs(joined_files(list(frames.values()))).wind
    with warehouse.writing() as connection:
        record(connection, MODEL_SOURCE.ledger, entries)
        connection.register("keys", keys)
        connection.execute(
            "DELETE FROM model_files USING keys"
            " WHERE model_files.issued_at = keys.issued_at AND model_files.station_id = keys.station_id"
        )
        write.insert(connection, MODEL_FILES.name, contents.select(MODEL_FILES.columns))
        replace_runs(connection, wind, keys.join(since, on="issued_at"))
        if len(keys.join(wind, on=RUN_KEYS, how="anti")):
            drop_unused_points(connection)
    return Written({MODEL_WIND.name: len(wind)})


def _contents(frames: dict[str, pl.DataFrame]) -> pl.DataFrame:
    """List which weather model runs and places each file holds, given the files' rows in `frames`.

    The columns are `path`, `issued_at`, `station_id`, `since` (the time from which the file replaces stored
    rows), and `latitude` and `longitude`, which are null if the file gives no position.
    """
    own_position = (
        pl.when(~pl.col("at_station")).then(name).alias(name) for name in ("latitude", "longitude")
    )
    columns = ["path", *RUN_KEYS, "since", *own_position]
    return pl.concat(
        frame.select(columns).unique(RUN_KEYS, keep="last", maintain_order=True) for frame in frames.values()
    )


def _update_positions(warehouse: Warehouse) -> None:
    """Update the coordinates of the weather model's forecast points from the newest loaded run of each.

    They are in the table `model_points`. If that run gives no position, the position of the weather station
    with the same id is used.
    """
    with warehouse.locked_connection() as connection:
        newest = fetch(
            connection,
            "SELECT DISTINCT ON (station_id) station_id, latitude, longitude FROM model_files"
            " ORDER BY station_id, issued_at DESC, path DESC",
        )
        points = with_station_positions(newest, fetch(connection, _STATIONS)).drop("at_station").drop_nulls()
        changed = points.join(fetch(connection, "FROM model_points"), on=points.columns, how="anti")
        if changed.is_empty():
            return
        connection.register("changed", changed)
        if len(used := fetch(connection, "FROM changed SEMI JOIN model_wind USING (station_id)")):
            with warehouse.writing() as connection:
                replace_points(connection, used)
