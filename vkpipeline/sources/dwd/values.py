"""Parse a DWD data zip into hourly values in UTC.

A run reads thousands of small files, and each Polars query has a fixed cost. So numpy does most of the work.
"""

from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import polars as pl

from vkpipeline.common.times import HOUR, Window, floor_hour
from vkpipeline.sources.dwd.archive import days_of, members, metadata_rows, open_zip
from vkpipeline.sources.dwd.products import DAY, TEN_MINUTES, DwdFile, Product
from vkpipeline.sources.folder import BrokenFileError
from vkpipeline.sources.hourly import Measured, to_hourly, whole_hours

# The possible range of each column. Values outside it become null, which also removes DWD's special codes:
# -999 for missing, and the directions 0 (calm) and 990 (variable).
_POSSIBLE = {
    "speed_ms": (0, 75),
    "direction_deg": (0.1, 360),
    "gust_ms": (0, 100),
    "temperature_c": (-60, 55),
    "pressure_hpa": (600, 1100),
}
_STATION, _STAMP = "STATIONS_ID", "MESS_DATUM"


def read_samples(path: Path, file: DwdFile, since: datetime) -> pl.DataFrame:
    """Read the rows of the DWD data zip at `path` from `since` on, at its own time step and sorted by time.

    `file` says which station and which DWD data set the zip holds. The columns are `time`, which is DWD's
    timestamp converted to UTC, and one per measured quantity, such as `speed_ms`. Impossible values become
    null.
    """
    product = file.product
    with open_zip(path) as archive:
        texts, mez_periods = _read_texts(archive, product), _mez_periods(archive, product)
    stamped, values = _parse(texts, file, since)
    time = stamped.copy()
    for start, end in mez_periods:
        in_mez = (stamped >= np.datetime64(start)) & (stamped < np.datetime64(end))
        time[in_mez] = stamped[in_mez] - np.timedelta64(HOUR)
    # Of two rows with one time, the later one counts.
    times, from_end = np.unique(time[::-1].view(np.int64), return_index=True)
    columns = [pl.Series("time", times.view(time.dtype))]
    for name, column in values.items():
        kept, (low, high) = column[::-1][from_end], _POSSIBLE[name]
        is_possible = (kept >= low) & (kept <= high)
        columns.append(pl.Series(name, np.where(is_possible, kept, np.nan), nan_to_null=True))
    return pl.DataFrame(columns)


def read_values(path: Path, file: DwdFile, since: datetime) -> Measured:
    """Read the DWD data zip at `path` as hourly values from `since` on. 10-minute samples are averaged.

    `file` says which station and which DWD data set the zip holds. The result's `rows` are sorted, and have
    `hour` (UTC) and a column per measured quantity, such as `speed_ms`. Hours without any value are left out.
    The result also holds the time span that the zip covers.
    """
    product, rows = file.product, read_samples(path, file, since)
    if product.is_hourly:
        rows = rows.with_columns(pl.col("time") - HOUR, pl.col("^direction_deg$") % 360)
        hours = rows.rename({"time": "hour"}).filter(pl.any_horizontal(pl.exclude("hour").is_not_null()))
        covers = _covered(rows, HOUR)
    else:
        # Today's file is still growing, so its last hour is dropped unless it is complete.
        if file.path.endswith("_now.zip") and len(rows):
            rows = rows.head(_count_before(rows["time"], floor_hour(rows["time"][-1] + TEN_MINUTES)))
        # A timestamp marks the end of its interval, yet DWD's own hourly means take HH:00 to HH:50. Doing the
        # same makes both products agree, and keeps every hour within one day's file.
        hours, covers = to_hourly(rows, TEN_MINUTES), _covered(rows, TEN_MINUTES)
    hours = hours.slice(_count_before(hours["hour"], since))
    return Measured(hours, covers and (Window(max(covers.start, since), covers.end) or None), rows["time"])


def _covered(rows: pl.DataFrame, step: timedelta) -> Window | None:
    """Return the whole hours that the sorted `rows` span, each row lasting `step`; None if there are none."""
    return whole_hours(rows["time"][0], rows["time"][-1] + step) if len(rows) else None


def _count_before(times: pl.Series, end: datetime) -> int:
    """Return how many of the sorted `times` lie before `end`."""
    return int(np.searchsorted(times.to_numpy(), np.datetime64(end)))


def _read_texts(archive: ZipFile, product: Product) -> pl.DataFrame:
    """Read the station, timestamp and value columns of the zip's data table, as text.

    The added column `line` is each row's line number in the file, for error messages.
    """
    found = members(archive, "produkt_")
    if len(found) != 1:
        raise BrokenFileError(f"it holds {len(found)} tables named produkt_*.txt, not one")
    # Old files end with the end-of-file mark of DOS.
    content = archive.read(found[0]).rstrip(b"\x1a\r\n ")
    header = content[:1000].decode("utf-8-sig", "replace").partition("\n")[0]
    names = [name.strip().upper() for name in header.split(";")]
    values = [name for name in product.columns if name in names]
    # A wind file must have the speed. Any other file needs just one of its product's value columns.
    required = [name for name, ours in product.columns.items() if ours == "speed_ms" or not values]
    if missing := [name for name in (_STATION, _STAMP, *required) if name not in names]:
        raise BrokenFileError(f"its table has no column {', '.join(missing)}")
    wanted = sorted((_STATION, _STAMP, *values), key=names.index)
    try:
        table = pl.read_csv(
            content,
            separator=";",
            quote_char=None,
            infer_schema=False,
            encoding="utf8-lossy",
            columns=[names.index(name) for name in wanted],
        )
    except pl.exceptions.PolarsError:
        raise BrokenFileError("its rows do not fit its header") from None
    table.columns = wanted
    table = table.rechunk().with_row_index("line", offset=2)
    if table[_STAMP].has_nulls():
        return table.filter(pl.any_horizontal(pl.col(wanted).str.strip_chars() != ""))
    return table


