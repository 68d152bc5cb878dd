"""Read weather forecasts from the user's own tables, from MOSMIX files, or from a folder of either."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import distance_km
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import Source, UserTable, as_table
from vkpipeline.sources.files.tabular import Column
from vkpipeline.sources.files.tabular.checks import refuse_duplicates, require_rows
from vkpipeline.sources.files.tabular.notes import missing_columns
from vkpipeline.sources.files.tabular.reader import read_sheet
from vkpipeline.sources.files.tabular.sheets import Sheet, open_sheet
from vkpipeline.sources.files.tabular.statements import stated_height_m
from vkpipeline.sources.files.tabular.titles import candidates
from vkpipeline.sources.files.wind_table import COMPONENTS, at_height, from_components
from vkpipeline.sources.weather_model.kml import NoMosmix, read_kml

# Points of a MOSMIX file are read only within this distance of a turbine.
REACH_KM = 300
_MOSMIX_ENDINGS = (".kmz", ".kml", ".kml.gz")
_TABLE_ENDINGS = (".csv", ".csv.gz", ".parquet", ".xlsx")
# Numbers that stand for a missing value.
_GAPS = (-999, -9999)
# The columns that identify a row.
_KEYS = ["issued_at", "time", "station_id", "height_m"]
_SPEED = Column("speed_ms", minimum=0, maximum=150, nullable=True, missing_values=_GAPS)
_DIRECTION = Column("direction_deg", required=False, minimum=0, maximum=360, missing_values=_GAPS)
_SPREADS = (
    Column("gust_ms", required=False, minimum=0, maximum=200, missing_values=_GAPS),
    Column("spread_ms", required=False, minimum=0, maximum=100, missing_values=_GAPS),
)
_LABELS = (
    Column("issued_at", "time"),
    Column("time", "time", aliases=("valid_time",)),
    Column("station_id", "text"),
    Column("height_m", required=False, minimum=1, maximum=500),
    Column("latitude", required=False, minimum=-90, maximum=90),
    Column("longitude", required=False, minimum=-180, maximum=180),
)
_USUAL_HEIGHT_M = 10.0


def model_files(path: Path) -> list[Path]:
    """Return the forecast files in the folder `path` and its subfolders, sorted; or [`path`] for a file."""
    if not path.is_dir():
        return [path]
    endings = (*_MOSMIX_ENDINGS, *_TABLE_ENDINGS)
    files = sorted(file for file in path.rglob("[!.]*") if file.name.lower().endswith(endings))
    if not files:
        raise InputError(f"{path} holds no weather model. Put MOSMIX files (.kmz) or tables in it.")
    return files


def read_model_file(
    source: Source, stations: pl.DataFrame | None, turbines: pl.DataFrame | None
) -> pl.DataFrame:
    """Read a table of wind forecasts or a DWD MOSMIX file into a row per issue time, time, place and height.

    Positions that a table lacks are looked up in `stations`; if that is None they stay null. A MOSMIX file
    may cover the world, so only its places within 300 km of `turbines` are read, or all if that is None.
    """
    table = as_table(source)
    if is_mosmix(table.path):
        return _read_mosmix(table.path, _near(turbines))
    return _read_table(table, stations)


def is_mosmix(file: Path) -> bool:
    """Return whether `file` is named as a MOSMIX file, and not as a table."""
    return file.name.lower().endswith(_MOSMIX_ENDINGS)


def joined_files(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """Concatenate several files' forecast rows. For the same run, time, place and height, the last wins."""
    rows = pl.concat(frames, how="diagonal_relaxed")
    return rows.unique(_KEYS, keep="last")


def with_station_positions(places: pl.DataFrame, stations: pl.DataFrame) -> pl.DataFrame:
    """Fill the missing positions in `places` from the last row in `stations` with the same `station_id`.

    The added column `at_station` marks the rows that had no position of their own.
    """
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
    """Return a function of (latitude, longitude) that tells whether a turbine lies within about 300 km.

    If `turbines` is None, the function accepts every place.
    """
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
    return rows.with_columns(at_station=False) if len(rows) else rows


def _rows_by_height(sheet: Sheet) -> pl.DataFrame:
    """Read a forecast table into a row per run, time, place and height, also if its titles state the heights.

    Speed and direction may come as the components u and v. Each height takes the direction from the nearest
    one. A gust or spread belongs to its own height, or to the lowest if it states none.
    """
    found = sheet.find([_SPEED, *COMPONENTS])
    wind = [_SPEED, _DIRECTION] if "speed_ms" in found else COMPONENTS
    if not all(column.name in found for column in wind if column.required):
        raise missing_columns(sheet, [_SPEED], "wind speeds: no column speed_ms, or u_ms and v_ms")
    best = found[wind[0].name]
    alike = [title for title in candidates(sheet.titles, wind[0]) if title.pinned == best.pinned]
    heights_m = sorted({title.height_m for title in alike if title.height_m}) if best.height_m else []
    if len(heights_m) < 2:
        further = [replace(column, height_m=best.height_m) for column in (*wind, *_SPREADS)]
        rows = read_sheet(sheet, [*_LABELS, *further])
        height_m = best.height_m or stated_height_m(sheet.above) or _USUAL_HEIGHT_M
        return rows.with_columns(pl.col("height_m").fill_null(height_m))
    levels = {
        height_m: [
            at_height(column, f"{column.name} {height_m:g}", height_m)
            for column in (*wind, *_SPREADS)
            if column in wind
            or height_m in {one.height_m or heights_m[0] for one in candidates(sheet.titles, column)}
        ]
        for height_m in heights_m
    }
    rows = read_sheet(sheet, [*_LABELS, *(column for level in levels.values() for column in level)])
    labels = pl.col("line", *(column.name for column in _LABELS))
    parts = (
        rows.select(labels, **{str(column.meaning): column.name for column in level}).with_columns(
            height_m=height_m
        )
        for height_m, level in levels.items()
    )
    empty = pl.DataFrame(schema={column.name: pl.Float64 for column in _SPREADS})
    return pl.concat([*parts, empty], how="diagonal")


def _read_table(file: UserTable, stations: pl.DataFrame | None) -> pl.DataFrame:
    """Read and validate a user's forecast table, filling in missing positions and a default 10 m height."""
    rows = _rows_by_height(open_sheet(file, [*_LABELS, _SPEED]))
    if "u_ms" in rows.columns:
        rows = rows.with_columns(**from_components()).drop("u_ms", "v_ms")
    require_rows(file, rows.drop_nulls("speed_ms"), "forecasts")
    rows = rows.unique(rows.drop("line").columns, keep="first", maintain_order=True)
    refuse_duplicates(file, rows, _KEYS, "The values differ: keep one row.")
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
