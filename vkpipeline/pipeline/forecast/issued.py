"""One issue of the power forecast, for the area and for any group of turbines. Nothing here is stored.

What is stored of an issue is a record, and wins. The turbines' other hours are computed from the stored
forecast of the wind, and scaled to the area's. An issue that was never stored is replayed.
"""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.forecast.distribution import Banded
from vkpipeline.models.forecast.group_bands import SharedErrors, group_half
from vkpipeline.models.forecast.series import GUIDED_LEADS
from vkpipeline.models.power.lookup import rounded_power_kw
from vkpipeline.pipeline.engine.sums import Membership, StepSums
from vkpipeline.pipeline.forecast.issues import earlier_issues, fitted_until, labelled, power_inputs
from vkpipeline.pipeline.forecast.power import AreaForecast, banded_rows, turbine_values_kw
from vkpipeline.pipeline.forecast.replay import station_forecasts
from vkpipeline.pipeline.forecast.versions import model_in_use
from vkpipeline.pipeline.step import RunCache
from vkpipeline.warehouse.files.build import Warehouse


@dataclass(frozen=True)
class Issue:
    """The forecast that was issued at `issued_at`, or would have been.

    `region` has its rows of `region_forecast`, sorted by hour; hours without a forecast have none. `stations`
    has those of `station_forecast`. Arrays have a column for each hour of `window`, NaN without a forecast.
    """

    shared: RunCache
    issued_at: datetime
    region: pl.DataFrame
    stations: pl.DataFrame

    @classmethod
    def stored(cls, warehouse: Warehouse, until: datetime) -> "Issue | None":
        """Return the newest stored issue up to `until`, or None."""
        sql = "SELECT max(issued_at) FROM region_forecast WHERE issued_at <= ?"
        if (issued_at := warehouse.query(sql, [until]).item()) is None:
            return None
        region, stations = (
            warehouse.query(f"FROM {name} WHERE issued_at = ? ORDER BY hour", [issued_at])
            for name in ("region_forecast", "station_forecast")
        )
        return cls(RunCache(warehouse), issued_at, region, stations)

    @classmethod
    def replayed(cls, warehouse: Warehouse, issued_at: datetime) -> "Issue":
        """Forecast from what was known at `issued_at`. Raises InputError if that is nothing."""
        shared, issued = RunCache(warehouse), Window(issued_at, issued_at + HOUR)
        stations = warehouse.query("FROM station_forecast WHERE issued_at = ?", [issued_at])
        if stations.is_empty():
            stations = station_forecasts(shared, issued, GUIDED_LEADS, runs_until=issued_at)
        if inputs := power_inputs(shared, stations, issued, runs_until=issued_at):
            rows = banded_rows(
                inputs, AreaForecast(inputs, inputs.chain, None), earlier_issues(warehouse, issued)
            )
            if len(region := labelled(rows, inputs, fitted_until(warehouse), datetime.max)):
                return cls(shared, issued_at, region, stations)
        raise InputError(
            f"No forecast can be issued at {issued_at:%Y-%m-%d %H:%M} UTC: the home has no station's wind of "
            "the day before, and no run of a weather model for that time. Choose another."
        )

    @property
    def window(self) -> Window:
        """The hours from the issue to the end of its forecast."""
        return Window(self.issued_at, self.region["hour"][-1] + HOUR)

    @cached_property
    def by_hour(self) -> pl.DataFrame:
        """The rows of `region` for all hours of `window`, with nulls in gaps."""
        hours = pl.DataFrame({"hour": self.window.hours()})
        return hours.join(self.region, on="hour", how="left", maintain_order="left")

    @property
    def area_mw(self) -> Banded:
        """The whole area's forecast, as arrays of 1 x hours."""
        return area_of(self.by_hour)

    @cached_property
    def fleet(self) -> pl.DataFrame:
        """The rows of the table `turbines`, in the order of `turbines_kw`."""
        return self.shared.warehouse.query("FROM turbines ORDER BY turbine_id")

    @cached_property
    def turbines_kw(self) -> np.ndarray:
        """Each turbine's power, P10 and P90, as 3 x turbines x hours."""
        values_kw = self._stored_kw.copy()
        if len(due := np.flatnonzero(self.is_computed_later)):
            values_kw[..., due] = self._computed_kw(due)
        return values_kw

    @cached_property
    def is_computed_later(self) -> np.ndarray:
        """True for each hour with a forecast for which no turbine's row is stored."""
        return np.isnan(self._stored_kw[0]).all(axis=0) & ~np.isnan(self.area_mw.power[0])

    def groups_mw(self, members: Membership) -> Banded:
        """Return the forecast of groups of `fleet`, as arrays of groups x hours."""
        errors = shared_errors(self.shared.warehouse, self.fleet, self.turbines_kw[0])
        return summed_mw(self.turbines_kw, self.area_mw, members, errors)

    @cached_property
    def _stored_kw(self) -> np.ndarray:
        rows = self.shared.warehouse.query("FROM power_forecast WHERE issued_at = ?", [self.issued_at])
        rows = rows.join(self.fleet.select("turbine_id").with_row_index("row"), on="turbine_id")
        values_kw = np.full((3, len(self.fleet), len(self.window)), np.nan, np.float32)
        column = (rows["hour"] - self.issued_at).dt.total_hours().to_numpy()
        values_kw[:, rows["row"].to_numpy(), column] = rows["power_kw", "p10_kw", "p90_kw"].to_numpy().T
        return values_kw

    def _computed_kw(self, columns: np.ndarray) -> np.ndarray:
        """Compute the turbines' power, P10 and P90 in the hours `columns`, so that they sum to the area."""
        # An issue on time also saw the runs that came while its cycle was due.
        is_live = self.region["replayed"][0] is False
        until = self.issued_at + (HOUR - HOUR.resolution) * is_live
        inputs = power_inputs(
            self.shared, self.stations, Window(self.issued_at, self.issued_at + HOUR), runs_until=until
        )
        if inputs:
            inputs = replace(inputs, leads=len(self.window))
            own, fleet = AreaForecast(inputs, inputs.chain, None), inputs.chain.fleet
            if not np.isnan(own.weather[0, columns]).any():
                order = fleet.turbine_id.arg_sort().to_numpy()
                values_kw = turbine_values_kw(own, self.by_hour, columns)
                return np.array([rounded_power_kw(one, fleet.rated_kw)[order] for one in values_kw])
        raise InputError(
            f"The wind behind the forecast of {self.issued_at:%Y-%m-%d %H:%M} UTC is no longer in this home, "
            "so only the whole area's forecast can be given. Choose a later issue, or the whole area."
        )


