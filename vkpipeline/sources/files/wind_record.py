"""A measured record at its own step: a sonic, a mast with several heights, a LIDAR or DWD's 10 minutes."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR
from vkpipeline.sources.files.plausibility import ANY_HEIGHT, check_speed_unit
from vkpipeline.sources.files.tabular import Column, read_header, read_table
from vkpipeline.sources.files.tabular.checks import blank_outside, refuse_duplicates, require_rows
from vkpipeline.sources.files.wind_file import usual_step

_TIME = Column("time", "time", aliases=("timestamp", "datetime", "time_utc", "Time and Date", "MESS_DATUM"))
_GAP_MARKS = (-999, -9999, -999.9, 999, 999.9, 9998, 9999)
_LIMITS = {
    "speed_ms": (0, 120),
    "u_ms": (-120, 120),
    "v_ms": (-120, 120),
    "std_ms": (0, 30),
    "direction_deg": (0, 360),
}
_ALIASES = {"speed_ms": ("wind_speed_ms", "FF_10"), "direction_deg": ("DD_10",)}
# Titles with a height, ours and ZephIR's, without spaces or punctuation.
_HEIGHT = r"(\d{1,3}(?:\.\d+)?)m"
_AT_HEIGHT = {
    "speed_ms": f"(?:wind)?speed{_HEIGHT}ms|horizontalwindspeedmsat{_HEIGHT}",
    "std_ms": f"std{_HEIGHT}ms|horizontalwindspeedstd.dev.msat{_HEIGHT}",
    "direction_deg": f"direction{_HEIGHT}deg|winddirectiondegat{_HEIGHT}",
}
_MOST_STRAY = 0.2


@dataclass(frozen=True)
class WindRecord:
    """`rows` has `time`, `speed_ms`, `direction_deg` and `std_ms`, sorted. Each row has a speed."""

    name: str
    rows: pl.DataFrame
    step: timedelta
    height_m: float | None = None

    @classmethod
    def of(cls, name: str, rows: pl.DataFrame, height_m: float | None = None) -> "WindRecord":
        step = usual_step(Path(name), rows["time"])
        return cls(name, rows.drop_nulls("speed_ms"), step, height_m)

    def steps_per_hour(self, most: int) -> int:
        """The record's own, or `most` if it is finer than that."""
        own = HOUR / self.step
        if own >= most:
            return most
        if own < 2 or HOUR % self.step:
            raise InputError(
                f"{self.name} has a step of {self.step.total_seconds() / 60:g} minutes. "
                "Give a record whose step divides the hour, such as 1 or 10 minutes."
            )
        return round(own)

    def by_hour(self, steps: int, start: datetime, hours: int) -> np.ndarray:
        """Hours x steps of mean speed from `start`. A step needs two thirds of its samples, or is NaN."""
        since_us = (self.rows["time"] - start).dt.total_microseconds().to_numpy()
        cell = since_us // (3_600_000_000 // steps)
        inside = (cell >= 0) & (cell < hours * steps)
        count, total = (
            np.bincount(cell[inside], weights, hours * steps)
            for weights in (None, self.rows["speed_ms"].to_numpy()[inside])
        )
        enough = 3 * count >= 2 * max(1, HOUR / steps // self.step)
        return (total / np.where(enough, count, np.nan)).reshape(hours, steps)


def read_wind_record(path: Path, height_m: float | None = None) -> WindRecord:
    """Of several heights, the one nearest to `height_m` is read, or else the highest."""
    header = read_header(path)
    titles, own_height_m = _mast_titles(path, header, height_m)
    columns = [
        Column(name, required=False, aliases=_ALIASES.get(name, ()), missing_values=_GAP_MARKS)
        for name in _LIMITS
    ]
    columns = [replace(c, aliases=(titles[c.name],)) if c.name in titles else c for c in columns]
    time = replace(_TIME, slash_dates="day_first" if "Time and Date" in header else None)
    rows = read_table(path, [time, *columns])
    require_rows(path, rows, "measurements")
    if "DD_10" in header:
        rows = rows.with_columns(pl.when(~pl.col("direction_deg").is_in([0.0, 990.0])).then("direction_deg"))
    rows = _from_components(_plausible(path, rows))
    if titles:
        # A mast's dead sensor reads 0.
        rows = rows.with_columns(pl.when(pl.col("speed_ms") > 0).then("speed_ms"))
    if not rows["speed_ms"].count():
        raise InputError(
            f"{path} has no wind speeds. It needs a column speed_ms, or u_ms and v_ms, "
            "or one with a height like speed_80m_ms."
        )
    if not (rows["time"].diff() > timedelta()).all():
        rows = rows.unique(rows.drop("line").columns, keep="first", maintain_order=True)
        remedy = "Keep one row. Times need their fractions of a second, and local times their offset."
        refuse_duplicates(path, rows, ["time"], remedy)
    check_speed_unit(path, rows, ANY_HEIGHT)
    rows = rows.select("time", "speed_ms", "direction_deg", "std_ms").sort("time")
    return WindRecord.of(str(path), rows, own_height_m or height_m)


def _mast_titles(
    path: Path, header: list[str], wanted_m: float | None
) -> tuple[dict[str, str], float | None]:
    found: dict[str, dict[float, str]] = {name: {} for name in _AT_HEIGHT}
    for title in header:
        for name, pattern in _AT_HEIGHT.items():
            if match := re.fullmatch(pattern, re.sub(r"[^a-z0-9.]", "", title.lower())):
                found[name][float(match[1] or match[2])] = title
    if not found["speed_ms"] or "speed_ms" in header:
        return {}, None
    height_m = min(found["speed_ms"], key=lambda height: abs(height - (wanted_m or 1000)))
    if height_m != wanted_m:
        heights = ", ".join(f"{height:g}" for height in sorted(found["speed_ms"]))
        log.info("%s has speeds at %s m. Those at %g m are used.", path, heights, height_m)
    # Vanes sit a little below the cups.
    if vanes := found["direction_deg"]:
        vanes[height_m] = vanes[min(vanes, key=lambda height: abs(height - height_m))]
    return {name: titles[height_m] for name, titles in found.items() if height_m in titles}, height_m


def _plausible(path: Path, rows: pl.DataFrame) -> pl.DataFrame:
    """Sonics give stray wild values in rain. Many of them mean a wrong unit."""
    for name, (least, most) in _LIMITS.items():
        stray = rows.filter(~pl.col(name).is_between(least, most))
        if stray.height > _MOST_STRAY * rows[name].count():
            raise InputError(
                f"{path}, line {stray['line'][0]}: {name} {stray[name][0]:g} is not between {least} and "
                f"{most}, like {stray.height - 1:,} more. Give m/s, and degrees clockwise from north."
            )
        rows = blank_outside(path, rows, name, (least, most))
    return rows


def _from_components(rows: pl.DataFrame) -> pl.DataFrame:
    east, north = pl.col("u_ms"), pl.col("v_ms")
    derived = {
        "speed_ms": (east**2 + north**2).sqrt(),
        "direction_deg": (pl.arctan2(east, north).degrees() + 180) % 360,
    }
    return rows.with_columns(**{name: value for name, value in derived.items() if not rows[name].count()})
