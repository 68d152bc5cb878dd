"""Reading day-ahead generation forecasts and electricity prices from users' files."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import Source
from vkpipeline.sources.files.generation import read_generation
from vkpipeline.sources.files.tabular import Column, read_header, read_table
from vkpipeline.sources.files.tabular.checks import refuse_duplicates, require_rows
from vkpipeline.sources.files.tabular.reader import read_sheet
from vkpipeline.sources.files.tabular.sheets import Sheet, listed, open_sheet
from vkpipeline.sources.files.tabular.titles import Title

MARKET_ZONE = "Europe/Berlin"
# The hour in `MARKET_ZONE`, on the day before, from which a day's day-ahead forecast counts as known.
DAY_AHEAD_KNOWN_AT = 18
# The hour in `MARKET_ZONE`, on the day before, from which a day's prices count as known.
PRICE_KNOWN_AT = 14
_TIME = Column("time", "time", aliases=("timestamp", "datetime", "time_utc", "hour"))
_POWER = Column("power_mw", minimum=-500, nullable=True, missing_values=(-999, -9999))
_PRICE = Column("price_eur_mwh", aliases=("price", "preis"), minimum=-10_000, maximum=100_000, nullable=True)
_AREA = Column("area", "text", required=False, aliases=("bidding_zone", "map_code", "gebotszone"))
_SEQUENCE = Column("sequence", "text", required=False)
# The German bidding zone, and the one with Austria that it replaced in October 2018.
_GERMAN_ZONE = r"(?i)(^|[^a-z])(de[-/_ ](at[-/_ ])?lu|deutschland|germany|de$)"
_OTHER_PRICE = re.compile(r"intraday|anrainer|neighbo|co2|imbalance|ausgleich", re.IGNORECASE)


def day_before_at(local_hour: int) -> pl.Expr:
    """Return an expression for `local_hour` o'clock German time on the day before each `hour`, in UTC."""
    day = pl.col("hour").dt.replace_time_zone("UTC").dt.convert_time_zone(MARKET_ZONE).dt.date()
    local = day.cast(pl.Datetime("us")) + timedelta(hours=local_hour - 24)
    return local.dt.replace_time_zone(MARKET_ZONE).dt.convert_time_zone("UTC").dt.replace_time_zone(None)


def with_usual_issue(rows: pl.DataFrame) -> pl.DataFrame:
    """Return a day-ahead forecast's `hour` and `power_mw`, with an assumed issue time `issued_at`.

    That is 18:00 German time on the day before each hour, in UTC.
    """
    return rows.select("hour", issued_at=day_before_at(DAY_AHEAD_KNOWN_AT), power_mw="power_mw")


def read_day_ahead(path: Source, read_series: Callable[..., pl.DataFrame] = read_generation) -> pl.DataFrame:
    """Read a day-ahead forecast into hourly rows of `hour`, `issued_at` and `power_mw`.

    A file without a column `issued_at` is read by `read_series`, like a generation file. A missing issue time
    is 18:00 German time on the day before.
    """
    if not any(title.lower().replace(" ", "_").startswith("issued") for title in read_header(path)):
        return with_usual_issue(
            read_series(path, measured=False, day_ahead=True)
            .group_by("hour")
            .agg(pl.col("power_mw").sum())
            .sort("hour")
        )
    rows = read_table(path, [_TIME, _POWER, Column("issued_at", "time", aliases=("issued",), nullable=True)])
    hours = _hour_means(path, rows, ["issued_at"], "power_mw")
    return hours.with_columns(pl.col("issued_at").fill_null(day_before_at(DAY_AHEAD_KNOWN_AT)))


def read_prices(path: Source) -> pl.DataFrame:
    """Read day-ahead prices into rows of `hour` and `price_eur_mwh`. Quarters of an hour are averaged.

    Of several areas the German bidding zone is read, and of ENTSO-E's sequences the first, which is the
    coupled auction.
    """
    sheet = open_sheet(path, [_TIME, _PRICE])
    prices = [
        replace(_PRICE, name=f"price {title.position}", meaning=_PRICE.name, position=title.position)
        for title in _price_titles(sheet)
    ] or [_PRICE]
    rows = read_sheet(sheet, [_TIME, _AREA, _SEQUENCE, *prices])
    rows = rows.with_columns(pl.coalesce(column.name for column in prices).alias(_PRICE.name))
    rows = rows.drop_nulls(_PRICE.name)
    if len(areas := rows["area"].drop_nulls().unique(maintain_order=True)) > 1:
        rows = _kept(path, rows, pl.col("area").str.contains(_GERMAN_ZONE), "other areas than Germany")
        if rows.is_empty():
            raise InputError(f"{path} has prices of {listed(areas.to_list())}. Keep the rows of one area.")
    sequence = pl.col("sequence").str.extract(r"(\d)$").fill_null("1")
    rows = _kept(path, rows, sequence == sequence.min(), "other auctions than the first sequence")
    return _hour_means(path, rows, [], _PRICE.name)


def _price_titles(sheet: Sheet) -> list[Title]:
    """Choose the columns of the German day-ahead price by their unit and area. The first with a value counts.

    The result is empty if the usual matching of titles decides. Raises if several columns could be meant.
    """
    if sheet.find([_PRICE]):
        return []
    if sheet.header[1:] == ["0"]:
        log.info("%s names no unit, as entsoe-py's prices do not. It is taken to be EUR/MWh.", sheet.table)
        return sheet.titles[1:]
    priced = [
        title for title in sheet.titles if (unit := title.unit_for("price")) and unit.quantity == "price"
    ]
    priced = [title for title in priced if not _OTHER_PRICE.search(title.written)]
    german = [title for title in priced if re.search(_GERMAN_ZONE, title.written)]
    old = [title for title in german if re.search(r"(?i)de\W*at\W*lu", title.written)]
    if len(rivals := [title for title in german if title not in old] or old or priced) > 1:
        raise InputError(
            f"{sheet.table} has several columns of prices: {listed([title.written for title in rivals])}. "
            "Choose one with --columns price_eur_mwh=TITLE."
        )
    return list(dict.fromkeys([*rivals, *old]))


def _kept(path: Source, rows: pl.DataFrame, wanted: pl.Expr, others: str) -> pl.DataFrame:
    """Return the `wanted` rows, with a note that counts the rest, which are the prices of `others`."""
    kept = rows.filter(wanted)
    if left_out := rows.height - kept.height:
        log.info("%s: prices of %s are left out: %s.", path, others, f"{left_out:,}")
    return kept


def _hour_means(path: Source, rows: pl.DataFrame, keys: list[str], value: str) -> pl.DataFrame:
    """Average the column `value` per hour and `keys`. Raises if one time has two different values."""
    rows = rows.drop_nulls(value).unique(["time", *keys, value], keep="first", maintain_order=True)
    require_rows(path, rows, "values")
    refuse_duplicates(path, rows, ["time", *keys], "The values differ: keep one row.")
    hour = pl.col("time").cast(pl.Datetime("us")).dt.truncate("1h").alias("hour")
    return rows.group_by(hour, *keys).agg(pl.col(value).mean().round(6)).sort("hour", *keys)
