"""Load new and revised measurements into `observations`, file by file against the ledger."""

from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np
import polars as pl

from vkpipeline.common.errors import SourceError
from vkpipeline.common.progress import log, track
from vkpipeline.common.threads import prefetched
from vkpipeline.common.times import Window
from vkpipeline.common.user_table import UserTable
from vkpipeline.pipeline.ingest.ledger import Entry, entry_of, read_ledger, record, replace_ledger
from vkpipeline.pipeline.ingest.observation_store import Offer, merge
from vkpipeline.pipeline.ingest.optional import age_findings, note_problem
from vkpipeline.pipeline.ingest.origins import STATION_SOURCE
from vkpipeline.pipeline.ingest.stations import first_needed_hour, open_dwd
from vkpipeline.sources.ages import DWD_LIMIT
from vkpipeline.sources.dwd import Dwd, DwdFile
from vkpipeline.sources.dwd.products import DAY, WIND
from vkpipeline.sources.files.own_files import check_station_ids, read_observations
from vkpipeline.sources.hourly import Measured
from vkpipeline.warehouse.due.hour_log import newest_hour
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.schema import Check
from vkpipeline.warehouse.tables.weather import OBSERVATIONS
from vkpipeline.warehouse.write import Finding, Written

SOURCE = STATION_SOURCE.ledger
BATCH_ROWS = 2_000_000
TEN_MINUTE_RANK = min(WIND.ranks.values())
FILES_READABLE = Check(
    "files_readable",
    "Every file can be read.",
    "",
    blocking=False,
    problem="A broken file is skipped, and tried again in the next run.",
)


def refresh_observations(
    warehouse: Warehouse, since: datetime | None = None, *, renew: bool = False
) -> Written:
    """Load from a year before the home's start, or from `since` if that is earlier.

    `renew` also reads the files that format version 1 loaded, which kept withdrawn values.
    """
    station_ids = warehouse.query("SELECT DISTINCT station_id FROM station_periods")["station_id"].to_list()
    if own_file := warehouse.settings.sources.observations:
        return _from_own_file(warehouse, own_file, station_ids, renew)
    with open_dwd(warehouse.home) as dwd:
        written = _from_dwd(warehouse, dwd, station_ids, first_needed_hour(warehouse.home, since), renew)
        with warehouse.locked_connection() as connection:
            newest = newest_hour(connection, OBSERVATIONS.name)
        late = age_findings(OBSERVATIONS.name, "DWD", newest, DWD_LIMIT) if dwd.is_remote else []
    note_problem(warehouse, OBSERVATIONS.name, late[0].example if late else None)
    written.findings += late
    return written


def _from_own_file(warehouse: Warehouse, setting: str, station_ids: list[str], renew: bool) -> Written:
    """The file is all there is for the hours that it spans. Hours outside them stay."""
    file, ledger = warehouse.home.table(setting), read_ledger(warehouse, SOURCE)
    entry = entry_of(setting + file.hints, file.path)
    known = ledger.get(entry.path)
    if known == entry and not (renew and known.covers is None):
        return Written()
    measured = read_observations(file).trusted(file, known.covers if known else None)
    rows = measured.rows
    _warn_of_kept_gap(warehouse, file, measured)
    check_station_ids(file, rows, station_ids)
    stored = warehouse.query("SELECT DISTINCT station_id FROM observations")["station_id"].to_list()
    # Read in another zone, the same file spans other hours, and those of the earlier reading must go.
    earlier = [old for path, old in ledger.items() if path != entry.path and path.split(" [")[0] == setting]
    spans = [span for span in (measured.covers, *(old.covers for old in earlier)) if span]
    covers = Window(min(span.start for span in spans), max(span.end for span in spans)) if spans else None
    offer = Offer(rows, rows.columns, stored, covers, range(2))
    _store(warehouse, [offer], [_covering(entry, measured)], [])
    if earlier:
        kept = [one for one in read_ledger(warehouse, SOURCE).values() if one not in earlier]
        replace_ledger(warehouse, SOURCE, kept)
    return Written({OBSERVATIONS.name: len(rows)})


def _warn_of_kept_gap(warehouse: Warehouse, file: UserTable, measured: Measured) -> None:
    """Warn if stored hours lie between the file's first rows and its main part. They are not withdrawn."""
    if measured.covers is None or (first := measured.rows["hour"][0]) >= measured.covers.start:
        return
    gap = Window(first, measured.covers.start)
    stored = warehouse.query(f"SELECT DISTINCT hour FROM observations WHERE {OBSERVATIONS.rows_in(gap)}")
    if kept := len(stored.join(measured.rows, on="hour", how="anti")):
        log.warning(
            "%s: its first rows, from %s, lie far before the others. Check their date. The %s stored hours "
            "in between stay; to withdraw those, give them rows with empty values.",
            *(file, f"{first:%Y-%m-%d %H:%M}", f"{kept:,}"),
        )


def _from_dwd(
    warehouse: Warehouse, dwd: Dwd, station_ids: list[str], since: datetime, renew: bool
) -> Written:
    listed, written = dwd.files(station_ids, since), Written()
    problems: dict[str, str] = {}
    # Further rounds load the historical files that turn out to be needed, and hourly files that may fill in
    # what the 10-minute ones have withdrawn.
    while True:
        ledger = read_ledger(warehouse, SOURCE)
        offered = _needed(listed, ledger, since, warehouse.settings.start) if dwd.is_remote else listed
        due = [
            file
            for file in offered
            if file.path not in problems and not _is_loaded(file, ledger.get(file.path), since, renew)
        ]
        if not due:
            break
        written.add(_load(warehouse, dwd, due, offered, since, problems))
    first = next(iter(problems.values()), None)
    if first and len(problems) == len(offered):
        raise SourceError(f"None of DWD's {len(problems)} files could be read. The first: {first}")
    if first:
        written.findings.append(Finding(OBSERVATIONS.name, FILES_READABLE, len(problems), first))
    return written


