"""Load new and revised station measurements into `observations`.

Only files that have changed according to the ledger (the table `source_files`) are read.
"""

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
from vkpipeline.pipeline.ingest.optional import age_findings, note_problem, source_check
from vkpipeline.pipeline.ingest.origins import STATION_SOURCE
from vkpipeline.pipeline.ingest.stations import first_needed_hour, open_dwd
from vkpipeline.sources.ages import DWD_LIMIT
from vkpipeline.sources.dwd import Dwd, DwdFile
from vkpipeline.sources.dwd.products import DAY, WIND
from vkpipeline.sources.files.own_files import check_station_ids, read_observations
from vkpipeline.sources.hourly import Measured
from vkpipeline.warehouse.due.hour_log import newest_hour
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.weather import OBSERVATIONS
from vkpipeline.warehouse.write import Finding, Written

SOURCE = STATION_SOURCE.ledger
# Parsed files are stored in one transaction once they add up to this many rows.
BATCH_ROWS = 2_000_000
# The lowest rank of a 10-minute file. All of DWD's hourly files rank below it.
TEN_MINUTE_RANK = min(WIND.ranks.values())
FILES_READABLE = source_check(
    "files_readable", "Every file can be read.", "A broken file is skipped, and tried again in the next run."
)


def refresh_observations(
    warehouse: Warehouse, since: datetime | None = None, *, renew: bool = False
) -> Written:
    """Load new and revised measurements into `observations`, from the user's file or from DWD.

    DWD's data is loaded from a year before the month of the configured start, or from `since` if that is
    earlier. `renew` also rereads files loaded by an old release, which kept values that the source had since
    deleted.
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
    """Load the user's file of station observations, whose path is `setting`, if it has changed.

    Within the hours that the file spans, it replaces all stored values. Hours outside that span stay. Its ids
    are checked against the known `station_ids`. With `renew`, an unchanged file is read again if the record
    of its last load does not say which hours it spans.
    """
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
    # If the file was loaded before with other hints, such as another time zone, it spanned other hours.
    # Cover those too, so that their rows are removed.
    earlier = [old for path, old in ledger.items() if path != entry.path and path.split(" [")[0] == setting]
    spans = [span for span in (measured.covers, *(old.covers for old in earlier)) if span]
    covers = Window(min(span.start for span in spans), max(span.end for span in spans)) if spans else None
    offer = Offer(rows, rows.columns, stored, covers, range(2))
    _store(warehouse, [offer], [_with_coverage(entry, measured)], [])
    if earlier:
        kept = [one for one in read_ledger(warehouse, SOURCE).values() if one not in earlier]
        replace_ledger(warehouse, SOURCE, kept)
    return Written({OBSERVATIONS.name: len(rows)})


def _warn_of_kept_gap(warehouse: Warehouse, file: UserTable, measured: Measured) -> None:
    """Warn that stored observations are kept in a long gap after the first rows of the user's `file`.

    `measured` is the file's parsed content. Stored hours that a file skips are normally deleted, but a few
    rows far before the rest may just have a wrong date. Logs nothing if the gap has no stored hours.
    """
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
    """Download and store the new and changed DWD files of `station_ids`, with data from `since` on.

    `renew` also rereads unchanged files whose time span was not recorded. Unreadable files are reported in
    the result's `findings`. Raises SourceError if no file at all can be read.
    """
    listed, written = dwd.files(station_ids, since), Written()
    problems: dict[str, str] = {}
    # Later rounds load the historical files that turn out to be needed, and the hourly files that may fill
    # in values withdrawn from the 10-minute files.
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
    """Return DWD's `files` of observations without the large historical archives that can wait.

    Observations are wanted from `since` on, and `start` is the first hour to estimate. `ledger` records the
    files read so far, by path. An unread archive that ends by `start` waits until the station's file of
    recent data has been read, and is then needed only if that file does not reach back far enough.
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
    """Return True if the DWD `file` need not be read again, judging by `entry`, the record of its last load.

    That load must have succeeded and reached back to `since`, and the file must be unchanged. With `renew`,
    the record must also state which hours the file spans, which old releases did not note.
    """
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
    """Read the `due` DWD files from `since` on, and merge their measurements into `observations` in batches.

    `offered` lists all wanted files, changed or not, to decide which takes precedence where they overlap.
    Errors are added to `problems`, by file path.
    """
    ledger, rows = read_ledger(warehouse, SOURCE), 0
    by_station: dict[str, list[DwdFile]] = {}
    for file in offered:
        by_station.setdefault(file.station_id, []).append(file)
    offers: list[Offer] = []
    entries: list[Entry] = []
    # Higher-ranked files are read first, so that their coverage is known when the others are read.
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
        ledger[file.path] = _with_coverage(entry, measured)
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
    """Prepare a DWD file's `measured` rows for merging, without the hours that preferred files cover.

    `better` holds the load records of the files that take precedence for the same station and product. A gap
    in one of them is a value that DWD has deleted, which this file must not fill.
    """
    rows = measured.rows
    for covers in filter(None, (entry.covers for entry in better)):
        hours = rows["hour"].to_numpy()
        first, end = np.searchsorted(hours, np.array([covers.start, covers.end], hours.dtype)).tolist()
        rows = rows.head(first).vstack(rows.slice(end))
    rows = rows.hstack([pl.Series("station_id", [file.station_id]).new_from_index(0, len(rows))])
    ranks = range(min(file.product.ranks.values()), file.rank + 1)
    return Offer(rows, list(file.product.columns.values()), [file.station_id], measured.covers, ranks)


def _with_coverage(entry: Entry, measured: Measured) -> Entry:
    """Return a file's load record `entry` with the time span of `measured`; an empty span if it has none."""
    covers = measured.covers or Window(datetime.min, datetime.min)
    return replace(entry, covers_from=covers.start, covers_until=covers.end)


def _store(warehouse: Warehouse, offers: list[Offer], entries: list[Entry], offered: list[DwdFile]) -> None:
    """Merge files' measurements (`offers`) into `observations`, and mark the files (`entries`) as loaded.

    Both happen in one transaction, so a killed run neither loses nor skips a file. If a station's 10-minute
    files have dropped values, its hourly files among `offered` are marked to be read again, as they may fill
    the gap.
    """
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
        # Clearing the size makes a file look changed.
        connection.execute(
            "UPDATE source_files SET size_bytes = NULL WHERE source = ? AND path IN ?", [SOURCE, ["", *again]]
        )
    if withdrawn:
        count = sum(withdrawn.values())
        log.info(
            "%s values were withdrawn by their source, such as at station %s.", f"{count:,}", min(withdrawn)
        )
