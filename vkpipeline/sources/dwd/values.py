"""From a DWD data zip to hourly values in UTC."""

from datetime import datetime
from pathlib import Path
from zipfile import ZipFile

import polars as pl

from vkpipeline.common.times import HOUR, Window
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
        texts = _read_texts(archive, product)
        in_mez = _in_mez(archive, product)
    rows = _parse(texts, file, since)
    names = [name for name in product.columns.values() if name in rows.columns]
    return (
        rows.with_columns(
            *(pl.when(pl.col(name).is_between(*_POSSIBLE[name])).then(name) for name in names),
            time=pl.when(in_mez).then(pl.col("time") - HOUR).otherwise("time"),
        )
        .unique("time", keep="last")
        .sort("time")
    )


def read_values(path: Path, file: DwdFile, since: datetime) -> Measured:
    """`hour` and the product's value columns, from `since` on, sorted, without empty hours."""
    product, rows = file.product, read_samples(path, file, since)
    names = rows.drop("time").columns
    if product.is_hourly:
        hours = rows.select((pl.col("time") - HOUR).alias("hour"), *names)
        covers = whole_hours(hours["hour"], rows["time"])
    else:
        if file.path.endswith("_now.zip"):
            rows = rows.filter(pl.col("time") < (pl.col("time").max() + TEN_MINUTES).dt.truncate("1h"))
        # Stamps end their interval, yet DWD's own hourly means take HH:00 to HH:50. Doing the same
        # makes both products agree, and keeps every hour within one day's file.
        hours = to_hourly(rows, TEN_MINUTES)
        covers = whole_hours(rows["time"], rows["time"] + TEN_MINUTES)
    if "direction_deg" in names:
        hours = hours.with_columns(pl.col("direction_deg") % 360)
    hours = hours.filter(pl.col("hour") >= since, pl.any_horizontal(pl.col(names).is_not_null()))
    return Measured(hours, covers and (Window(max(covers.start, since), covers.end) or None))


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
    return (
        table.rechunk()
        .with_row_index("line", offset=2)
        .filter(pl.any_horizontal(pl.col(wanted).is_not_null()))
    )


def _parse(texts: pl.DataFrame, file: DwdFile, since: datetime) -> pl.DataFrame:
    """`time` as stamped, and the values. Most of a historical file is too old, and is dropped first."""
    form = "%Y%m%d%H" if file.product.is_hourly else "%Y%m%d%H%M"
    earliest = f"{since.year:04}{since:{form[2:]}}"
    stamp = pl.col(_STAMP).str.strip_chars()
    _require(texts, _STAMP, texts.select(stamp.str.len_bytes() == len(earliest)).to_series(), "a time")
    texts = texts.filter(stamp >= earliest)
    # Arithmetic on the stamp as a number is several times as fast as parsing it as a time.
    number = stamp.str.pad_end(12, "0").cast(pl.Int64, strict=False)
    ours = {theirs: name for theirs, name in file.product.columns.items() if theirs in texts.columns}
    rows = texts.select(
        *(
            pl.col(theirs).str.strip_chars().cast(pl.Float64, strict=False).alias(name)
            for theirs, name in ours.items()
        ),
        station=pl.col(_STATION).str.strip_chars().cast(pl.Int64, strict=False),
        day=number // 10_000,
        clock=number % 10_000,
    )
    _require(texts, _STATION, rows["station"] == int(file.station_id), f"station {file.station_id}")
    days, clock = rows["day"].unique().drop_nulls(), rows["clock"]
    midnight = rows["day"].replace_strict(
        days, days.cast(pl.String).str.to_datetime("%Y%m%d", time_unit="us", strict=False), default=None
    )
    is_time = midnight.is_not_null() & (clock < 2400) & (clock % 100 < 60) & (clock % 10 == 0)
    _require(texts, _STAMP, is_time, "a time")
    for theirs, name in ours.items():
        if rows[name].null_count():
            _require(
                texts,
                theirs,
                rows[name].is_not_null() | (texts[theirs].str.strip_chars().fill_null("") == ""),
                "a number",
            )
    minutes = ((clock // 100 * 60 + clock % 100) * 60_000_000).cast(pl.Duration("us"))
    return rows.select((midnight.cast(pl.Datetime("us")) + minutes).alias("time"), *ours.values())


def _require(texts: pl.DataFrame, column: str, holds: pl.Series, expected: str) -> None:
    if len(bad := (~holds.fill_null(False)).arg_true()):
        text = (texts[column][bad[0]] or "").strip()[:40]
        raise BrokenFileError(f"line {texts['line'][bad[0]]}, {column}: {text!r} is not {expected}")


def _in_mez(archive: ZipFile, product: Product) -> pl.Expr:
    """Whether a row's `time` is in MEZ (UTC+1, all year), as older records are."""
    time = pl.col("time")
    parameter = next(iter(product.columns))
    rows = [row for row in metadata_rows(archive, "Metadaten_Parameter") if row.get("parameter") == parameter]
    if not rows:
        return time < (product.mez_until or datetime.min)
    periods = [days_of(row) for row in rows if "MEZ" in row.get("zusatz-info", "")]
    return pl.any_horizontal(False, *(time.is_between(first, last + DAY, "left") for first, last in periods))
