"""Reading day-ahead generation forecasts and electricity prices from users' files."""

from collections.abc import Callable
from datetime import timedelta

import polars as pl

from vkpipeline.common.user_table import Source
from vkpipeline.sources.files.generation import read_generation
from vkpipeline.sources.files.tabular import Column, read_header, read_table
from vkpipeline.sources.files.tabular.checks import refuse_duplicates, require_rows

MARKET_ZONE = "Europe/Berlin"
# The hour in `MARKET_ZONE`, on the day before, from which a day's day-ahead forecast counts as known.
DAY_AHEAD_KNOWN_AT = 18
# The hour in `MARKET_ZONE`, on the day before, from which a day's prices count as known.
PRICE_KNOWN_AT = 14
_TIME = Column("time", "time", aliases=("timestamp", "datetime", "time_utc", "hour"))
_POWER = Column("power_mw", minimum=-500, nullable=True, missing_values=(-999, -9999))
_PRICE = Column("price_eur_mwh", aliases=("price", "preis"), minimum=-10_000, maximum=100_000, nullable=True)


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
            read_series(path, measured=False).group_by("hour").agg(pl.col("power_mw").sum()).sort("hour")
        )
    rows = read_table(path, [_TIME, _POWER, Column("issued_at", "time", aliases=("issued",), nullable=True)])
    hours = _hour_means(path, rows, ["issued_at"], "power_mw")
    return hours.with_columns(pl.col("issued_at").fill_null(day_before_at(DAY_AHEAD_KNOWN_AT)))


def read_prices(path: Source) -> pl.DataFrame:
    """Read electricity prices into rows of `hour` and `price_eur_mwh`. Quarters of an hour are averaged."""
    return _hour_means(path, read_table(path, [_TIME, _PRICE]), [], _PRICE.name)


def _hour_means(path: Source, rows: pl.DataFrame, keys: list[str], value: str) -> pl.DataFrame:
    """Average the column `value` per hour and `keys`. Raises if one time has two different values."""
    rows = rows.drop_nulls(value).unique(["time", *keys, value], keep="first", maintain_order=True)
    require_rows(path, rows, "values")
    refuse_duplicates(path, rows, ["time", *keys], "The values differ: keep one row.")
    hour = pl.col("time").cast(pl.Datetime("us")).dt.truncate("1h").alias("hour")
    return rows.group_by(hour, *keys).agg(pl.col(value).mean().round(6)).sort("hour", *keys)
