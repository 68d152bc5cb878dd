"""Turn a reanalysis' instantaneous values into hourly means.

The mean of hour H is the average of the instants at H and H + 1.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from vkpipeline.common.times import EPOCH, HOUR, Window
from vkpipeline.models.wind.directions import directions_deg
from vkpipeline.models.wind.weather import components
from vkpipeline.sources.reanalysis.delivery import Delivery
from vkpipeline.sources.reanalysis.grid import node_ids
from vkpipeline.sources.reanalysis.variables import MAX_STEP_HOURS, Quantity, Variable

# An hour's mean depends on instants up to this many hours before or after it.
REACH_HOURS = MAX_STEP_HOURS


class _Instants(NamedTuple):
    """One quantity's instantaneous values, as arrays of hours x nodes.

    `values` is NaN where no file has a value. `provisional` marks early-release values. `step` is the time
    step, in hours, of the file that each value came from, or 0 if the value is its hour's mean already.
    """

    values: np.ndarray
    provisional: np.ndarray
    step: np.ndarray

    def with_values(self, values: np.ndarray) -> "_Instants":
        return self._replace(values=values)


@dataclass(frozen=True)
class _Block:
    """A range of hours and a set of grid nodes to read from the `variables` of opened reanalysis files.

    It spans `count` hours from `first`, given in hours since 1970. `keys` has an integer per node, which
    encodes its latitude and longitude.
    """

    variables: list[Variable]
    keys: np.ndarray
    first: int
    count: int

    def instants(self, quantity: Quantity) -> _Instants:
        """Read the instantaneous values of `quantity` at this block's hours and grid nodes, from all files.

        Final values win over provisional (early-release) ones, and otherwise later files win over earlier
        ones. The result's arrays are hours x nodes, with NaN where no file has a value.
        """
        shape = (self.count, len(self.keys))
        merged = _Instants(np.full(shape, np.nan, np.float32), np.zeros(shape, bool), np.ones(shape, np.int8))
        for provisional in (True, False):
            for variable in self.variables:
                if variable.quantity == quantity:
                    self._paste(variable, provisional, merged)
        return merged

    def _paste(self, variable: Variable, provisional: bool, merged: _Instants) -> None:
        """Copy one file's values of `variable` into `merged`, this block's arrays of hours x nodes, in place.

        Only early-release values are copied if `provisional`, and otherwise only final ones. NaN is skipped.
        Each copied cell also records that flag and the file's time step.
        """
        rows = variable.hours - self.first
        times = np.flatnonzero((rows >= 0) & (rows < self.count) & (variable.provisional == provisional))
        columns, places = variable.grid.find(self.keys) if times.size else (times, times)
        if not columns.size:
            return
        values, rows = variable.values(times, places), rows[times]
        given = ~np.isnan(values)
        # Slices are several times faster than lists of indices.
        is_block = len(columns) == len(self.keys) and (np.diff(rows) == 1).all()
        cells: Any = slice(rows[0], rows[-1] + 1) if is_block else np.ix_(rows, columns)
        is_whole = given.all()
        for target, new in zip(
            merged, (values, np.array(provisional), np.array(variable.step_hours)), strict=True
        ):
            target[cells] = new if is_whole else np.where(given, new, target[cells])

    def has(self, quantity: Quantity) -> bool:
        """Return True if any file has `quantity`."""
        return any(variable.quantity == quantity for variable in self.variables)


def hour_means(delivery: Delivery, keys: np.ndarray, window: Window) -> pl.DataFrame:
    """Return hourly mean weather from opened reanalysis files, one row per hour of `window` and grid node.

    `keys` are the nodes, as integers that encode their position. The columns are hour, node_id, height_m,
    speed_ms, direction_deg, speed_10m_ms, provisional (from ERA5's early release), gust_ms (the hour's
    highest), temperature_c and pressure_hpa. Hours without wind are left out. Each row takes its wind from
    the height nearest to 100 m that has data in that hour.
    """
    columns = mean_arrays(delivery, keys, window)
    rows, nodes = np.nonzero(~np.isnan(columns["speed_ms"]))
    return pl.DataFrame(
        {
            "hour": (np.datetime64(window.start, "h") + rows).astype("datetime64[us]"),
            "node_id": pl.Series(node_ids(keys)).gather(nodes),
            **{name: values[rows, nodes] for name, values in columns.items()},
        },
        nan_to_null=True,
    )


def mean_arrays(
    delivery: Delivery, keys: np.ndarray, window: Window, *, gusts: bool = True
) -> dict[str, np.ndarray]:
    """Return the value columns of `hour_means` as arrays of hours x nodes, NaN where a value is missing.

    Without `gusts`, `gust_ms` is left out.
    """
    first = (window.start - EPOCH) // HOUR - REACH_HOURS
    block = _Block(delivery.variables, keys, first, len(window) + 2 * REACH_HOURS)
    columns = _wind_columns(block, delivery.heights_m)
    if gusts:
        instant_ms, peak = (
            _hourly(block.instants(Quantity("gust"))),
            _following(block.instants(Quantity("peak")).values),
        )
        columns["gust_ms"] = np.where(
            np.isnan(peak), np.maximum(instant_ms, _end_of_hour(instant_ms)), peak
        ).round(2)
    columns["temperature_c"] = _mean(block.instants(Quantity("temperature"))).round(1)
    columns["pressure_hpa"] = _mean(block.instants(Quantity("pressure"))).round(1)
    return {name: values[REACH_HOURS:-REACH_HOURS] for name, values in columns.items()}


def _wind_columns(block: _Block, heights_m: list[float]) -> dict[str, np.ndarray]:
    """Return the hourly mean wind for the hours and grid nodes of `block`, as arrays of hours x nodes.

    `height_m`, `speed_ms`, `direction_deg` and the early-release flag `provisional` come, cell by cell, from
    the first of `heights_m` that has data. `speed_10m_ms` is the speed at 10 m, or NaN.
    """
    shape = (block.count, len(block.keys))
    names = ("height_m", "speed_ms", "direction_deg", "speed_10m_ms")
    columns = {name: np.full(shape, np.nan, np.float32) for name in names}
    columns["provisional"] = np.zeros(shape, bool)
    for height_m in heights_m:
        unfilled = np.isnan(columns["speed_ms"])
        is_needed = bool(unfilled[REACH_HOURS:-REACH_HOURS].any())
        if height_m != 10 and not is_needed:
            continue
        level = _level(block, height_m, only_speed=not is_needed)
        if height_m == 10:
            columns["speed_10m_ms"] = level["speed_ms"]
        for name, values in (level | {"height_m": np.float32(height_m)}).items() if is_needed else ():
            np.copyto(columns[name], values, where=unfilled)
    return columns


def _level(block: _Block, height_m: float, *, only_speed: bool) -> dict[str, np.ndarray]:
    """Return the hourly mean reanalysis wind at `height_m`, for the hours and grid nodes of `block`.

    The arrays, each hours x nodes, are `speed_ms`, `direction_deg` and `provisional`, which marks values from
    ERA5's early release. Speed is averaged as a scalar, since that is what drives a turbine, and direction as
    a vector. With `only_speed`, the other two are left out.
    """
    u, v = (block.instants(Quantity(kind, height_m)) for kind in "uv")
    # This is np.hypot, at three times its speed.
    squares = np.square(u.values, dtype=np.float64) + np.square(v.values, dtype=np.float64)
    wind, parts = u.with_values(np.sqrt(squares).astype(np.float32)), (u.values, v.values)
    if block.has(Quantity("speed", height_m)):
        speed, direction = (block.instants(Quantity(kind, height_m)) for kind in ("speed", "direction"))
        has_parts, from_speed = ~np.isnan(wind.values), components(speed.values, direction.values)
        wind = _Instants(*(np.where(has_parts, *pair) for pair in zip(wind, speed, strict=True)))
        parts = tuple(np.where(has_parts, *pair) for pair in zip(parts, from_speed, strict=True))  # type: ignore[assignment]
    level = {"speed_ms": _mean(wind).round(2)}
    if only_speed:
        return level
    east, north = (_mean(wind.with_values(part)) for part in parts)
    comes_from_deg = directions_deg(east, north)
    # Rounding needs the slower, exact angle only beside a half degree.
    close = np.abs(comes_from_deg - np.floor(comes_from_deg) - 0.5) < 0.001
    comes_from_deg[close] = np.degrees(np.arctan2(east[close], north[close])) + 180
    comes_from_deg = comes_from_deg.round()
    comes_from_deg[comes_from_deg == 360] = 0
    comes_from_deg[(east == 0) & (north == 0)] = np.nan
    provisional = wind.provisional
    if provisional.any():
        provisional = _mean(wind.with_values(wind.values * 0 + provisional)) > 0
    return level | {"direction_deg": comes_from_deg, "provisional": provisional}


def _mean(instants: _Instants) -> np.ndarray:
    """Return each hour's mean, hours x nodes: the average of the values at its start and at its end."""
    values = _hourly(instants)
    means = (values + _end_of_hour(values)) / 2
    return means if instants.step.all() else np.where(instants.step == 0, values, means)


