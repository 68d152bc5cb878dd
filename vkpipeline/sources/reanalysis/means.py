"""From instants to hour means: hour H is the mean of the instants at H and H + 1."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from vkpipeline.common.times import HOUR, Window
from vkpipeline.sources.reanalysis.delivery import EPOCH, Delivery
from vkpipeline.sources.reanalysis.grid import node_ids
from vkpipeline.sources.reanalysis.variables import MAX_STEP_HOURS, Quantity, Variable

# An hour depends on instants up to this far away.
REACH_HOURS = MAX_STEP_HOURS


class _Instants(NamedTuple):
    """Arrays of hour by node. `step` is the distance in hours at which an instant's file goes on."""

    values: np.ndarray
    provisional: np.ndarray
    step: np.ndarray

    def holding(self, values: np.ndarray) -> "_Instants":
        return self._replace(values=values)


@dataclass(frozen=True)
class _Block:
    variables: list[Variable]
    keys: np.ndarray
    first: int
    count: int

    def instants(self, quantity: Quantity) -> _Instants:
        """Final values win over provisional ones, and otherwise later files over earlier ones."""
        shape = (self.count, len(self.keys))
        merged = _Instants(np.full(shape, np.nan, np.float32), np.zeros(shape, bool), np.ones(shape, np.int8))
        for early in (True, False):
            for variable in self.variables:
                if variable.quantity == quantity:
                    self._paste(variable, early, merged)
        return merged

    def _paste(self, variable: Variable, early: bool, merged: _Instants) -> None:
        rows = variable.hours - self.first
        times = np.flatnonzero((rows >= 0) & (rows < self.count) & (variable.provisional == early))
        columns, places = variable.grid.find(self.keys) if times.size else (times, times)
        if not columns.size:
            return
        values, cells = variable.values(times, places), np.ix_(rows[times], columns)
        given, step = ~np.isnan(values), min(variable.step_hours or MAX_STEP_HOURS, MAX_STEP_HOURS)
        for target, new in zip(merged, (values, np.array(early), np.array(step)), strict=True):
            target[cells] = np.where(given, new, target[cells])


def hour_means(delivery: Delivery, keys: np.ndarray, window: Window) -> pl.DataFrame:
    """Rows by hour and node, where there is wind. Each has the complete level nearest to 100 m."""
    first = (window.start - EPOCH) // HOUR - REACH_HOURS
    block = _Block(delivery.variables, keys, first, len(window) + 2 * REACH_HOURS)
    columns = _wind_columns(block, delivery.heights_m)
    gusts = _hourly(block.instants(Quantity("gust")))
    peak = _following(block.instants(Quantity("peak")).values)
    columns["gust_ms"] = np.where(np.isnan(peak), np.maximum(gusts, _end_of_hour(gusts)), peak).round(2)
    columns["temperature_c"] = _mean(block.instants(Quantity("temperature"))).round(1)
    columns["pressure_hpa"] = _mean(block.instants(Quantity("pressure"))).round(1)
    inside = slice(REACH_HOURS, -REACH_HOURS)
    rows, nodes = np.nonzero(~np.isnan(columns["speed_ms"][inside]))
    return pl.DataFrame(
        {
            "hour": (first + REACH_HOURS + rows).astype("datetime64[h]").astype("datetime64[us]"),
            "node_id": pl.Series(node_ids(keys)).gather(nodes),
            **{name: values[inside][rows, nodes] for name, values in columns.items()},
        },
        nan_to_null=True,
    )


def _wind_columns(block: _Block, heights_m: list[float]) -> dict[str, np.ndarray]:
    shape = (block.count, len(block.keys))
    names = ("height_m", "speed_ms", "direction_deg", "speed_10m_ms")
    columns = {name: np.full(shape, np.nan, np.float32) for name in names}
    columns["provisional"] = np.zeros(shape, bool)
    for height_m in heights_m:
        open_cells = np.isnan(columns["speed_ms"])
        if height_m != 10 and not open_cells[REACH_HOURS:-REACH_HOURS].any():
            continue
        level = _level(block, height_m)
        if height_m == 10:
            columns["speed_10m_ms"] = level["speed_ms"]
        for name, values in (level | {"height_m": np.full(shape, height_m)}).items():
            np.copyto(columns[name], values, where=open_cells)
    return columns


def _level(block: _Block, height_m: float) -> dict[str, np.ndarray]:
    """Speed is averaged as a scalar, as a turbine feels it, and direction as a vector."""
    u, v, speed, direction = (
        block.instants(Quantity(kind, height_m)) for kind in ("u", "v", "speed", "direction")
    )
    length, angle = np.hypot(u.values, v.values), np.radians(direction.values)
    has_parts = ~np.isnan(length)
    wind = _Instants(*(np.where(has_parts, *pair) for pair in zip(u.holding(length), speed, strict=True)))
    east = _mean(wind.holding(np.where(has_parts, u.values, -speed.values * np.sin(angle))))
    north = _mean(wind.holding(np.where(has_parts, v.values, -speed.values * np.cos(angle))))
    comes_from_deg = (np.degrees(np.arctan2(east, north)) + 180).round() % 360
    return {
        "speed_ms": _mean(wind).round(2),
        "direction_deg": np.where((east == 0) & (north == 0), np.nan, comes_from_deg),
        "provisional": _mean(wind.holding(wind.values * 0 + wind.provisional)) > 0,
    }


def _mean(instants: _Instants) -> np.ndarray:
    values = _hourly(instants)
    return (values + _end_of_hour(values)) / 2


def _hourly(instants: _Instants) -> np.ndarray:
    """Linear between the instants of a coarser file. A gap in an hourly file stays a gap."""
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
    return np.concatenate([values[1:], np.full_like(values[:1], np.nan)])


def _end_of_hour(values: np.ndarray) -> np.ndarray:
    """A last instant stands for its hour alone."""
    following = _following(values)
    return np.where(np.isnan(following), values, following)
