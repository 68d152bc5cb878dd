"""A weather model from the user's own table, from a MOSMIX file, or from a folder of either."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import distance_km
from vkpipeline.common.progress import log
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.files.tabular.checks import refuse_duplicates, require_rows
from vkpipeline.sources.weather_model.kml import NoMosmix, read_kml

REACH_KM = 300
_MOSMIX_ENDINGS = (".kmz", ".kml", ".kml.gz")
_TABLE_ENDINGS = (".csv", ".csv.gz", ".parquet", ".xlsx")
_GAPS = (-999, -9999)
_COLUMNS = (
    Column("issued_at", "time"),
    Column("time", "time", aliases=("valid_time",)),
    Column("station_id", "text"),
    Column("speed_ms", minimum=0, maximum=150, nullable=True, missing_values=_GAPS),
    Column("direction_deg", required=False, minimum=0, maximum=360, missing_values=_GAPS),
    Column("gust_ms", required=False, minimum=0, maximum=200, missing_values=_GAPS),
    Column("spread_ms", required=False, minimum=0, maximum=100, missing_values=_GAPS),
    Column("height_m", required=False, minimum=1, maximum=500),
    Column("latitude", required=False, minimum=-90, maximum=90),
    Column("longitude", required=False, minimum=-180, maximum=180),
)


def model_files(path: Path) -> list[Path]:
    """The file itself, or those of a folder and its subfolders."""
    if not path.is_dir():
        return [path]
    endings = (*_MOSMIX_ENDINGS, *_TABLE_ENDINGS)
    files = sorted(file for file in path.rglob("[!.]*") if file.name.lower().endswith(endings))
    if not files:
        raise InputError(f"{path} holds no weather model. Put MOSMIX files (.kmz) or tables in it.")
    return files


def read_model_file(file: Path, stations: pl.DataFrame | None, turbines: pl.DataFrame | None) -> pl.DataFrame:
    """Rows for `model_runs`. `stations` gives missing positions; with None they stay missing.

    Of a MOSMIX file, which may cover the world, only places within 300 km of the `turbines` are read.
    """
    if file.name.lower().endswith(_MOSMIX_ENDINGS):
        rows = _read_mosmix(file, _near(turbines))
        return rows.with_columns(at_station=False) if len(rows) else rows
    return _read_table(file, stations)


def joined_files(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """The rows of several files. Where two give the same value, the later file wins."""
    rows = pl.concat(frames, how="diagonal_relaxed")
    return rows.unique(["issued_at", "time", "station_id", "height_m"], keep="last")


def with_station_positions(places: pl.DataFrame, stations: pl.DataFrame) -> pl.DataFrame:
    """Fill each missing position from the last row of the station of that id. `at_station` marks those."""
    # Spreadsheets drop the leading zeros of DWD's ids.
    key = pl.col("station_id").str.strip_chars_start("0")
    known = stations.select(key.alias("key"), north="latitude", east="longitude").unique("key", keep="last")
    return (
        places.with_columns(key=key)
        .join(known, on="key", how="left", maintain_order="left")
        .with_columns(
            at_station=pl.col("latitude").is_null(),
            latitude=pl.coalesce("latitude", "north"),
            longitude=pl.coalesce("longitude", "east"),
        )
        .drop("key", "north", "east")
    )


def _near(turbines: pl.DataFrame | None) -> Callable[[float, float], bool]:
    if turbines is None:
        return lambda *_: True
    places = turbines.select(pl.col("latitude", "longitude").round(1)).unique().to_numpy().T
    return lambda latitude, longitude: bool(np.min(distance_km(latitude, longitude, *places)) <= REACH_KM)


def _read_mosmix(file: Path, wanted: Callable[[float, float], bool]) -> pl.DataFrame:
    try:
        rows = read_kml(file.read_bytes(), wanted)
    except NoMosmix as error:
        raise InputError(f"{file} is no MOSMIX file: {error}. Download it again, or remove it.") from None
    if rows.is_empty():
        log.warning("%s has no place within %s km of a turbine, and is not used.", file, REACH_KM)
    return rows


def _read_table(file: Path, stations: pl.DataFrame | None) -> pl.DataFrame:
    rows = read_table(file, _COLUMNS).with_columns(pl.col("height_m").fill_null(10.0))
    require_rows(file, rows.drop_nulls("speed_ms"), "forecasts")
    rows = rows.unique([column.name for column in _COLUMNS], keep="first", maintain_order=True)
    refuse_duplicates(
        file, rows, ["issued_at", "time", "station_id", "height_m"], "The values differ: keep one row."
    )
    rows = rows.with_columns(
        pl.col("latitude", "longitude")
        .fill_null(strategy="forward")
        .fill_null(strategy="backward")
        .over("station_id")
    )
    if stations is None:
        return rows
    rows = with_station_positions(rows, stations)
    if len(lost := rows.filter(pl.any_horizontal(pl.col("latitude", "longitude").is_null()))):
        raise InputError(
            f"{file}, line {lost['line'][0]}: {lost['station_id'][0][:60]!r} is none of the home's stations. "
            "Give its latitude and longitude, or spell it as in the table stations."
        )
    return rows