def _hourly(instants: _Instants) -> np.ndarray:
    """Return a reanalysis quantity's instantaneous values at every full hour, as hours x grid nodes.

    Where `instants` come from a file with a longer time step, such as 3 hours, the hours in between are
    interpolated linearly. A gap that is longer than its file's time step stays NaN.
    """
    known, values = instants.values, instants.values.copy()
    for gap in range(2, int(instants.step.max()) + 1):
        start, end = known[:-gap], known[gap:]
        bridged = instants.step[:-gap] >= gap
        for offset in range(1, gap):
            bridged &= np.isnan(known[offset : offset - gap])
        for offset in range(1, gap):
            between = start + (end - start) * (offset / gap)
            np.copyto(values[offset : offset - gap], between, where=bridged & ~np.isnan(between))
    return values


def _following(values: np.ndarray) -> np.ndarray:
    """Shift `values` by one hour, so that each row holds the next hour's values. The last row is NaN."""
    return np.concatenate([values[1:], np.full_like(values[:1], np.nan)])


def _end_of_hour(values: np.ndarray) -> np.ndarray:
    """Return the value at the end of each hour, given `values` (hours x grid nodes) at the start of each.

    That is the next row's value, or the row's own where the next is NaN or there is none.
    """
    following = _following(values)
    np.copyto(following, values, where=np.isnan(following))
    return following
