"""Load new and revised measurements into `observations`, file by file against the ledger."""

from dataclasses import replace
from datetime import datetime, timedelta

import polars as pl

from vkpipeline.errors import InputError, SourceError
from vkpipeline.home import Home
from vkpipeline.pipeline.ledger import Entry, entry_of, read_ledger, record
from vkpipeline.pipeline.stations import open_dwd
from vkpipeline.progress import log, track
from vkpipeline.sources.dwd import DwdFile
from vkpipeline.sources.own_files import read_observations
from vkpipeline.times import HOUR, Window
from vkpipeline.warehouse import hour_log
from vkpipeline.warehouse.build import query, writing
from vkpipeline.warehouse.connection import Connection
from vkpipeline.warehouse.schema import Check
from vkpipeline.warehouse.tables.weather import OBSERVATIONS
from vkpipeline.warehouse.write import Finding, Written, check_rows

# A station's exposure is learnt from the year before.
HISTORY = timedelta(days=365)
BATCH_ROWS = 2_000_000
QUANTITIES = {
    "wind": ["speed_ms", "direction_deg"],
    "gust": ["gust_ms"],
    "temperature": ["temperature_c"],
    "pressure": ["pressure_hpa"],
}
FILES_READABLE = Check(
    "files_readable", "A broken file is skipped, and tried again in the next run.", "", blocking=False
)


def refresh_observations(home: Home, since: datetime | None = None) -> Written:
    """Load from a year before the home's start, or from `since` if that is earlier."""
    needed = home.settings.start.replace(day=1, hour=0) - HISTORY
    station_ids = query(home, "SELECT station_id FROM stations")["station_id"].to_list()
    if own_file := home.settings.sources.observations:
        return _from_own_file(home, own_file, station_ids)
    return _from_dwd(home, station_ids, min(needed, since or needed))


def _from_own_file(home: Home, setting: str, station_ids: list[str]) -> Written:
    file = home.path(setting)
    entry = entry_of(setting, file)
    if read_ledger(home, "observations").get(setting) == entry:
        return Written()
    rows = read_observations(file)
    unknown = sorted(set(rows["station_id"].unique()) - set(station_ids))
    if unknown:
        problem = (
            f"{file}: the station file has no {', '.join(unknown[:5])}. Add them, with the same spelling."
        )
        if len(unknown) == rows["station_id"].n_unique():
            raise InputError(problem)
        log.warning("%s Until then they are not used.", problem)
    return _store(home, [rows.with_columns(rank=1)], [entry], whole=True)


def _from_dwd(home: Home, station_ids: list[str], since: datetime) -> Written:
    ledger = read_ledger(home, "observations")
    written, frames, entries, problems = Written(), [], [], []
    with open_dwd(home) as dwd:
        offered = dwd.files(station_ids, since)
        due = [file for file in offered if not _is_loaded(file, ledger.get(file.path), since)]
        for file in track(due, "DWD files"):
            known = ledger.get(file.path)
            first = min(since, known.loaded_from or since) if known else since
            entry = Entry(file.path, file.size_bytes, file.modified, first)
            try:
                rows = dwd.read(file, first)
                frames.append(rows.with_columns(station_id=pl.lit(file.station_id), rank=file.rank))
            except SourceError as error:
                problems.append(str(error))
                entry = replace(entry, problem=str(error))
            if entry != known:
                entries.append(entry)
            if sum(map(len, frames)) >= BATCH_ROWS:
                written.add(_store(home, frames, entries))
                frames, entries = [], []
    if entries:
        written.add(_store(home, frames, entries))
    if problems and len(problems) == len(offered):
        raise SourceError(f"None of DWD's {len(problems)} files could be read. The first: {problems[0]}")
    if problems:
        written.findings.append(Finding(OBSERVATIONS.name, FILES_READABLE, len(problems), problems[0]))
    return written


def _is_loaded(file: DwdFile, entry: Entry | None, since: datetime) -> bool:
    if entry is None or entry.problem or entry.loaded_from is None or entry.loaded_from > since:
        return False
    return file.same_as(entry.size_bytes or 0, entry.modified or datetime.min)


def _store(home: Home, frames: list[pl.DataFrame], entries: list[Entry], *, whole: bool = False) -> Written:
    """Rows and ledger commit together, so a killed run neither loses nor skips a file.

    A `whole` file is all there is for the hours that it spans, so rows deleted from it go here too.
    """
    frames = [frame for frame in frames if len(frame)]
    with writing(home) as connection:
        record(connection, "observations", entries)
        if frames:
            spans = pl.concat(frame["hour"] for frame in frames)
            window = Window(spans.min(), spans.max() + HOUR)  # type: ignore[arg-type, operator]
            for quantity, columns in QUANTITIES.items():
                offers = [f.select("hour", "station_id", "rank", *columns) for f in frames if columns[0] in f]
                if offers:
                    _upsert(connection, quantity, pl.concat(offers, how="vertical_relaxed"), window)
            if whole:
                connection.execute(
                    f"DELETE FROM observations WHERE {OBSERVATIONS.rows_in(window)} AND NOT EXISTS ("
                    "FROM offer WHERE offer.hour = observations.hour"
                    " AND offer.station_id = observations.station_id)"
                )
            check_rows(connection, OBSERVATIONS, window)
            found = hour_log.content(connection, OBSERVATIONS, window).filter(pl.col("row_count") > 0)
            hour_log.record(connection, OBSERVATIONS.name, window, found)
    return Written({OBSERVATIONS.name: sum(map(len, frames))})


def _upsert(connection: Connection, quantity: str, offers: pl.DataFrame, window: Window) -> None:
    """A file overwrites what files of its own or a lower rank gave."""
    columns, rank = QUANTITIES[quantity], f"{quantity}_rank"
    best = offers.sort("hour", "station_id", "rank", maintain_order=True)
    best = best.unique(["hour", "station_id"], keep="last", maintain_order=True)
    connection.register("offer", best.rename({"rank": rank}).cast(dict.fromkeys(columns, pl.Float32)))
    changed = " OR ".join(f"observations.{name} IS DISTINCT FROM offer.{name}" for name in [*columns, rank])
    connection.execute(f"""
        UPDATE observations SET {", ".join(f"{name} = offer.{name}" for name in [*columns, rank])}
        FROM offer
        WHERE observations.hour = offer.hour AND observations.station_id = offer.station_id
            AND offer.{rank} >= coalesce(observations.{rank}, 0) AND ({changed})
    """)
    connection.execute(f"""
        INSERT INTO observations BY NAME
        SELECT * FROM offer
        ANTI JOIN (FROM observations WHERE {OBSERVATIONS.rows_in(window)}) USING (hour, station_id)
        ORDER BY hour, station_id
    """)