def _parse(texts: pl.DataFrame, file: DwdFile, since: datetime) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Parse and validate the text columns of a DWD data table, for the rows from `since` on.

    Returns the timestamps, not yet converted to UTC, and an array per measured quantity, keyed by names such
    as `speed_ms`. Raises `BrokenFileError` for an unreadable time or number, or a row of another station than
    `file`'s. Earlier rows, which make up most of a historical file, are dropped first to save time.
    """
    form = "%Y%m%d%H" if file.product.is_hourly else "%Y%m%d%H%M"
    earliest = f"{since.year:04}{since:{form[2:]}}"
    stamps = texts.select_seq(_stamp_columns(earliest))
    _require(texts, _STAMP, stamps["fits"].to_numpy(), "a time")
    if not stamps["is_wanted"].all():
        texts = texts.filter(stamps["is_wanted"])
    ours = {theirs: name for theirs, name in file.product.columns.items() if theirs in texts.columns}
    numbers = texts.select_seq(_number_columns(*ours))
    is_this_station = numbers[_STATION].to_numpy() == int(file.station_id)
    _require(texts, _STATION, is_this_station, f"station {file.station_id}")
    time = _times(numbers[_STAMP].to_numpy() * (100 if file.product.is_hourly else 1))
    _require(texts, _STAMP, ~np.isnat(time), "a time")
    for theirs in ours:
        if numbers[theirs].has_nulls():
            is_blank = texts[theirs].str.strip_chars().fill_null("") == ""
            _require(texts, theirs, (numbers[theirs].is_not_null() | is_blank).to_numpy(), "a number")
    return time, {name: numbers[theirs].to_numpy() for theirs, name in ours.items()}


@cache
def _stamp_columns(earliest: str) -> list[pl.Expr]:
    """Return two boolean expressions that compare a DWD table's text timestamps with `earliest`.

    `earliest` is written in DWD's format, such as "202401311200". The expression named `fits` is true where a
    row's timestamp has as many characters, and `is_wanted` where it is not earlier.
    """
    stamp = pl.col(_STAMP).fill_null("").str.strip_chars()
    return [(stamp.str.len_bytes() == len(earliest)).alias("fits"), (stamp >= earliest).alias("is_wanted")]


@cache
def _number_columns(*values: str) -> list[pl.Expr]:
    """Return expressions that parse the station and the timestamp as integers, and `values` as floats.

    An unreadable integer becomes -1, and an unreadable float null.
    """
    return [
        pl.col(_STATION, _STAMP).str.strip_chars().cast(pl.Int64, strict=False).fill_null(-1),
        pl.col(values).str.strip_chars().cast(pl.Float64, strict=False),
    ]


def _times(stamps: np.ndarray) -> np.ndarray:
    """Convert integers YYYYMMDDhhmm to datetimes; NaT for an invalid time or one off the 10-minute steps."""
    dates, date_of_stamp = np.unique(stamps // 10_000, return_inverse=True)
    years, months, days = dates // 10_000, dates // 100 % 100, dates % 100
    month = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    day = month + (days - 1).astype("timedelta64[D]")
    is_day = (years > 0) & (months >= 1) & (months <= 12) & (day.astype(month.dtype) == month)
    hours, minutes = np.divmod(stamps % 10_000, 100)
    is_time = is_day[date_of_stamp] & (hours < 24) & (minutes < 60) & (minutes % 10 == 0)
    time_of_day = (60 * hours + minutes) * np.timedelta64(60_000_000, "us")
    time = day.astype("datetime64[us]")[date_of_stamp] + time_of_day
    return np.where(is_time, time, np.datetime64("NaT", "us"))


def _require(texts: pl.DataFrame, column: str, holds: np.ndarray, expected: str) -> None:
    """Raise `BrokenFileError` for the first row of `texts` where the mask `holds` is False.

    The message gives the row's line and its cell in `column`, and says that this is not `expected`, such as
    "a time".
    """
    if not holds.all():
        row = texts.row(int(holds.argmin()), named=True)
        text = (row[column] or "").strip()[:40]
        raise BrokenFileError(f"line {row['line']}, {column}: {text!r} is not {expected}")


def _mez_periods(archive: ZipFile, product: Product) -> list[tuple[datetime, datetime]]:
    """Return the (start, end) periods in which the file's timestamps are in MEZ (UTC+1 all year).

    Older records use MEZ. The periods come from the zip's metadata, or else from the product's `mez_until`.
    """
    parameter = next(iter(product.columns))
    rows = [row for row in metadata_rows(archive, "Metadaten_Parameter") if row.get("parameter") == parameter]
    if not rows:
        return [(datetime.min, product.mez_until)] if product.mez_until else []
    periods = [days_of(row) for row in rows if "MEZ" in row.get("zusatz-info", "")]
    return [(first, last + DAY) for first, last in periods]
