"""Sums of turbines' values by group and by hour or period, for one chunk of weather."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from vkpipeline.models.compiled import compiled


@dataclass(frozen=True)
class Membership:
    """Which turbines of a fleet belong to which of `count` groups. A turbine may be in several, or in none.

    `turbine` and `group` are indices, one pair for each membership, sorted by turbine.
    """

    turbine: np.ndarray
    group: np.ndarray
    count: int

    @classmethod
    def whole(cls, turbines: int) -> "Membership":
        """Return one group of all turbines."""
        return cls(np.arange(turbines), np.zeros(turbines, np.int64), 1)

    @classmethod
    def single(cls, turbines: int) -> "Membership":
        """Return a group for each turbine."""
        return cls(np.arange(turbines), np.arange(turbines), turbines)

    @classmethod
    def of(cls, turbine_id: pl.Series, members: pl.DataFrame, keys: pl.Series) -> "Membership":
        """Index the rows of `members` (key, turbine_id) by the order of `turbine_id` and of `keys`."""
        pairs = (
            members.join(turbine_id.to_frame("turbine_id").with_row_index("turbine"), on="turbine_id")
            .join(keys.to_frame("key").with_row_index("group"), on="key")
            .select(pl.col("turbine", "group").cast(pl.Int64))
            .sort("turbine", "group")
        )
        return cls(
            pairs["turbine"].to_numpy(writable=True), pairs["group"].to_numpy(writable=True), len(keys)
        )

    def with_whole(self, turbines: int) -> "Membership":
        """Return these groups, and a last one of all `turbines`."""
        turbine = np.concatenate([self.turbine, np.arange(turbines)])
        order = np.argsort(turbine, kind="stable")
        return Membership(
            turbine[order], np.append(self.group, [self.count] * turbines)[order], self.count + 1
        )

    def add(self, sums: "StepSums", rows: slice, values: Sequence[np.ndarray], rated_kw: np.ndarray) -> None:
        """Add to `sums` the `values` (each turbines x steps) of the fleet's turbines in `rows`.

        A turbine counts in a step only if its first value is known. `rated_kw` is of the whole fleet.
        """
        pairs = slice(*np.searchsorted(self.turbine, [rows.start, rows.stop]))
        turbine, group = self.turbine[pairs] - rows.start, self.group[pairs]
        for total, own in zip(sums.values, values, strict=True):
            _add_known(total, own, values[0], turbine, group)
        _add_capacity(sums.capacity_kw, rated_kw[rows], values[0], turbine, group)


class PeriodSums(NamedTuple):
    """Sums by group over the hours that one chunk has of some periods, whose indices are `period`.

    `values` is quantities x groups x periods. `capacity_kwh` sums the ratings of the turbines with a value,
    and `hours` counts the hours in which the group has any; both are groups x periods.
    """

    period: np.ndarray
    values: np.ndarray
    capacity_kwh: np.ndarray
    hours: np.ndarray


@dataclass(frozen=True)
class StepSums:
    """Sums by group for each of the time steps that start at `times`.

    `values` is quantities x groups x steps. `capacity_kw` (groups x steps) is the rating of the turbines that
    have a value, so it is 0 where nothing is known. `price_eur_mwh` has each step's price, if the weather has
    prices.
    """

    times: np.ndarray
    values: np.ndarray
    capacity_kw: np.ndarray
    price_eur_mwh: np.ndarray | None = None

    @classmethod
    def zeros(
        cls, times: np.ndarray, quantities: int, groups: int, price_eur_mwh: np.ndarray | None = None
    ) -> "StepSums":
        """Return sums to which no turbine has been added yet."""
        shape = (groups, len(times))
        return cls(times, np.zeros((quantities, *shape)), np.zeros(shape), price_eur_mwh)

    def by_period(self, starts: np.ndarray) -> PeriodSums:
        """Add up the hours by period. `starts` has the sorted first hour of each period, as datetime64."""
        period, firsts = np.unique(np.searchsorted(starts, self.times, "right") - 1, return_index=True)
        arrays = (self.values, self.capacity_kw, (self.capacity_kw > 0).astype(np.int32))
        if len(period) == len(self.times):
            return PeriodSums(period, *arrays)
        return PeriodSums(period, *(np.add.reduceat(array, firsts, axis=-1) for array in arrays))


@compiled(nogil=True)
def _add_known(
    sums: np.ndarray, values: np.ndarray, known: np.ndarray, turbine: np.ndarray, group: np.ndarray
) -> None:
    """Add each row `turbine` of `values` to the row `group` of `sums`, except where `known` is NaN."""
    for pair in range(len(turbine)):
        total, own, marks = sums[group[pair]], values[turbine[pair]], known[turbine[pair]]
        for step in range(len(total)):
            total[step] += np.float32(0) if np.isnan(marks[step]) else own[step]


@compiled(nogil=True)
def _add_capacity(
    sums: np.ndarray, rated_kw: np.ndarray, known: np.ndarray, turbine: np.ndarray, group: np.ndarray
) -> None:
    """Add the rating of each `turbine` to the row `group` of `sums`, except where `known` is NaN."""
    for pair in range(len(turbine)):
        total, own_kw, marks = sums[group[pair]], rated_kw[turbine[pair]], known[turbine[pair]]
        for step in range(len(total)):
            total[step] += 0.0 if np.isnan(marks[step]) else own_kw
