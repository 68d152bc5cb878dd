"""Onshore wind from the files that SMARD and 50Hertz offer for download, in German or English."""

import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.files.tabular.checks import refuse_rows, require_rows
from vkpipeline.sources.files.tabular.columns import ColumnError, match_header
from vkpipeline.sources.files.tabular.dates import parse_times
from vkpipeline.sources.files.tabular.zones import clock_to_utc

_GERMAN_STARTS = ("Datum von", "Datum")
_START = Column("day", "text", aliases=(*_GERMAN_STARTS, "Start date", "Date"))
_START_CLOCK = Column(
    "from", "text", required=False, aliases=("Anfang", "Von", "Uhrzeit", "Start", "Time of day", "Time")
)
_END = Column("end", "text", required=False, aliases=("Datum bis", "End date", "Ende", "bis", "to"))
TIME_COLUMNS = (_START, _START_CLOCK, _END)

_CLOCK = r"(?i)(?<hour>\d\d?):(?<minute>\d\d)(?::\d\d)?\s?(?<half>[ap]m)?"
_MINUTES_A_DAY = 24 * 60


def is_download(header: Sequence[str]) -> bool:
    return _START.name in match_header(header, TIME_COLUMNS) and any(map(_unit, header))


def read_download(path: Path, header: Sequence[str]) -> pl.DataFrame:
    """`line`, `time` (UTC), `step` (null if the file gives no ends), and `power_mw` or `energy_mwh`."""
    title = _onshore_title(path, header)
    titles = [name.casefold() for name in header]
    german = any(name.casefold() in titles for name in _GERMAN_STARTS)
    value = Column(title, nullable=True, minimum=-500, decimal="," if german else ".")
    rows = read_table(path, [*TIME_COLUMNS, value])
    require_rows(path, rows, "measurements")
    rows = rows.rename({title: "power_mw" if _unit(title) == "mw" else "energy_mwh"})
    return _in_utc(path, _with_step(path, _with_clock(path, rows))).drop("day", "from", "end", "clock")


def _unit(title: str) -> str | None:
    found = re.search(r"(?<![a-z/€])mwh?\b", title.casefold())
    return found[0] if found else None


def _onshore_title(path: Path, header: Sequence[str]) -> str:
    onshore = list(dict.fromkeys(title for title in header if "onshore" in title.casefold() and _unit(title)))
    if len(onshore) == 1:
        return onshore[0]
    if onshore:
        raise InputError(f"{path} has several columns of onshore wind: {onshore}. Keep one.")
    if [title.casefold() for title in header if _unit(title)] == ["mw"]:
        log.warning("%s has no onshore column. Its column MW is taken to be onshore wind alone.", path)
        return "MW"
    raise InputError(
        f"{path} has no column of onshore wind, such as 'Wind Onshore [MWh]' or 'Onshore MW'. "
        "Download the actual generation (Realisierte Erzeugung) with onshore wind."
    )


def _minute_of_day(name: str) -> pl.Expr:
    parts = pl.col(name).str.extract_groups(_CLOCK).struct
    hour, minute = (parts.field(part).cast(pl.Int64) for part in ("hour", "minute"))
    half = parts.field("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm").cast(pl.Int64))
    return pl.when((minute < 60) & (60 * hour + minute <= _MINUTES_A_DAY)).then(60 * hour + minute)


def _with_clock(path: Path, rows: pl.DataFrame) -> pl.DataFrame:
    """Add `clock` and `offset_min`: each row's start as written, from one cell or two."""
    try:
        rows = rows.hstack(parse_times(rows["day"], _START))
    except ColumnError as error:
        row = rows.row(error.row, named=True)
        raise InputError(f"{path}, line {row['line']}: {row['day']!r} {error}") from None
    refuse_rows(path, rows, pl.col("clock").is_null(), "{day!r:.60} is not a date. Write it like 25.05.2022.")
    if not rows["from"].count():
        return rows
    minute = _minute_of_day("from")
    refuse_rows(path, rows, minute.is_null(), "{from!r:.60} is not a time of day. Write it like 06:15.")
    return rows.with_columns(clock=pl.col("clock").dt.truncate("1d") + pl.duration(minutes=minute))


def _with_step(path: Path, rows: pl.DataFrame) -> pl.DataFrame:
    start = 60 * pl.col("clock").dt.hour().cast(pl.Int64) + pl.col("clock").dt.minute()
    # A date alone means midnight.
    end = pl.when(~pl.col("end").str.contains(":")).then(0).otherwise(_minute_of_day("end"))
    minutes = (end - start) % _MINUTES_A_DAY
    if rows.select(minutes.is_between(1, 60).mean() < 0.5).item():
        raise InputError(
            f"{path}: its rows span more than an hour each. Download it by the hour or quarter of an hour."
        )
    # A row that spans a clock change, such as 01:45 to 03:00, seems an hour longer or shorter than it is.
    return rows.with_columns(step=pl.duration(minutes=(minutes - 1) % 60 + 1))


def _in_utc(path: Path, rows: pl.DataFrame) -> pl.DataFrame:
    one_series = pl.zeros(rows.height, pl.Int8, eager=True)
    times = clock_to_utc(rows.select("clock", "offset_min"), "Europe/Berlin", one_series)
    rows = rows.with_columns(time=times["value"]).drop("offset_min")
    if (unplaced := rows.filter(pl.col("time").is_null())).height:
        log.warning(
            "%s, line %s: the clock change in Berlin leaves open when %s was. Rows left out: %s.",
            *(path, unplaced["line"][0], unplaced["clock"][0], unplaced.height),
        )
    return rows.drop_nulls("time")
