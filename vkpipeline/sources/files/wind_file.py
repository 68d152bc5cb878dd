"""Reading the wind at one place from a table, a DWD file or a reanalysis. Every command uses this reader."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR
from vkpipeline.common.user_table import Source, UserTable, as_table
from vkpipeline.sources.files.tabular.sheets import Sheet, open_sheet
from vkpipeline.sources.files.wind_file_dwd import dwd_sheet, is_dwd, read_dwd
from vkpipeline.sources.files.wind_places import Place, nearest_place, split_places
from vkpipeline.sources.files.wind_table import AIR_COLUMNS, COLUMNS, read_wind_table
from vkpipeline.sources.hourly import to_hourly
from vkpipeline.sources.reanalysis import is_reanalysis, read_point
from vkpipeline.sources.reanalysis.formats import format_of

_GUST_HEIGHT_M = 10.0
_MOST_YEARS = 150


@dataclass(frozen=True)
class Wind:
    """A time series of the wind at one place and height.

    `rows` has `time`, `speed_ms`, `direction_deg` and `gust_ms`, sorted, with nulls in gaps. Rows read from a
    file also have `speed_10m_ms`, a reanalysis's lower level. `height_m` is None unless the file or the
    caller states it. `place` is the latitude and longitude, if the file states them.

    `measured` is false for wind that is known to come from a model. A model gives its gust at 10 m. The gust
    is moved to `height_m` by keeping its excess over the mean speed, as the wind's spread hardly changes with
    height near the ground.
    """

    rows: pl.DataFrame
    height_m: float | None = None
    measured: bool = True
    place: tuple[float, float] | None = None


class HourlyWind(Wind):
    """Wind with one row for every hour from the first known speed to the last. Gaps are rows of nulls."""

    @property
    def first_hour(self) -> int:
        """The first row's time, in hours since 1970-01-01."""
        return int(self.array("time")[0].astype("datetime64[h]").astype(int))

    def array(self, name: str) -> np.ndarray:
        """Return the column `name` as a NumPy array, with NaN in gaps."""
        return self.rows[name].to_numpy()


def read_wind(
    source: Source,
    latitude: float | None = None,
    longitude: float | None = None,
    height_m: float | None = None,
    *,
    hourly: bool = False,
    turbulence: bool = False,
    hub_m: float | None = None,
) -> Wind:
    """Read the wind from a table, DWD file or reanalysis, at its own step or, if `hourly`, as hourly means.

    `latitude` and `longitude` pick one of several places. `height_m` picks among a table's heights,
    and otherwise declares the wind's height. With `turbulence`, rows have the speed's standard deviation
    `std_ms` in place of `gust_ms`. With `hub_m`, the turbines' hub height, the table's height nearest to it
    is the default, and rows also have `temperature_c` and `pressure_hpa`, null if the file lacks them.
    """
    table = as_table(source)
    from_dwd = is_dwd(table)
    if not from_dwd and is_gridded(table):
        wind = _from_reanalysis(table, latitude, longitude)
    elif (sheet := None if from_dwd else open_sheet(table, COLUMNS)) is None or dwd_sheet(sheet):
        station = read_dwd(table, sheet, hourly=hourly)
        wind = Wind(station.rows, station.height_m, place=station.place)
    else:
        place = nearest_place(places, latitude, longitude) if (places := split_places(sheet)) else None
        return _from_table(
            places[place] if place else sheet, place, height_m, hub_m, hourly=hourly, turbulence=turbulence
        )
    return _completed(wind, height_m, hub_m, turbulence=turbulence)


def read_places(table: UserTable, height_m: float | None, hub_m: float) -> list[Wind]:
    """Read the hourly wind at each place of a table or DWD file. The arguments are as for `read_wind`."""
    if not is_dwd(table) and not dwd_sheet(sheet := open_sheet(table, COLUMNS)):
        places: list[tuple[Place | None, Sheet]] = [*split_places(sheet).items()] or [(None, sheet)]
        return [
            _from_table(one, place, height_m, hub_m, hourly=True, quiet=count > 0)
            for count, (place, one) in enumerate(places)
        ]
    return [read_wind(table, height_m=height_m, hourly=True, hub_m=hub_m)]


def _from_table(
    sheet: Sheet,
    place: Place | None,
    height_m: float | None,
    hub_m: float | None,
    *,
    hourly: bool,
    turbulence: bool = False,
    quiet: bool = False,
) -> Wind:
    """Read the wind from an opened table of one `place`. `quiet` omits notes; see also `read_wind`."""
    rows, stated_m = read_wind_table(
        sheet, height_m or hub_m, turbulence=turbulence, air=bool(hub_m), quiet=quiet
    )
    if stated_m and height_m and stated_m != height_m and not quiet:
        log.warning(
            "%s states that its wind is at %g m, so that is used, not %g m.", sheet.table, stated_m, height_m
        )
    wind = Wind(
        hours_of_series(sheet.table, rows) if hourly else rows, stated_m, not sheet.layout.modelled, place
    )
    return _completed(wind, stated_m or height_m, hub_m, turbulence=turbulence)


