"""The form that all weather models are brought to."""

from datetime import timedelta
from typing import NamedTuple

import polars as pl

# Runs come at least daily, and forecasts reach 48 hours.
KEPT_AHEAD = timedelta(hours=72)
# Coarser steps than this are a gap.
WIDEST_STEP = timedelta(hours=6)
KEYS = ["issued_at", "time", "station_id"]
VALUES = ["height_m", "speed_ms", "direction_deg", "speed_10m_ms", "gust_ms", "spread_ms"]


class ModelRuns(NamedTuple):
    """Rows of the tables `model_points` and `model_wind`."""

    points: pl.DataFrame
    wind: pl.DataFrame


def model_runs(rows: pl.DataFrame) -> ModelRuns:
    """From a row for each run, time, place and level, with latitude, longitude, height_m and speed_ms.

    Of a place's levels, the one nearest to 100 m and that at 10 m are kept, at each full hour.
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
    """Each series at its full hours, interpolated linearly across steps of up to six hours."""
    series, time = ["issued_at", "station_id", "height_m"], pl.col("time")
    rows = rows.sort(*series, "time")

    def following(name: str) -> pl.Expr:
        return pl.col(name).shift(-1).over(series)

    names = ("time", "speed_ms", "direction_deg", "gust_ms", "spread_ms")
    between = (
        rows.with_columns(following(name).alias(f"next_{name}") for name in names)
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
