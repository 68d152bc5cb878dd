"""Compute the energy that the weather gives each turbine in each local month, to compare with meters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from vkpipeline.common.times import Window, first_hour
from vkpipeline.models.chain import Chain
from vkpipeline.models.chain_steps import Steps
from vkpipeline.models.meters.levels import FACTORS, energy_at
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.wind.weather import Wind
from vkpipeline.pipeline.engine.run import Tally, period_sums
from vkpipeline.pipeline.engine.weather import WeatherSource
from vkpipeline.warehouse.files.build import Warehouse

# A month needs weather for this share of its hours. The others are taken to be like them.
COVERED = 0.85
# A period's first month, counted from January of the year 0, and its number of months.
FIRST_MONTH = (
    pl.col("period").str.head(4).cast(pl.Int64) * 12
    + pl.col("period").str.slice(5).cast(pl.Int64, strict=False).fill_null(1)
    - 1
)
MONTHS = pl.when(pl.col("period").str.len_chars() == 4).then(12).otherwise(1)


def month_start(month: int, zone: str) -> datetime:
    """Return the first UTC hour of a local `month`, which is counted from January of the year 0."""
    return first_hour(date(month // 12, month % 12 + 1, 1), zone)


def month_of(time: datetime, zone: str) -> int:
    """Return the local month that holds the UTC `time`, counted from January of the year 0."""
    local = time.replace(tzinfo=UTC).astimezone(ZoneInfo(zone))
    return 12 * local.year + local.month - 1


def hours_of_readings(readings: pl.DataFrame, zone: str) -> Window:
    """Return the hours from the start of the first `period` in `readings` to the end of the last."""
    first, end = readings.select(first=FIRST_MONTH.min(), end=(FIRST_MONTH + MONTHS).max()).row(0)
    return Window(month_start(first, zone), month_start(end, zone))


@dataclass(frozen=True)
class MonthlyEnergy:
    """Each turbine's modelled energy by month, at five trial factors from 0.55 to 1.6 on its wind speed.

    `mwh` is turbines x months x factors, NaN where weather is lacking. The months begin with `first_month`,
    counted from January of the year 0. `is_part` (turbines x months) marks those in which a turbine began,
    ended or paused operation.
    """

    turbine_id: pl.Series
    first_month: int
    mwh: np.ndarray
    is_part: np.ndarray

    @classmethod
    def compute(cls, warehouse: Warehouse, chain: Chain, window: Window) -> "MonthlyEnergy":
        """Sum the power that the wind-to-power model `chain` gives to each turbine's energy by month.

        This is done once for each trial factor on the wind speed. `window` consists of whole local months,
        whose weather must be loaded already.
        """
        zone, fleet = warehouse.settings.timezone, chain.fleet
        first, end = month_of(window.start, zone), month_of(window.end, zone)
        edges = np.array([month_start(month, zone) for month in range(first, end + 1)], "datetime64[us]")
        weather = WeatherSource.of_home(warehouse, chain)
        sums = period_sums(
            [Tally.single(chain, _trial_powers)], weather, window, edges[:-1], "Metered months"
        )
        kwh, known = np.zeros((len(fleet), end - first, len(FACTORS))), np.zeros((len(fleet), end - first))
        if sums:
            kwh, known = np.moveaxis(sums[0].values, 0, -1), sums[0].hours
        operating = np.column_stack([_operating_hours(fleet, *month) for month in pairwise(edges)])
        scale = np.where(known >= COVERED * operating, operating / np.maximum(known, 1), np.nan)
        # Operating dates are days of UTC, so they reach a few hours into a local month.
        is_part = (operating > 0) & (operating < np.diff(edges) / np.timedelta64(1, "h") - 14)
        return cls(fleet.turbine_id, first, kwh * scale[..., None] / 1000, is_part)

    def summing(self, readings: pl.DataFrame) -> csr_array:
        """Return a sparse 0/1 matrix of meter readings x (turbines x months): what each reading covers.

        Times a flattened array of energy by turbine and month, it gives each reading's total. Each row of
        `readings` has `turbine_ids` and a `period`, which is a month or a year.
        """
        first = FIRST_MONTH - self.first_month
        cells = (
            readings.with_row_index("reading")
            .select("reading", turbine_id="turbine_ids", month=pl.int_ranges(first, first + MONTHS))
            .explode("turbine_id")
            .join(self.turbine_id.to_frame("turbine_id").with_row_index("row"), on="turbine_id")
            .explode("month")
        )
        column = (cells["row"].cast(pl.Int64) * self.mwh.shape[1] + cells["month"]).to_numpy()
        return csr_array(
            (np.ones(len(cells)), (cells["reading"].to_numpy(), column)),
            shape=(len(readings), self.is_part.size),
        )

    def of_readings(self, readings: pl.DataFrame) -> np.ndarray:
        """Return the modelled MWh of each meter reading, as readings x trial factors on the wind speed.

        Each row of `readings` is summed over its `turbine_ids` and its `period`, a month or a year.
        """
        return self.summing(readings) @ self.mwh.reshape(-1, len(FACTORS))

    def at_levels(self, level: np.ndarray) -> np.ndarray:
        """Return the modelled MWh (turbines x months), each turbine's wind speed scaled by its `level`."""
        return energy_at(self.mwh, level[:, None])


def _trial_powers(steps: Steps) -> Callable[[slice], Sequence[np.ndarray]]:
    """The power in kW at each of the trial `FACTORS` on the speed at the hub."""

    def compute(rows: slice) -> list[np.ndarray]:
        speed_ms, direction_deg = steps.hub(rows, steps.ground(rows))
        return [steps.power(rows, Wind(speed_ms * np.float32(one), direction_deg)) for one in FACTORS]

    return compute


def _operating_hours(fleet: Fleet, start: np.datetime64, end: np.datetime64) -> np.ndarray:
    """Count each turbine's hours of operation from `start` to the exclusive `end`."""
    return fleet.operating(np.arange(start, end, np.timedelta64(1, "h"))).sum(axis=1)
