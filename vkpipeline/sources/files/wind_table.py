"""Reading the wind at one place from a table: a plain series, a mast, a LIDAR, a logger or a download."""

from dataclasses import replace
from datetime import timedelta

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR
from vkpipeline.common.user_table import Source
from vkpipeline.sources.files.plausibility import ANY_HEIGHT, GAP_MARKS, blank_gap_codes, clean_weather
from vkpipeline.sources.files.tabular import Column
from vkpipeline.sources.files.tabular.checks import blank_outside, require_rows, without_repeats
from vkpipeline.sources.files.tabular.notes import missing_columns
from vkpipeline.sources.files.tabular.reader import read_sheet
from vkpipeline.sources.files.tabular.sheets import Sheet
from vkpipeline.sources.files.tabular.statements import stated_height_m
from vkpipeline.sources.files.tabular.titles import Title, candidates

# A ZephIR marks a rejected value with 9998.
_GAP_MARKS = (*GAP_MARKS, 9998)
TIME = Column("time", "time", aliases=("timestamp", "datetime", "time_utc", "hour"))
SPEED = Column(
    "speed_ms",
    aliases=("wind_speed_ms",),
    minimum=0,
    maximum=120,
    nullable=True,
    missing_values=(*_GAP_MARKS, 999, 999.9, -99, -99.9),
    advice="Give m/s, or state km/h or knots in the title, as in 'speed (km/h)'. Leave a gap empty.",
)
COMPONENTS = [replace(SPEED, name=name, aliases=(), minimum=-120) for name in ("u_ms", "v_ms")]
AIR_COLUMNS = ("speed_10m_ms", "temperature_c", "pressure_hpa")
_HEIGHT = Column("height_m", required=False, tolerant=True)
DIFFERENT_VALUES = (
    "The values differ: keep one row. Times need their fractions of a second, "
    "and local times their offset (+02:00) or --timezone."
)
# With a larger share of impossible speeds, a column is taken to be in the wrong unit.
_MAX_IMPOSSIBLE_SHARE = 0.2


def optional(name: str, height_m: float | None = None) -> Column:
    """Describe an optional number column `name` to read from a table, with gap codes such as -999 as null.

    If the table has that quantity at several heights, the one nearest to `height_m` is read, or else the
    highest.
    """
    return Column(name, required=False, missing_values=_GAP_MARKS, height_m=height_m)


def at_height(column: Column, name: str, height_m: float) -> Column:
    """Return a copy of `column`, the description of a quantity to read from a table, for one height.

    Of the table's columns for that quantity, the copy reads the one whose header states the height nearest to
    `height_m`, and calls it `name`.
    """
    return replace(column, name=name, aliases=(), meaning=column.name, height_m=height_m)


_SPEED_10M = at_height(SPEED, "speed_10m_ms", 10.0)
COLUMNS = (TIME, SPEED, *COMPONENTS, *map(optional, ("direction_deg", "gust_ms", "std_ms")))


def speed_heights(sheet: Sheet) -> list[float]:
    """Return the heights in metres that the titles of the sheet's wind speeds state, in ascending order."""
    return sorted({title.height_m for title in candidates(sheet.titles, SPEED) if title.height_m})


def stated_height(sheet: Sheet, speed: Title | None) -> float | None:
    """Return the wind's height in metres, from the title `speed` or the text above the header, or None."""
    return (speed and speed.height_m) or stated_height_m(sheet.above)


