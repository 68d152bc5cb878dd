"""Compute the energy that the weather gives each turbine in each local month, to compare with meters."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from vkpipeline.common.times import Window, first_hour
from vkpipeline.models.chain import Chain
from vkpipeline.models.meters.levels import FACTORS, energy_at
from vkpipeline.pipeline.validate.series import weather_chunks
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
        kwh = np.zeros((len(fleet), end - first, len(FACTORS)))
        known, operating = np.zeros((2, len(fleet), end - first))
        for weather in weather_chunks(
            warehouse, chain, window, max(len(fleet), len(chain.sites)), "Metered months"
        ):
            month = np.searchsorted(edges, weather.hours, "right") - 1
            months, starts = np.unique(month, return_index=True)
            operating[:, months] += np.add.reduceat(fleet.operating(weather.hours), starts, axis=1, dtype=int)
            if weather.has_wind.any():
                powers_kw = chain.scaled_powers_kw(weather, FACTORS.tolist())
                is_unknown = np.isnan(powers_kw[0])
                known[:, months] += np.add.reduceat(~is_unknown, starts, axis=1, dtype=int)
                for index, power_kw in enumerate(powers_kw):
                    power_kw[is_unknown] = 0
                    kwh[:, months, index] += np.add.reduceat(power_kw, starts, axis=1, dtype=float)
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
