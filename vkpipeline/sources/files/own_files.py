"""Users' own turbines, stations, observations and wind series."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR
from vkpipeline.sources.files.plausibility import (
    ANY_HEIGHT,
    NEAR_GROUND,
    check_coordinates,
    check_ratings,
    check_speed_unit,
    clean_weather,
)
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.files.tabular.checks import (
    blank_outside,
    refuse_duplicates,
    refuse_rows,
    require_rows,
)
from vkpipeline.sources.hourly import VALUE_COLUMNS, Measured, to_hourly, whole_hours

_GAP_MARKS = (-999, -9999, -999.9, 9999)
_DEGREES = "Give decimal degrees (WGS 84), and check that latitude and longitude are not swapped."
_POSITION = (
    Column("latitude", aliases=("lat",), minimum=-90, maximum=90, advice=_DEGREES),
    Column("longitude", aliases=("lon", "lng", "long"), minimum=-180, maximum=180, advice=_DEGREES),
)
_COUNTRY = Column("country", "text", required=False)
_STATION_ID = Column("station_id", "text")
_TIME = Column("time", "time", aliases=("timestamp", "datetime", "time_utc"))
_SPEED = Column(
    "speed_ms",
    aliases=("wind_speed_ms",),
    minimum=0,
    maximum=120,
    nullable=True,
    missing_values=(*_GAP_MARKS, 999, 999.9),
    advice="Give m/s, not km/h or knots, and leave a gap empty.",
)


def _optional(*names: str) -> list[Column]:
    return [Column(name, required=False, missing_values=_GAP_MARKS) for name in names]


def read_turbines(path: Path | str) -> pl.DataFrame:
    """One row a turbine, in the file's order. An impossible hub height or rotor becomes null."""
    path = Path(path)
    columns = [
        Column("turbine_id", "text"),
        *_POSITION,
        Column("rated_kw", minimum=0, maximum=50_000, advice="Give kW, not W."),
        *(
            replace(size, aliases=(size.name.removesuffix("_m"),))
            for size in _optional("hub_height_m", "rotor_diameter_m")
        ),
        *(
            Column(name, "text", required=False)
            for name in ("manufacturer", "model", "district", "state", "place")
        ),
        *(Column(name, "date", required=False) for name in ("commissioned", "decommissioned")),
    ]
    rows = _read_sites(path, columns, "turbines")
    rows = blank_outside(path, rows, "hub_height_m", (1, 500))
    rows = blank_outside(path, rows, "rotor_diameter_m", (0.1, 500))
    check_ratings(path, rows)
    refuse_rows(
        path,
        rows,
        pl.col("decommissioned") < pl.col("commissioned"),
        "decommissioned {decommissioned} is before commissioned {commissioned}. Correct one of them.",
    )
    return rows.drop("line")


def read_stations(path: Path | str) -> pl.DataFrame:
    """One row a station, in the file's order. An impossible height becomes null."""
    path = Path(path)
    columns = [
        _STATION_ID,
        Column("name", "text", required=False, aliases=("station_name",)),
        *_POSITION,
        *_optional("elevation_m", "sensor_height_m"),
    ]
    rows = blank_outside(path, _read_sites(path, columns, "stations"), "elevation_m", (-500, 9000))
    return blank_outside(path, rows, "sensor_height_m", (0.1, 500)).drop("line")