def read_wind_table(
    sheet: Sheet, wanted_m: float | None, *, turbulence: bool, air: bool = False, quiet: bool = False
) -> tuple[pl.DataFrame, float | None]:
    """Read the wind at one height from a table. Returns the rows, and their height in metres if stated.

    The rows have `time`, `speed_ms`, `direction_deg` and `gust_ms`, sorted. Of several heights, the nearest
    to `wanted_m` is read, or else the highest. Absent speeds and directions are computed from `u_ms` (towards
    the east) and `v_ms` (towards the north).

    With `turbulence`, the standard deviation `std_ms` replaces `gust_ms`, and a few impossible speeds become
    gaps and not an error, as sonic anemometers give them in rain. `air` adds `temperature_c` and
    `pressure_hpa`, and `speed_10m_ms` if the table also has wind at 10 m. `quiet` omits the notes on titles.
    """
    table = sheet.table
    speeds = [replace(column, height_m=wanted_m) for column in (SPEED, *COMPONENTS)]
    found = sheet.find(speeds)
    if not ("u_ms" in found and "v_ms" in found):
        speeds = speeds[:1]
    if "speed_ms" not in found and len(speeds) == 1:
        raise missing_columns(sheet, [SPEED], "wind speeds: no column speed_ms, or u_ms and v_ms")
    title = found.get("speed_ms") or found["u_ms"]
    speeds = [replace(column, required=column.name in found) for column in speeds]
    if turbulence:
        speeds = [replace(column, minimum=None, maximum=None) for column in speeds]
    spread = "std_ms" if turbulence else "gust_ms"
    # Wind vanes sit a little below the anemometers, so take the direction from the nearest height.
    further = [optional("direction_deg", title.height_m), *_spread_columns(sheet, spread, title)]
    if air:
        further += [optional("temperature_c"), optional("pressure_hpa")]
        if _SPEED_10M.height_m in speed_heights(sheet) and title.height_m != _SPEED_10M.height_m:
            further.append(_SPEED_10M)
    rows = read_sheet(sheet, [TIME, *speeds, *further, *[_HEIGHT] * (title.height_m is None)], quiet=quiet)
    require_rows(table, rows, "measurements")
    rows, height_m = _one_level(table, rows, wanted_m)
    height_m = height_m or stated_height(sheet, title)
    if title.height_m and len(heights := speed_heights(sheet)) > 1 and height_m != wanted_m and not quiet:
        shown = ", ".join(f"{height:g}" for height in heights)
        log.info("%s has speeds at %s m. Those at %g m are used.", table, shown, height_m)
    if turbulence:
        rows = _blank_impossible_speeds(table, rows, [column.name for column in speeds])
    if "mean_at_gust" in rows.columns:
        # Shifting the gust would turn a code into a number that looks measured.
        rows = blank_gap_codes(table, rows)
    rows = _with_derived_columns(rows, spread)
    if any(title.key == "dd10" for title in sheet.titles):
        rows = rows.with_columns(pl.when(~pl.col("direction_deg").is_in([0.0, 990.0])).then("direction_deg"))
    if not (rows["time"].diff() > timedelta()).all():
        rows = without_repeats(table, rows, ["time"], DIFFERENT_VALUES).sort("time")
    if title.height_m and not sheet.layout.modelled:
        rows = _without_dead_sensor(table, rows)
    rows = clean_weather(table, rows, ANY_HEIGHT)
    if not rows["speed_ms"].count():
        raise InputError(f"{table} has no wind speeds: {title.written!r} has only gaps. Choose another file.")
    return rows.drop("line"), height_m


def _spread_columns(sheet: Sheet, name: str, speed: Title) -> list[Column]:
    """Choose the columns to read from `sheet` for `name`, the gust "gust_ms" or standard deviation "std_ms".

    `speed` is the header cell of the mean speed being read. Normally the result is the one column `name`. If
    the table has it only at another height than `speed`, the result is empty, with one exception: a gust
    whose height also has a mean speed is returned with that speed, as `mean_at_gust`, so that it can be
    shifted to the height of `speed`.
    """
    column = optional(name, speed.height_m)
    title = sheet.find([column]).get(name)
    if not (title and title.height_m and speed.height_m) or title.height_m == speed.height_m:
        return [column]
    if name == "gust_ms" and title.height_m in speed_heights(sheet):
        return [column, at_height(SPEED, "mean_at_gust", title.height_m)]
    return []


