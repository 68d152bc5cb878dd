"""Turn the engine's sums into the rows of a simulation, which have the columns of `vkpipeline export`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from vkpipeline.models.chain_steps import Steps
from vkpipeline.pipeline.engine.run import Tally, stored_power
from vkpipeline.pipeline.engine.sums import Membership, PeriodSums, StepSums
from vkpipeline.pipeline.groups import group_names
from vkpipeline.studies.export.table import periods_of
from vkpipeline.studies.simulation.setup import Simulation


class Total(NamedTuple):
    """The power and the capacity of all simulated turbines, in kW, at each of `hours` (since 1970)."""

    hours: np.ndarray
    power_kw: np.ndarray
    capacity_kw: np.ndarray


@dataclass(frozen=True)
class Tabulation:
    """How a simulation's sums become rows. It is small, so that workers can make the rows too.

    `groups` has key and name, and `periods` the label, start and end of each period. `quantities` names the
    sums. With `has_total`, the engine's last group is all turbines together, as the others overlap.
    """

    groups: pl.DataFrame
    periods: pl.DataFrame
    quantities: tuple[str, ...]
    has_total: bool
    is_whole_area: bool
    synthetic: bool

    @classmethod
    def of(cls, simulation: Simulation) -> tuple["Tabulation", Tally]:
        """Return the layout of `simulation`, and what the engine has to sum for it."""
        question, chain = simulation.question, simulation.chain
        assert question.members is not None
        groups = group_names(question.members)
        members = Membership.of(chain.fleet.turbine_id, question.members, groups["key"])
        if has_total := len(members.turbine) > len(chain.fleet):
            members = members.with_whole(len(chain.fleet))
        curtails = question.is_whole_area and bool(chain.method.congestion or chain.method.price_curtailment)
        quantities = ("energy", *["curtailed"] * curtails)
        quantities += ("priced_hours", "priced", "value", "negative") * simulation.has_prices
        layout = cls(
            groups, periods_of(question), quantities, has_total, question.is_whole_area, simulation.synthetic
        )
        return layout, Tally(chain, members, _power_and_curtailment if curtails else stored_power)

    def reduced(self, sums: StepSums) -> tuple[PeriodSums, Total]:
        """Return one chunk's hourly `sums` by period, and their total by the hour."""
        count = len(self.groups)
        of_all = slice(count, None) if self.has_total else slice(None)
        hours = sums.times.astype("datetime64[h]").astype(np.int64)
        total = Total(hours, sums.values[0, of_all].sum(axis=0), sums.capacity_kw[of_all].sum(axis=0))
        values, capacity_kw = sums.values[:, :count], sums.capacity_kw[:count]
        if "priced" in self.quantities:
            assert sums.price_eur_mwh is not None
            is_priced, price = ~np.isnan(sums.price_eur_mwh), np.nan_to_num(sums.price_eur_mwh)
            priced = [
                (capacity_kw > 0) * is_priced,
                *(values[0] * weight for weight in (is_priced, price, price < 0)),
            ]
            values = np.concatenate([values, priced])
        own = replace(sums, values=values, capacity_kw=capacity_kw)
        return own.by_period(self.periods["start_utc"].to_numpy()), total

    def rows(self, sums: PeriodSums) -> pl.DataFrame:
        """Return a row for each period and group of `sums` that has an hour with weather."""
        period, group = np.nonzero(sums.hours.T)
        columns = dict(zip(self.quantities, sums.values[:, group, period] / 1000, strict=True))
        columns |= {"possible": sums.capacity_kwh[group, period] / 1000, "hours": sums.hours[group, period]}
        table = pl.DataFrame(columns).hstack(self.periods[sums.period[period]]).hstack(self.groups[group])
        energy_mwh, share = pl.col("energy").round(4), pl.col("energy").round(4) / pl.col("possible")
        further = {}
        if "priced" in self.quantities:
            if_priced = pl.when(pl.col("priced_hours") > 0).then
            further = {
                "value_eur": if_priced(pl.col("value").round(2)),
                "capture_price_eur_mwh": pl.when(pl.col("priced") > 0)
                .then(pl.col("value") / pl.col("priced"))
                .round(2),
                "negative_price_mwh": if_priced(pl.col("negative").round(4)),
                "unpriced_mwh": (pl.col("energy") - pl.col("priced")).round(4),
            }
        if self.is_whole_area:
            is_known = "curtailed" in self.quantities
            further["curtailed_mwh"] = pl.col("curtailed").round(4) if is_known else pl.lit(None, pl.Float64)
        return table.select(
            "period",
            "key",
            "name",
            energy_mwh=energy_mwh,
            capacity_mw=(pl.col("possible") / pl.col("hours")).round(4),
            capacity_factor=share.round(5),
            full_load_hours=(share * pl.col("hours")).round(2),
            hours=pl.col("hours").cast(pl.Int32),
            hours_missing=((pl.col("end_utc") - pl.col("start_utc")).dt.total_hours() - pl.col("hours")).cast(
                pl.Int32
            ),
            **further,
            start_utc="start_utc",
            end_utc="end_utc",
            **({"synthetic": pl.lit(True)} if self.synthetic else {}),
        )

    def pieces(self, chunks: Iterable[PeriodSums]) -> Iterator[pl.DataFrame]:
        """Yield the rows of consecutive `chunks` of sums. A period that spans chunks is summed first."""
        last = None
        for chunk in chunks:
            if last is not None and last.period[-1] == chunk.period[0]:
                for own, earlier in zip(chunk[1:], last[1:], strict=True):
                    own[..., 0] += earlier[..., -1]
                last = PeriodSums(*(array[..., :-1] for array in last))
            if last is not None and len(last.period):
                yield self.rows(last)
            last = chunk
        if last is not None:
            yield self.rows(last)


def _power_and_curtailment(steps: Steps) -> Callable[[slice], Sequence[np.ndarray]]:
    """The power in kW as it would be stored, and the power that curtailment takes."""

    def compute(rows: slice) -> list[np.ndarray]:
        hub = steps.stored_hub(rows)
        return [steps.stored_power(rows, hub), (steps.potential(rows, hub) - steps.power(rows, hub)).round(1)]

    return compute
