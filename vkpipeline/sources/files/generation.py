"""Measured generation from users' files: a region's series, turbines' SCADA, or a download."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.files.tabular.checks import refuse_duplicates, require_rows
from vkpipeline.sources.files.tabular.columns import match_header
from vkpipeline.sources.files.tabular.sheets import open_sheet
from vkpipeline.sources.smard.download import TIME_COLUMNS, is_download, read_download

SCHEMA = pl.Schema({"hour": pl.Datetime("us"), "turbine_id": pl.String(), "power_mw": pl.Float64()})

_TIME = Column("time", "time", aliases=("timestamp", "datetime", "time_utc", "hour"))
_TURBINE_ID = Column("turbine_id", "text", aliases=("turbine",))
_POWER_MW, _POWER_KW = (
    Column(
        name,
        nullable=True,
        # An idle turbine draws a little from the grid.
        minimum=-500,
        missing_values=(-999, -999.9, -9999),
        advice="Give generation as a positive number, and leave a gap empty.",
    )
    for name in ("power_mw", "power_kw")
)
_TIDY_COLUMNS = (_TIME, _TURBINE_ID, _POWER_MW, _POWER_KW)


def read_generation(path: Path | str) -> pl.DataFrame:
    """`hour`, `turbine_id` and `power_mw`, sorted. `turbine_id` is null throughout for a region's series.

    Rows less than an hour apart are averaged, and an hour with a gap is left out.
    """
    path = Path(path)
    header = open_sheet(path, (*_TIDY_COLUMNS, *TIME_COLUMNS)).header
    found = match_header(header, _TIDY_COLUMNS)
    if "power_mw" in found or "power_kw" in found:
        rows = _read_tidy(path, list(found))
    elif is_download(header):
        rows = read_download(path, header).with_columns(turbine_id=pl.lit(None, pl.String))
    else:
        titles = ", ".join(repr(title[:60]) for title in header[:15])
        raise InputError(
            f"{path} has no column power_mw or power_kw. Its header has {titles}. "
            "Give time and power_mw; or time, turbine_id and power_kw; or a SMARD or 50Hertz download."
        )
    rows = _with_steps(path, _distinct(path, rows).sort("turbine_id", "time"))
    if "energy_mwh" in rows.columns:
        rows = rows.with_columns(power_mw=pl.col("energy_mwh") * (HOUR / pl.col("step")))
    hours = _complete_hours(path, _on_the_hour(path, rows))
    if hours.is_empty():
        raise InputError(f"{path} has no hour with values for all of its time. Give a longer record.")
    return hours


def _read_tidy(path: Path, names: Sequence[str]) -> pl.DataFrame:
    by_turbine = "turbine_id" in names
    in_kw = "power_kw" in names and (by_turbine or "power_mw" not in names)
    rows = read_table(path, [_TIME, *[_TURBINE_ID] * by_turbine, _POWER_KW if in_kw else _POWER_MW])
    require_rows(path, rows, "measurements")
    return rows.select(
        "line",
        "time",
        turbine_id=pl.col("turbine_id") if by_turbine else pl.lit(None, pl.String),
        power_mw=pl.col("power_kw") / 1000 if in_kw else pl.col("power_mw"),
        step=pl.lit(None, pl.Duration("us")),
    )


def _distinct(path: Path, rows: pl.DataFrame) -> pl.DataFrame:
    """Overlapping exports repeat whole rows, which is harmless."""
    keys = ["turbine_id", "time"] if rows["turbine_id"].count() else ["time"]
    if not rows.select(pl.struct(keys).is_duplicated().any()).item():
        return rows
    distinct = rows.unique(rows.drop("line").columns, keep="first", maintain_order=True)
    remedy = "The values differ: keep one row, or tell turbines apart in a column turbine_id."
    refuse_duplicates(path, distinct, keys, remedy)
    log.warning("%s: duplicate rows count once. Left out: %s.", path, f"{rows.height - distinct.height:,}")
    return distinct


def _with_steps(path: Path, rows: pl.DataFrame) -> pl.DataFrame:
    """Fill in `step` with the usual distance between a series' rows. By day, as loggers get replaced."""
    rows = rows.with_columns(distance=pl.col("time").dt.round("1s").diff().over("turbine_id"))
    distance = pl.col("distance")
    if rows.select(distance.min() > HOUR).item():
        raise InputError(
            f"{path}: its rows lie {rows['distance'].min()!s} or more apart. "
            "Give a value for every hour, or for every 10 or 15 minutes."
        )
    usual = distance.drop_nulls().mode().min()
    of_day = pl.when(pl.len() >= 6).then(usual).over("turbine_id", pl.col("time").dt.date())
    inferred = pl.min_horizontal(pl.coalesce(of_day, usual.over("turbine_id"), usual), pl.lit(HOUR))
    return rows.with_columns(step=pl.coalesce("step", inferred))


def _on_the_hour(path: Path, rows: pl.DataFrame) -> pl.DataFrame:
    """Add the `hour` that each row covers most."""
    time = pl.col("time")
    if (offset := rows.filter(pl.col("step") == HOUR, time.dt.round("1m").dt.minute() != 0)).height:
        log.warning(
            "%s, line %s: an hourly value starts off the hour. Each such value counts for the hour "
            "that it covers most.",
            *(path, offset["line"][0]),
        )
    return rows.with_columns(hour=(time + pl.col("step") / 2 - HOUR.resolution).dt.truncate("1h"))


def _complete_hours(path: Path, rows: pl.DataFrame) -> pl.DataFrame:
    seconds = pl.col("step").dt.total_seconds()
    hours = (
        rows.drop_nulls("power_mw")
        .group_by("hour", "turbine_id")
        .agg(power_mw=(pl.col("power_mw") * seconds).sum() / seconds.sum(), seconds=seconds.sum())
    )
    # The slack is for loggers whose clock jitters.
    complete = hours.filter(pl.col("seconds") >= 0.99 * HOUR.total_seconds())
    if left_out := hours.height - complete.height:
        log.info("%s: hours with a gap are left out: %s of %s.", path, f"{left_out:,}", f"{hours.height:,}")
    return (
        complete.select(SCHEMA.names()).with_columns(pl.col("power_mw").round(9)).sort("hour", "turbine_id")
    )
