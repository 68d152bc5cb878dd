"""Convert any weather model's forecasts to the common form in which they are stored."""

from datetime import timedelta
from typing import NamedTuple

import polars as pl

# How far ahead a run is stored. Power forecasts reach 50 hours, and the newest run may be old.
KEPT_AHEAD = timedelta(hours=72)
# The longest time step that is interpolated. A longer one stays a gap.
WIDEST_STEP = timedelta(hours=6)
KEYS = ["issued_at", "time", "station_id"]
VALUES = ["height_m", "speed_ms", "direction_deg", "speed_10m_ms", "gust_ms", "spread_ms"]


class ModelRuns(NamedTuple):
    """A weather model's wind forecasts, as two tables ready to store.

    `points` has each place's `station_id`, latitude and longitude. `wind` has a row per issue time, forecast
    hour and place.
    """

    points: pl.DataFrame
    wind: pl.DataFrame


def model_runs(rows: pl.DataFrame) -> ModelRuns:
    """Convert a reader's forecast rows to a table of places and a table of hourly wind, up to 72 h ahead.

    `rows` has one row per run (`issued_at`), time, place (`station_id`) and height, with latitude, longitude,
    height_m and speed_ms. Of a place's heights, the one nearest to 100 m is kept, and the speed at 10 m.
    """
    absent = [name for name in ("direction_deg", "gust_ms", "spread_ms") if name not in rows]
    rows = rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent).drop_nulls("speed_ms")
    rows = rows.cast({"issued_at": pl.Datetime("us"), "time": pl.Datetime("us")})
    points = rows.sort("issued_at").group_by("station_id").agg(pl.col("latitude", "longitude").last())
    rows = _on_full_hours(rows.filter(pl.col("time") <= pl.col("issued_at") + KEPT_AHEAD + WIDEST_STEP))
    wind = (
        rows.sort((pl.col("height_m") / 100).log().abs())
        .group_by(KEYS)
        .agg(
            pl.col("height_m", "speed_ms", "spread_ms").first(),
            pl.col("direction_deg", "gust_ms").drop_nulls().first(),
            speed_10m_ms=pl.col("speed_ms").filter(pl.col("height_m") == 10).first(),
        )
        .filter(pl.col("time") <= pl.col("issued_at") + KEPT_AHEAD)
        .select(*KEYS, pl.col(VALUES).cast(pl.Float64).round(2).cast(pl.Float32))
    )
    return ModelRuns(points.sort("station_id"), wind.sort(KEYS))


def _on_full_hours(rows: pl.DataFrame) -> pl.DataFrame:
    """Resample a weather model's forecast `rows` so that every `time` is a full hour, with the same columns.

    Within each issue time, place and height, the wind is interpolated linearly between rows that are at most
    6 hours apart. Longer gaps stay gaps.
    """
    series, time = ["issued_at", "station_id", "height_m"], pl.col("time")
    rows = rows.sort(*series, "time")
    names = ("time", "speed_ms", "direction_deg", "gust_ms", "spread_ms")
    between = (
        rows.with_columns(pl.col(name).shift(-1).over(series).alias(f"next_{name}") for name in names)
        .filter(pl.col("next_time") - time <= WIDEST_STEP)
        .with_columns(first=time.dt.truncate("1h") + timedelta(hours=1))
        .filter(pl.col("first") < pl.col("next_time"))
        .with_columns(hour=pl.datetime_ranges("first", "next_time", "1h", closed="left"))
        .explode("hour")
    )
    share = (pl.col("hour") - time) / (pl.col("next_time") - time)
    turn_deg = (pl.col("next_direction_deg") - pl.col("direction_deg") + 180) % 360 - 180
    filled = between.with_columns(
        *(
            pl.col(name) + share * (pl.col(f"next_{name}") - pl.col(name))
            for name in ("speed_ms", "gust_ms", "spread_ms")
        ),
        (pl.col("direction_deg") + share * turn_deg) % 360,
        time="hour",
    )
    return pl.concat(
        [rows.filter(time == time.dt.truncate("1h")), filled.select(rows.columns)], how="vertical_relaxed"
    )
