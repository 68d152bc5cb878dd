"""Load new and changed reanalysis files into the tables `reanalysis_nodes` and `reanalysis`."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import track
from vkpipeline.common.times import HOUR, Window, windows_of
from vkpipeline.pipeline.ingest.ledger import Entry, entry_of, read_ledger, record
from vkpipeline.pipeline.ingest.origins import REANALYSIS_SOURCE
from vkpipeline.sources.reanalysis.delivery import Delivery, open_delivery, span_of
from vkpipeline.sources.reanalysis.means import REACH_HOURS, hour_means
from vkpipeline.sources.reanalysis.nodes import node_rows, nodes_for_turbines
from vkpipeline.warehouse import write
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.due.methods import fingerprint
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.reanalysis import REANALYSIS, REANALYSIS_NODES
from vkpipeline.warehouse.write import Written

SOURCE = REANALYSIS_SOURCE.ledger
# Bounds memory: about this many rows are computed and stored at a time.
CHUNK_ROWS = 1_000_000


def load_files(
    warehouse: Warehouse,
    files: dict[str, Path],
    name: str,
    turbines: pl.DataFrame,
    kept: Sequence[Window] | None = None,
) -> Written:
    """Load the new and changed reanalysis `files` into the warehouse, for the grid nodes around `turbines`.

    `files` maps a stable label, by which a later run recognises the file, to its path. `name` is what
    messages call the source. Stored hours that no file covers are deleted, except in the windows `kept`. Pass
    `kept` if the files are in a download cache, which may have lost some. Returns the row counts.
    """
    entries = {key: entry_of(key, file) for key, file in files.items()}
    loaded = {
        key: entry for key, entry in read_ledger(warehouse, SOURCE).items() if kept is None or key in files
    }
    fleet_id = fingerprint({"places": sorted(turbines.select("latitude", "longitude").rows())})
    with warehouse.locked_connection() as connection:
        same_fleet = fleet_id in hour_log.logged(connection, REANALYSIS_NODES.name)["method_id"].to_list()
    if same_fleet and loaded == entries:
        return Written()
    with open_delivery(files.values(), name) as delivery:
        keys = nodes_for_turbines(delivery.grids, name, turbines)
        # A removed file may have overridden values of any other file, so all are then read again.
        if _store_nodes(warehouse, keys, fleet_id, start_over=bool(loaded.keys() - entries.keys())):
            loaded = {}
        due = {
            entry: _affected_hours(delivery, files[key])
            for key, entry in entries.items()
            if loaded.get(key) != entry
        }
        return _store_hours(warehouse, delivery, keys, due, name, kept or ())


def _affected_hours(delivery: Delivery, file: Path) -> Window | None:
    """Return the hours whose mean wind depends on the reanalysis `file`; None if it holds no variables.

    That is the file's time span and a margin on each side. `delivery` is the set of opened files.
    """
    return _with_edges(span_of(delivery.by_file[file])) if delivery.by_file[file] else None


def _with_edges(span: Window) -> Window:
    """Widen a reanalysis file's time `span` by the neighbouring hours whose hourly means use its values."""
    return Window(span.start - REACH_HOURS * HOUR, span.end + (REACH_HOURS - 1) * HOUR)


def _store_nodes(warehouse: Warehouse, keys: np.ndarray, fleet_id: str, start_over: bool) -> bool:
    """Replace the stored reanalysis grid nodes. Returns True if all reanalysis files must be read again.

    `keys` has an integer per node that encodes its position. If the nodes changed or `start_over` is set, the
    record of loaded files is cleared and the result is True. `fleet_id`, a hash of the turbines' positions,
    is stored so that a later run can tell whether the nodes must be chosen anew.
    """
    with warehouse.writing() as connection:
        before = hour_log.content(connection, REANALYSIS_NODES, None)
        connection.execute("DELETE FROM reanalysis_nodes")
        write.insert(connection, REANALYSIS_NODES.name, node_rows(keys))
        after = hour_log.content(connection, REANALYSIS_NODES, None)
        hour_log.record(
            connection, REANALYSIS_NODES.name, None, after.with_columns(method_id=pl.lit(fleet_id))
        )
        if start_over := start_over or not after.equals(before):
            connection.execute("DELETE FROM source_files WHERE source = ?", [SOURCE])
    return start_over


def _store_hours(
    warehouse: Warehouse,
    delivery: Delivery,
    keys: np.ndarray,
    due: dict[Entry, Window | None],
    name: str,
    kept: Sequence[Window],
) -> Written:
    """Compute and store the reanalysis' hourly means at the grid nodes `keys`, for the changed files' hours.

    `delivery` is the set of opened files, called `name` in messages. `due` maps each changed file's load
    record to its hours. Stored hours that no file covers are deleted, except in the `kept` windows. A file is
    marked as loaded together with its last chunk of hours, so a killed run resumes with the files left.
    """
    with warehouse.locked_connection() as connection:
        stored = set(hour_log.logged(connection, REANALYSIS.name)["hour"])
    covered = _hours_of({span_of(variables) for variables in delivery.by_file.values() if variables})
    # Stored hours that no file covers any more are recomputed too, which deletes their rows.
    hours = _hours_of(filter(None, due.values())) | (stored - covered)
    hours -= stored & _hours_of(map(_with_edges, kept))
    size = max(24, CHUNK_ROWS // len(keys))
    chunks = [chunk for window in windows_of(hours) for chunk in window.split(size)]
    written, waiting = Written(), dict(due)
    for chunk in track(chunks, "Reanalysis"):
        rows = hour_means(delivery, keys, chunk)
        with warehouse.writing() as connection:
            write.replace_loaded(connection, REANALYSIS, rows, chunk)
            if chunk == chunks[-1] and hour_log.newest_hour(connection, REANALYSIS.name) is None:
                raise InputError(f"{name} has only gaps for the wind around the turbines. Download it again.")
            done = [entry for entry, window in waiting.items() if window and window.end <= chunk.end]
            record(connection, SOURCE, done)
        waiting = {entry: window for entry, window in waiting.items() if entry not in done}
        written.add(Written({REANALYSIS.name: len(rows)}))
    if waiting:
        with warehouse.writing() as connection:
            record(connection, SOURCE, waiting)
    return written


def _hours_of(windows: Iterable[Window]) -> set[datetime]:
    return {hour for window in windows for hour in window.hours()}


def stored_months(warehouse: Warehouse) -> frozenset[datetime]:
    """Return the start of each month that has stored reanalysis hours."""
    months = (
        "SELECT DISTINCT date_trunc('month', hour)::TIMESTAMP FROM hour_log WHERE table_name = 'reanalysis'"
    )
    return frozenset(warehouse.query(months).to_series())
