"""Find each group's peak, ramps and energy above a cap, in one pass over its days of minutes."""

import numpy as np
import polars as pl

from vkpipeline.common.cap import Cap
from vkpipeline.pipeline.engine.sums import StepSums

RAMP_MINUTES = (1, 15, 60)
# The duration curve counts the minutes in this many classes of power, from 0 to the capacity.
CLASSES = 200
_DAY_MINUTES = 1440


class Peaks:
    """The running figures of `groups` (key, name), whose largest operating capacity is `capacity_kw`.

    `minutes_in_class` (groups x `CLASSES`) gives the duration curves. `worst_day_kw` (groups x minutes, NaN
    in gaps) starts at each group's `worst_day`: that with the most energy above the cap, or else the highest
    peak.
    """

    def __init__(self, groups: pl.DataFrame, capacity_kw: np.ndarray, cap: Cap | None) -> None:
        count = len(groups)
        self.groups, self.capacity_kw = groups, capacity_kw
        self.cap_kw = cap.in_kw(capacity_kw) if cap else None
        self.minutes_in_class = np.zeros((count, CLASSES), np.int64)
        self.worst_day = np.full(count, np.datetime64("NaT", "us"))
        self.worst_day_kw = np.full((count, _DAY_MINUTES), np.nan, np.float32)
        self._peak_kw, self._ramps_kw = np.full(count, np.nan), np.full((len(RAMP_MINUTES), count), np.nan)
        self._peak_time = self.worst_day.copy()
        self._energy_kwh, self._above_kwh, self._worst_kwh, self._stored_kwh, self._fullest_kwh = np.zeros(
            (5, count)
        )
        # The power and the capacity of the last hour, for the ramps that cross midnight.
        self._last = np.zeros((2, count, max(RAMP_MINUTES)))

    def add(self, day: StepSums) -> None:
        """Take in the minutes of the next day."""
        power_kw, is_known = day.values[0], day.capacity_kw > 0
        known_kw = np.where(is_known, power_kw, np.nan)
        self._add_ramps(np.concatenate([self._last, [power_kw, day.capacity_kw]], axis=2))
        peak_kw = np.fmax.reduce(known_kw, axis=1)
        is_higher = is_worst = peak_kw > np.nan_to_num(self._peak_kw, nan=-1)
        self._peak_kw = np.fmax(self._peak_kw, peak_kw)
        self._peak_time[is_higher] = day.times[power_kw.argmax(axis=1)][is_higher]
        self._energy_kwh += power_kw.sum(axis=1) / 60
        if self.cap_kw is not None:
            above_kwh = self._add_excess(np.where(is_known, power_kw - self.cap_kw[:, None], 0) / 60)
            is_worst = (above_kwh > self._worst_kwh) | (is_higher & (self._worst_kwh == 0))
            self._worst_kwh = np.maximum(self._worst_kwh, above_kwh)
        self.worst_day[is_worst], self.worst_day_kw[is_worst] = day.times[0], np.nan
        self.worst_day_kw[is_worst, : len(day.times)] = known_kw[is_worst]
        classes = (
            (power_kw * (CLASSES / np.maximum(self.capacity_kw, 1e-9))[:, None])
            .astype(int)
            .clip(0, CLASSES - 1)
        )
        cells = (classes + CLASSES * np.arange(len(classes))[:, None])[is_known]
        self.minutes_in_class += np.bincount(cells, minlength=self.minutes_in_class.size).reshape(-1, CLASSES)

    def table(self) -> pl.DataFrame:
        """Return a row for each group that has any minute. The columns on the cap are null without one."""
        cap_kw = self.cap_kw if self.cap_kw is not None else np.full(len(self.groups), np.nan)
        in_kw = {
            "capacity_mw": self.capacity_kw,
            "peak_mw": self._peak_kw,
            **{
                f"ramp_{minutes}min_mw": own
                for minutes, own in zip(RAMP_MINUTES, self._ramps_kw, strict=True)
            },
            "cap_mw": cap_kw,
            "above_cap_mwh": self._above_kwh + 0 * cap_kw,
            "battery_mw": np.maximum(self._peak_kw - cap_kw, 0),
            "battery_mwh": self._fullest_kwh + 0 * cap_kw,
            "energy_mwh": self._energy_kwh,
        }
        figures = pl.DataFrame({name: (own / 1000).round(4) for name, own in in_kw.items()}, nan_to_null=True)
        return (
            figures.select(self.groups["key"], pl.all(), self.groups["name"])
            .with_columns(peak_utc=self._peak_time, hours=self.minutes_in_class.sum(axis=1) // 60)
            .filter(pl.col("hours") > 0)
        )

    def _add_ramps(self, both: np.ndarray) -> None:
        """Take in the ramps that end on this day. `both` is power and capacity, from an hour before it.

        A change counts only between minutes with the same capacity, so a gap or a new turbine is no ramp.
        """
        (power_kw, capacity_kw), lead = both, max(RAMP_MINUTES)
        for ramp_kw, minutes in zip(self._ramps_kw, RAMP_MINUTES, strict=True):
            later, earlier = slice(lead, None), slice(lead - minutes, -minutes)
            counts = (capacity_kw[:, later] == capacity_kw[:, earlier]) & (capacity_kw[:, later] > 0)
            largest_kw = np.abs(power_kw[:, later] - power_kw[:, earlier]).max(
                axis=1, where=counts, initial=-1
            )
            np.fmax(ramp_kw, largest_kw, out=ramp_kw, where=largest_kw >= 0)
        self._last = both[..., -lead:]

    def _add_excess(self, excess_kwh: np.ndarray) -> np.ndarray:
        """Take in each minute's energy less the cap's, and return the day's energy above the cap.

        A battery without losses stores the excess, and empties as fast as there is room below the cap.
        """
        balance_kwh = self._stored_kwh[:, None] + excess_kwh.cumsum(axis=1)
        stored_kwh = balance_kwh - np.minimum(np.minimum.accumulate(balance_kwh, axis=1), 0)
        self._stored_kwh, self._fullest_kwh = (
            stored_kwh[:, -1],
            np.maximum(self._fullest_kwh, stored_kwh.max(axis=1)),
        )
        above_kwh = np.maximum(excess_kwh, 0).sum(axis=1)
        self._above_kwh += above_kwh
        return above_kwh