def read_observations(path: Path | str) -> Measured:
    """`hour`, `station_id` and the weather columns, sorted. Rows less than an hour apart are averaged."""
    path = Path(path)
    rows = read_table(path, [_TIME, _STATION_ID, _SPEED, *_optional(*VALUE_COLUMNS[1:])])
    rows = _checked_weather(path, rows, ["station_id", "time"])
    check_speed_unit(path, rows, NEAR_GROUND)
    rows = rows.with_columns(step=_step())
    time, hourly = pl.col("time"), pl.col("step") == HOUR
    if (offset := rows.filter(hourly, time != time.dt.truncate("1h"))).height:
        log.warning(
            "%s, line %s: an hourly value starts off the hour. Each such value counts for the hour "
            "that it covers most.",
            *(path, offset["line"][0]),
        )
        rows = rows.with_columns(time=pl.when(hourly).then(time + HOUR / 2 - HOUR.resolution).otherwise(time))
    hours = pl.concat(to_hourly(part, part["step"][0]) for part in rows.partition_by("step"))
    if not hours["speed_ms"].count():
        raise InputError(f"{path}: no hour has speed_ms for two thirds of its time. Give a longer record.")
    hours = hours.unique(["hour", "station_id"], keep="first", maintain_order=True).sort("hour", "station_id")
    starts = rows.select(pl.when(hourly).then(time.dt.truncate("1h")).otherwise(time)).to_series()
    return Measured(hours, whole_hours(starts, starts + rows["step"]))


def read_wind_series(path: Path | str) -> pl.DataFrame:
    """`time`, `speed_ms`, `direction_deg` and `gust_ms`, sorted, at the file's own step. Gaps stay gaps.

    Without `speed_ms` the speed comes from `u_ms` (towards the east) and `v_ms` (towards the north),
    and so does the direction unless the file has one.
    """
    path = Path(path)
    speed = replace(_SPEED, required=False)
    components = [replace(speed, name=name, aliases=(), minimum=-120) for name in ("u_ms", "v_ms")]
    time = replace(_TIME, aliases=(*_TIME.aliases, "hour"))
    rows = read_table(path, [time, speed, *components, *_optional("direction_deg", "gust_ms")])
    if not rows["speed_ms"].count():
        east, north = pl.col("u_ms"), pl.col("v_ms")
        rows = rows.with_columns(speed_ms=(east**2 + north**2).sqrt())
        if not rows["direction_deg"].count():
            comes_from_deg = (pl.arctan2(east, north).degrees() + 180) % 360
            rows = rows.with_columns(direction_deg=pl.when(pl.col("speed_ms") > 0).then(comes_from_deg))
    if rows.height and not rows["speed_ms"].count():
        raise InputError(f"{path} has no wind speeds. It needs a column speed_ms, or u_ms and v_ms, in m/s.")
    rows = _checked_weather(path, rows.drop("u_ms", "v_ms"), ["time"])
    check_speed_unit(path, rows, ANY_HEIGHT)
    return rows.drop("line")


def _read_sites(path: Path, columns: list[Column], what: str) -> pl.DataFrame:
    rows = read_table(path, [*columns, _COUNTRY])
    require_rows(path, rows, what)
    refuse_duplicates(path, rows, [columns[0].name], "Give each its own id, or remove the row.")
    check_coordinates(path, rows)
    return rows.drop("country")


def _checked_weather(path: Path, rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Rows sorted by `keys`, which are unique. Overlapping exports repeat whole rows, which is harmless."""
    require_rows(path, rows, "measurements")
    if rows.select(pl.struct(keys).is_duplicated().any()).item():
        distinct = rows.unique(rows.drop("line").columns, keep="first", maintain_order=True)
        remedy = "The values differ: keep one row. Local times need their offset (+02:00) at a clock change."
        refuse_duplicates(path, distinct, keys, remedy)
        log.warning(
            "%s: duplicate rows count once. Left out: %s.", path, f"{rows.height - distinct.height:,}"
        )
        rows = distinct
    return clean_weather(path, rows).sort(keys)


def _step() -> pl.Expr:
    """The usual distance between a station's rows, an hour at most. By day, as loggers get replaced."""
    time = pl.col("time")
    usual = time.diff().drop_nulls().mode().min()
    of_day = pl.when(pl.len() >= 6).then(usual).over("station_id", time.dt.date())
    return pl.min_horizontal(pl.coalesce(of_day, usual.over("station_id")), pl.lit(HOUR))