def _one_level(
    table: Source, rows: pl.DataFrame, wanted_m: float | None
) -> tuple[pl.DataFrame, float | None]:
    """Reduce wind `rows` to one height. Returns the rows kept, and their height in metres or None.

    If times repeat with several values in the column `height_m`, the height nearest to `wanted_m` is kept, or
    the highest if that is None. Otherwise all rows are kept, and the height is None unless that column has a
    single plausible value. `table` names the file in the log.
    """
    heights = rows["height_m"].drop_nulls().unique().sort().to_list() if "height_m" in rows.columns else []
    if len(heights) > 1 and rows["time"].is_duplicated().any():
        height_m = min(heights, key=lambda height: abs(height - (wanted_m or 1000)))
        log.info("%s has speeds at %s heights. Those at %g m are used.", table, len(heights), height_m)
        return rows.filter(pl.col("height_m") == height_m), height_m
    return rows, heights[0] if len(heights) == 1 and 0 < heights[0] <= 500 else None


def _blank_impossible_speeds(table: Source, rows: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """Set impossible values in the speed columns `names` to null. Raises if many suggest a wrong unit."""
    for name in names:
        least, most = 0 if name == "speed_ms" else -120, 120
        impossible = rows.filter(~pl.col(name).is_between(least, most))
        if impossible.height > _MAX_IMPOSSIBLE_SHARE * rows[name].count():
            raise InputError(
                f"{table}, line {impossible['line'][0]}: {name} {impossible[name][0]:g} "
                f"is not between {least} and {most}, like {impossible.height - 1:,} more. {SPEED.advice}"
            )
        rows = blank_outside(table, rows, name, (least, most))
    return rows


def from_components() -> dict[str, pl.Expr]:
    """Return expressions for `speed_ms` and `direction_deg`, from the columns `u_ms` and `v_ms`."""
    east, north = pl.col("u_ms"), pl.col("v_ms")
    length = (east**2 + north**2).sqrt()
    comes_from_deg = pl.when(length > 0).then((pl.arctan2(east, north).degrees() + 180) % 360)
    return {"speed_ms": length, "direction_deg": comes_from_deg}


def _with_derived_columns(rows: pl.DataFrame, spread: str) -> pl.DataFrame:
    """Complete a wind table, deriving speed and direction from `u_ms` and `v_ms` if they are empty.

    A gust from another height is moved to the speed's height by keeping its excess over `mean_at_gust`, the
    mean speed there. The column named by `spread`, "gust_ms" or "std_ms", is added as nulls if absent.
    Returns `time`, `speed_ms`, `direction_deg`, that column, any 10 m speed, temperature and pressure, and
    `line`.
    """
    if "u_ms" in rows.columns:
        derived = from_components()
        rows = rows.with_columns(**{name: value for name, value in derived.items() if not rows[name].count()})
    if "mean_at_gust" in rows.columns:
        rows = rows.with_columns(gust_ms=pl.col("speed_ms") + pl.col("gust_ms") - pl.col("mean_at_gust"))
    if spread not in rows.columns:
        rows = rows.with_columns(pl.lit(None, pl.Float64).alias(spread))
    air = (name for name in AIR_COLUMNS if name in rows.columns)
    return rows.select("time", "speed_ms", "direction_deg", spread, *air, "line")


def _without_dead_sensor(table: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Set speeds of exactly 0, which a mast's dead sensor gives, to null if steps are shorter than an hour.

    Hourly values are often rounded, so there 0 is a calm and stays.
    """
    zeros = (rows["speed_ms"] == 0).sum()
    if not zeros or not (rows["time"].diff() < HOUR).any():
        return rows
    log.info("%s: speeds of exactly 0, as a dead sensor gives, count as missing: %s.", table, f"{zeros:,}")
    return rows.with_columns(pl.when(pl.col("speed_ms") > 0).then("speed_ms"))