def _completed(wind: Wind, height_m: float | None, hub_m: float | None, *, turbulence: bool) -> Wind:
    """Give `wind` the height `height_m`, if any, and all the columns that `read_wind` promises."""
    if height_m and wind.height_m and height_m != wind.height_m:
        log.warning(
            "The file's wind is at %g m. It is treated as wind at %g m, without scaling its mean speeds.",
            *(wind.height_m, height_m),
        )
    further = AIR_COLUMNS if hub_m else ["speed_10m_ms"]
    names = ("speed_ms", "direction_deg", "std_ms" if turbulence else "gust_ms", *further)
    values = (pl.col(name) if name in wind.rows.columns else pl.lit(None).alias(name) for name in names)
    rows = wind.rows.select(
        pl.col("time").cast(pl.Datetime("us")), *(value.cast(pl.Float64).fill_nan(None) for value in values)
    )
    return replace(wind, rows=rows, height_m=height_m or wind.height_m)


def read_hourly_wind(
    source: Source,
    latitude: float | None = None,
    longitude: float | None = None,
    height_m: float | None = None,
) -> HourlyWind:
    """Read the wind from a table, DWD file or reanalysis as hourly means, with a row of nulls for each gap.

    `latitude` and `longitude` pick one of several places. `height_m` picks among a table's heights,
    and otherwise declares the wind's height.
    """
    wind = read_wind(source, latitude, longitude, height_m, hourly=True)
    return HourlyWind(_every_hour(source, wind.rows), wind.height_m, wind.measured, wind.place)


def is_gridded(table: UserTable) -> bool:
    """Return whether `table` is to be read as a reanalysis grid and not as a plain table.

    A table for which the user gave --columns counts as plain, even if it has a title such as v100.
    """
    if table.frame is not None or not is_reanalysis(table.path):
        return False
    return not table.columns or table.path.is_dir() or format_of(table.path) != "table"


def usual_step(path: Source, time: pl.Series) -> timedelta:
    """Return the commonest interval between the sorted times. Raises if there are fewer than two."""
    if len(time) < 2:
        raise InputError(f"{path} has a single row, so its time step is unknown. Give a longer record.")
    return time.diff().drop_nulls().mode().sort()[0]


def hours_of_series(path: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Return sorted wind `rows` as an hourly series, averaging steps shorter than an hour.

    Hourly rows stay as they are, even if they start off the hour. Raises if the step is longer, or if the
    times are not whole hours apart.
    """
    step = usual_step(path, rows["time"]) if rows.height > 1 else HOUR
    if step < HOUR:
        log.info("%s has a step of %g s. Its hourly means are used.", path, step.total_seconds())
        return to_hourly(rows, step).rename({"hour": "time"})
    if step > HOUR and rows.height > 3 and not (rows["time"].diff() == HOUR).any():
        raise InputError(
            f"{path} has a step of {step / HOUR:g} hours. Give hourly means: interpolate it to hours first."
        )
    off_step = rows.filter(
        (pl.col("time") - pl.col("time").min()).dt.total_microseconds() % 3_600_000_000 != 0
    )
    if off_step.height:
        raise InputError(
            f"{path}: the time {off_step['time'][0]} is not a whole number of hours after the first, "
            f"{rows['time'][0]}. Correct it, or remove the row."
        )
    return rows


def _from_reanalysis(table: UserTable, latitude: float | None, longitude: float | None) -> Wind:
    """Read the wind at one point of a reanalysis grid, and move its 10 m gust to the wind's height."""
    rows = read_point(table.path, latitude, longitude)
    height_m = float(rows["height_m"].drop_nulls()[0])
    gust = pl.col("gust_ms")
    if height_m != _GUST_HEIGHT_M:
        gust = pl.col("speed_ms") + gust - pl.col("speed_10m_ms")
    place = rows["latitude"][0], rows["longitude"][0]
    return Wind(rows.with_columns(time="hour", gust_ms=gust), height_m, measured=False, place=place)


def _every_hour(path: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Return hourly `rows` from the first known speed to the last, with rows of nulls for missing hours."""
    known = rows.drop_nulls("speed_ms")["time"].sort()
    if known.is_empty():
        raise InputError(
            f"{path}: no hour has a wind speed for two thirds of its time. Give a longer record."
        )
    if known[-1].year - known[0].year > _MOST_YEARS:
        raise InputError(
            f"{path} runs from {known[0]} to {known[-1]}, more than {_MOST_YEARS} years. "
            "Correct the time that is wrong."
        )
    hours = pl.datetime_range(known[0], known[-1], "1h", time_unit="us", eager=True).to_frame("time")
    return hours.join(rows, on="time", how="left", maintain_order="left")