def _needed(
    files: list[DwdFile], ledger: dict[str, Entry], since: datetime, start: datetime
) -> list[DwdFile]:
    """Without the historical files that would only repeat hours of a `recent` file from before the `start`.

    They are most of the download. Training asks for earlier hours, and so loads them.
    """
    recent = {(file.station_id, file.product): file for file in files if file.period == "recent"}

    def can_wait(file: DwdFile) -> bool:
        other = recent.get((file.station_id, file.product))
        if file.period != "historical" or file.path in ledger or other is None or file.end > start:
            return False
        entry = ledger.get(other.path)
        # What the recent file holds is known only once it has been read.
        if entry is None or entry.problem or entry.loaded_from is None or entry.loaded_from > since:
            return True
        return entry.holds(max(since, file.start) + DAY)

    return [file for file in files if not can_wait(file)]


def _is_loaded(file: DwdFile, entry: Entry | None, since: datetime, renew: bool) -> bool:
    if entry is None or entry.problem or entry.loaded_from is None or entry.loaded_from > since:
        return False
    return (
        entry.size_bytes is not None
        and file.same_as(entry.size_bytes, entry.modified or datetime.min)
        and not (renew and entry.covers is None)
    )


def _load(
    warehouse: Warehouse,
    dwd: Dwd,
    due: list[DwdFile],
    offered: list[DwdFile],
    since: datetime,
    problems: dict[str, str],
) -> Written:
    """Read and store the due files in batches. What is wrong with the broken ones goes to `problems`."""
    ledger, rows = read_ledger(warehouse, SOURCE), 0
    by_station: dict[str, list[DwdFile]] = {}
    for file in offered:
        by_station.setdefault(file.station_id, []).append(file)
    offers: list[Offer] = []
    entries: list[Entry] = []
    # The better file comes first, so that its hours are known when the others are read.
    firsts = {
        file: min(since, ledger.get(file.path, Entry(file.path)).loaded_from or since) for file in due[::-1]
    }
    reads = prefetched((partial(dwd.read, file, first) for file, first in firsts.items()), 2)
    for file, read in zip(track(due[::-1], "DWD files"), reads, strict=True):
        known, first = ledger.get(file.path, Entry(file.path)), firsts[file]
        entry = replace(
            known, size_bytes=file.size_bytes, modified=file.modified, loaded_from=first, problem=None
        )
        try:
            measured = read.result().trusted(f"DWD's {file.path}", known.covers)
        except SourceError as error:
            problems[file.path] = str(error)
            entries += [] if (entry := replace(entry, problem=str(error))) == known else [entry]
            continue
        ledger[file.path] = _covering(entry, measured)
        entries.append(ledger[file.path])
        better = [other for other in by_station[file.station_id] if _outranks(other, file)]
        offers.append(
            _offer(file, measured, [ledger[other.path] for other in better if other.path in ledger])
        )
        rows += len(measured.rows)
        if sum(len(offer.rows) for offer in offers) >= BATCH_ROWS:
            _store(warehouse, offers, entries, offered)
            offers, entries = [], []
    if entries:
        _store(warehouse, offers, entries, offered)
    return Written({OBSERVATIONS.name: rows})


def _outranks(file: DwdFile, other: DwdFile) -> bool:
    return file.product == other.product and file.rank > other.rank


def _offer(file: DwdFile, measured: Measured, better: list[Entry]) -> Offer:
    """Without the hours that a better file of the product covers: a gap there is a withdrawn value."""
    rows = measured.rows
    for covers in filter(None, (entry.covers for entry in better)):
        hours = rows["hour"].to_numpy()
        first, end = np.searchsorted(hours, np.array([covers.start, covers.end], hours.dtype)).tolist()
        rows = rows.head(first).vstack(rows.slice(end))
    rows = rows.hstack([pl.Series("station_id", [file.station_id]).new_from_index(0, len(rows))])
    ranks = range(min(file.product.ranks.values()), file.rank + 1)
    return Offer(rows, list(file.product.columns.values()), [file.station_id], measured.covers, ranks)


def _covering(entry: Entry, measured: Measured) -> Entry:
    covers = measured.covers or Window(datetime.min, datetime.min)
    return replace(entry, covers_from=covers.start, covers_until=covers.end)


def _store(warehouse: Warehouse, offers: list[Offer], entries: list[Entry], offered: list[DwdFile]) -> None:
    """Rows and ledger commit together, so a killed run neither loses nor skips a file."""
    with warehouse.writing() as connection:
        record(connection, SOURCE, entries)
        withdrawn = merge(connection, offers)
        ten_minute = {
            station for offer in offers if offer.ranks[0] >= TEN_MINUTE_RANK for station in offer.stations
        }
        again = [
            file.path
            for file in offered
            if file.product.is_hourly and file.station_id in withdrawn and file.station_id in ten_minute
        ]
        connection.execute(
            "UPDATE source_files SET size_bytes = NULL WHERE source = ? AND path IN ?", [SOURCE, ["", *again]]
        )
    if withdrawn:
        count = sum(withdrawn.values())
        log.info("%s values were withdrawn by their source, such as at %s.", f"{count:,}", min(withdrawn))