def area_of(rows: pl.DataFrame) -> Banded:
    """Return `rows` of `region_forecast` as arrays of 1 x rows, in MW."""
    return Banded(*(rows[f"{name}_mw"].to_numpy()[None] for name in ("power", "p10", "p90", "capacity")))


def shared_errors(warehouse: Warehouse, fleet: pl.DataFrame, power_kw: np.ndarray) -> SharedErrors:
    """Return how the errors of those turbines of `fleet` correlate that have any forecast in `power_kw`."""
    rated_kw = fleet["rated_kw"].to_numpy() * ~np.isnan(power_kw).all(axis=1)
    coherence = model_in_use(warehouse).model.arrays["coherence"][:, -1]
    return SharedErrors(fleet["latitude"].to_numpy(), fleet["longitude"].to_numpy(), rated_kw, coherence)


def summed_mw(turbines_kw: np.ndarray, area_mw: Banded, members: Membership, errors: SharedErrors) -> Banded:
    """Return groups' forecasts (groups x hours) from their turbines' power, P10 and P90, and the area's."""
    sums = StepSums.zeros(np.arange(turbines_kw.shape[2]), 3, members.count)
    members.add(sums, slice(0, len(errors.rated_kw)), list(turbines_kw), errors.rated_kw)
    power, low, high, capacity = (
        np.where(sums.capacity_kw > 0, [*sums.values, sums.capacity_kw], np.nan) / 1000
    )
    order = np.argsort(members.group, kind="stable")
    groups = np.split(members.turbine[order], np.searchsorted(members.group[order], range(1, members.count)))
    uncancelled = np.array([[errors.uncancelled(rows)] for rows in groups])
    below, above = (
        group_half(
            np.abs(edge - power), np.abs(own - area_mw.power) * capacity / area_mw.capacity, uncancelled
        )
        for edge, own in ((low, area_mw.low), (high, area_mw.high))
    )
    return Banded(power, np.maximum(power - below, 0), np.minimum(power + above, capacity), capacity)
