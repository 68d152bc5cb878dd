"""From a DWD data zip to hourly values in UTC.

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

# These also remove DWD's codes: -999 for missing, and directions 0 (calm) and 990 (variable).
_POSSIBLE = {
    "speed_ms": (0, 75),
    "direction_deg": (0.1, 360),
    "gust_ms": (0, 100),
    "temperature_c": (-60, 55),
    "pressure_hpa": (600, 1100),
}
_STATION, _STAMP = "STATIONS_ID", "MESS_DATUM"


def read_samples(path: Path, file: DwdFile, since: datetime) -> pl.DataFrame:
    """`time`, as stamped but in UTC, and the product's value columns, sorted."""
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
        columns.append(
            pl.Series(name, np.where((kept >= low) & (kept <= high), kept, np.nan), nan_to_null=True)
        )
    return pl.DataFrame(columns)


def read_values(path: Path, file: DwdFile, since: datetime) -> Measured:
    """`hour` and the product's value columns, from `since` on, sorted, without empty hours."""
    product, rows = file.product, read_samples(path, file, since)
    if product.is_hourly:
        rows = rows.with_columns(pl.col("time") - HOUR, pl.col("^direction_deg$") % 360)
        hours = rows.rename({"time": "hour"}).filter(pl.any_horizontal(pl.exclude("hour").is_not_null()))
        covers = _covered(rows, HOUR)
    else:
        if file.path.endswith("_now.zip") and len(rows):
            rows = rows.head(_count_before(rows["time"], floor_hour(rows["time"][-1] + TEN_MINUTES)))
        # Stamps end their interval, yet DWD's own hourly means take HH:00 to HH:50. Doing the same
        # makes both products agree, and keeps every hour within one day's file.
        hours, covers = to_hourly(rows, TEN_MINUTES), _covered(rows, TEN_MINUTES)
    hours = hours.slice(_count_before(hours["hour"], since))
    return Measured(hours, covers and (Window(max(covers.start, since), covers.end) or None), rows["time"])


def _covered(rows: pl.DataFrame, step: timedelta) -> Window | None:
    return whole_hours(rows["time"][0], rows["time"][-1] + step) if len(rows) else None


def _count_before(times: pl.Series, end: datetime) -> int:
    return int(np.searchsorted(times.to_numpy(), np.datetime64(end)))


def _read_texts(archive: ZipFile, product: Product) -> pl.DataFrame:
    """The needed columns as text, with the `line` of each row."""
    found = members(archive, "produkt_")
    if len(found) != 1:
        raise BrokenFileError(f"it holds {len(found)} tables named produkt_*.txt, not one")
    # Old files end with the end-of-file mark of DOS.
    content = archive.read(found[0]).rstrip(b"\x1a\r\n ")
    header = content[:1000].decode("utf-8-sig", "replace").partition("\n")[0]
    names = [name.strip().upper() for name in header.split(";")]
    values = [name for name in product.columns if name in names]
    # Wind needs its speed, while either of temperature and pressure is of use.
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
    """The times as stamped, and the values. Most of a historical file is too old, and is dropped first."""
    form = "%Y%m%d%H" if file.product.is_hourly else "%Y%m%d%H%M"
    earliest = f"{since.year:04}{since:{form[2:]}}"
    stamps = texts.select_seq(_stamp_columns(earliest))
    _require(texts, _STAMP, stamps["fits"].to_numpy(), "a time")
    if not stamps["is_due"].all():
        texts = texts.filter(stamps["is_due"])
    ours = {theirs: name for theirs, name in file.product.columns.items() if theirs in texts.columns}
    numbers = texts.select_seq(_number_columns(*ours))
    _require(
        texts, _STATION, numbers[_STATION].to_numpy() == int(file.station_id), f"station {file.station_id}"
    )
    time = _times(numbers[_STAMP].to_numpy() * (100 if file.product.is_hourly else 1))
    _require(texts, _STAMP, ~np.isnat(time), "a time")
    for theirs in ours:
        if numbers[theirs].has_nulls():
            is_blank = texts[theirs].str.strip_chars().fill_null("") == ""
            _require(texts, theirs, (numbers[theirs].is_not_null() | is_blank).to_numpy(), "a number")
    return time, {name: numbers[theirs].to_numpy() for theirs, name in ours.items()}


@cache
def _stamp_columns(earliest: str) -> list[pl.Expr]:
    stamp = pl.col(_STAMP).fill_null("").str.strip_chars()
    return [(stamp.str.len_bytes() == len(earliest)).alias("fits"), (stamp >= earliest).alias("is_due")]


@cache
def _number_columns(*values: str) -> list[pl.Expr]:
    return [
        pl.col(_STATION, _STAMP).str.strip_chars().cast(pl.Int64, strict=False).fill_null(-1),
        pl.col(values).str.strip_chars().cast(pl.Float64, strict=False),
    ]


def _times(stamps: np.ndarray) -> np.ndarray:
    """The times of numbers YYYYMMDDhhmm; NaT for one that is no time, or off the 10-minute steps."""
    dates, date_of_stamp = np.unique(stamps // 10_000, return_inverse=True)
    years, months, days = dates // 10_000, dates // 100 % 100, dates % 100
    month = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    day = month + (days - 1).astype("timedelta64[D]")
    is_day = (years > 0) & (months >= 1) & (months <= 12) & (day.astype(month.dtype) == month)
    hours, minutes = np.divmod(stamps % 10_000, 100)
    is_time = is_day[date_of_stamp] & (hours < 24) & (minutes < 60) & (minutes % 10 == 0)
    time = day.astype("datetime64[us]")[date_of_stamp] + (60 * hours + minutes) * np.timedelta64(
        60_000_000, "us"
    )
    return np.where(is_time, time, np.datetime64("NaT", "us"))


def _require(texts: pl.DataFrame, column: str, holds: np.ndarray, expected: str) -> None:
    if not holds.all():
        row = texts.row(int(holds.argmin()), named=True)
        text = (row[column] or "").strip()[:40]
        raise BrokenFileError(f"line {row['line']}, {column}: {text!r} is not {expected}")


def _mez_periods(archive: ZipFile, product: Product) -> list[tuple[datetime, datetime]]:
    """From when and until when the stamps are in MEZ (UTC+1, all year), as older records are."""
    parameter = next(iter(product.columns))
    rows = [row for row in metadata_rows(archive, "Metadaten_Parameter") if row.get("parameter") == parameter]
    if not rows:
        return [(datetime.min, product.mez_until)] if product.mez_until else []
    periods = [days_of(row) for row in rows if "MEZ" in row.get("zusatz-info", "")]
    return [(first, last + DAY) for first, last in periods]
