"""Reading users' own turbines, stations and weather observations, each from a file or a frame."""

from dataclasses import replace

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR
from vkpipeline.common.user_table import Source, as_table
from vkpipeline.sources.files.plausibility import NEAR_GROUND, clean_weather
from vkpipeline.sources.files.sites import read_stations as read_stations
from vkpipeline.sources.files.sites import read_turbines as read_turbines
from vkpipeline.sources.files.tabular import Column
from vkpipeline.sources.files.tabular.checks import require_rows, without_repeats
from vkpipeline.sources.files.tabular.reader import read_sheet
from vkpipeline.sources.files.tabular.sheets import Sheet, open_sheet
from vkpipeline.sources.files.wind_file_dwd import dwd_sheet, is_dwd, read_dwd
from vkpipeline.sources.files.wind_table import DIFFERENT_VALUES, SPEED, TIME, optional, stated_height
from vkpipeline.sources.hourly import VALUE_COLUMNS, Measured, to_hourly, whole_hours

_USUAL_SENSOR_M = 10.0
_OBSERVED = [
    replace(TIME, aliases=("timestamp", "datetime", "time_utc")),
    Column("station_id", "text"),
    replace(SPEED, height_m=_USUAL_SENSOR_M),
    *(optional(name, _USUAL_SENSOR_M) for name in VALUE_COLUMNS[1:]),
]


def read_observations(source: Source) -> Measured:
    """Read stations' weather as hourly means: sorted rows of `hour`, `station_id` and the weather columns.

    Accepts a table or one of DWD's wind files. The result also holds the span and the times that the file
    covers.
    """
    table = as_table(source)
    sheet = None if is_dwd(table) else open_sheet(table, _OBSERVED)
    if sheet is None or dwd_sheet(sheet):
        return _from_dwd(table, sheet)
    rows = read_sheet(sheet, _OBSERVED)
    require_rows(table, rows, "measurements")
    rows = without_repeats(table, rows, ["station_id", "time"], DIFFERENT_VALUES)
    rows = clean_weather(table, rows, NEAR_GROUND).sort("station_id", "time").with_columns(step=_step())
    time, hourly = pl.col("time"), pl.col("step") == HOUR
    if (offset := rows.filter(hourly, time != time.dt.truncate("1h"))).height:
        log.warning(
            "%s, line %s: an hourly value starts off the hour. Each such value counts for the hour "
            "that it covers most.",
            *(table, offset["line"][0]),
        )
        rows = rows.with_columns(time=pl.when(hourly).then(time + HOUR / 2 - HOUR.resolution).otherwise(time))
    hours = pl.concat(to_hourly(part, part["step"][0]) for part in rows.partition_by("step"))
    if not hours["speed_ms"].count():
        raise InputError(f"{table}: no hour has speed_ms for two thirds of its time. Give a longer record.")
    hours = hours.unique(["hour", "station_id"], keep="first", maintain_order=True).sort("hour", "station_id")
    starts = rows.select(pl.when(hourly).then(time.dt.truncate("1h")).otherwise(time)).to_series()
    return Measured(hours, whole_hours(starts.sort()[0], (starts + rows["step"]).sort()[-1]), starts)


def check_station_ids(observations: Source, rows: pl.DataFrame, station_ids: list[str]) -> None:
    """Warn if `rows` name stations that are not in `station_ids`. Raise if none of their stations is."""
    if unknown := sorted(set(rows["station_id"].unique()) - set(station_ids)):
        problem = (
            f"{observations}: the station file has no {', '.join(unknown[:5])}. "
            "Add them, with the same spelling."
        )
        if len(unknown) == rows["station_id"].n_unique():
            raise InputError(problem)
        log.warning("%s Until then they are not used.", problem)


def check_sensor_heights(stations: pl.DataFrame, observations: Source) -> None:
    """Raise InputError if the file `observations` states a wind height at which no station measures.

    The check passes if any `sensor_height_m` in `stations` is less than 3 m from that height; a missing
    sensor height counts as 10 m. Files as DWD delivers them are not checked.
    """
    if is_dwd(as_table(observations)):
        return
    sheet = open_sheet(observations, _OBSERVED)
    height_m = stated_height(sheet, sheet.find(_OBSERVED).get("speed_ms"))
    if height_m and not ((stations["sensor_height_m"].fill_null(_USUAL_SENSOR_M) - height_m).abs() < 3).any():
        raise InputError(
            f"{observations} has its wind at {height_m:g} m, but no station has its sensor there. "
            f"Give the stations a column sensor_height_m with {height_m:g}."
        )


def _from_dwd(source: Source, sheet: Sheet | None) -> Measured:
    """Read one station's DWD wind file as hourly observations, with nulls in the columns that it lacks."""
    station = read_dwd(as_table(source), sheet, hourly=True)
    absent = [pl.lit(None, pl.Float64).alias(name) for name in VALUE_COLUMNS if name not in station.rows]
    hours = station.rows.with_columns(*absent, hour="time", station_id=pl.lit(station.station_id))
    return Measured(
        hours.select("hour", "station_id", *VALUE_COLUMNS),
        whole_hours(hours["hour"][0], hours["hour"][-1] + HOUR),
        hours["hour"],
    )


def _step() -> pl.Expr:
    """Return an expression for the commonest time between a station's rows, an hour at most.

    The step is found per day, as a replaced logger may have another.
    """
    time = pl.col("time")
    usual = time.diff().drop_nulls().mode().min()
    of_day = pl.when(pl.len() >= 6).then(usual).over("station_id", time.dt.date())
    return pl.min_horizontal(pl.coalesce(of_day, usual.over("station_id")), pl.lit(HOUR))
