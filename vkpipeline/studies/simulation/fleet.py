"""Choose the fixed fleet of a simulation: that of one day, with new turbines added and old ones retired."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import Source
from vkpipeline.models.chain import Chain
from vkpipeline.models.power.fleet import DATES
from vkpipeline.models.power.losses import age_factor
from vkpipeline.studies.fleets import standing_on, undated, with_added


@dataclass(frozen=True)
class FixedFleet:
    """The turbines that run in every hour of a simulation, as they are on `day`.

    `turbines` and `curves` have the rows of the tables `turbines` and `power_curves`, without dates. `listed`
    has all turbines that a group may name, those that do not run included, with their dates.
    """

    day: date
    turbines: pl.DataFrame
    curves: pl.DataFrame
    listed: pl.DataFrame

    @classmethod
    def on(
        cls,
        day: date,
        listed: pl.DataFrame,
        curves: pl.DataFrame,
        added: pl.DataFrame,
        retire_after: float | None,
        own_curves: Source | None,
    ) -> "FixedFleet":
        """Select from the prepared turbines `listed` those that operate on `day`, and join the `added` ones.

        Turbines that are at least `retire_after` years old on that day are left out. Raises InputError if an
        added id is in use, or if no turbine is left.
        """
        listed = listed.cast(dict.fromkeys(DATES, pl.Date))
        is_paused = (pl.col("paused_from") <= day) & (pl.col("paused_until") > day).fill_null(True)
        kept = standing_on(listed, day).filter(~is_paused.fill_null(False))
        if absent := len(listed) - len(kept):
            log.info("Turbines that do not operate on %s are left out: %s.", day, f"{absent:,}")
        if retire_after is not None:
            kept = _without_old(kept, day, retire_after)
        if len(added) and len(taken := added.join(kept, on="turbine_id", how="semi")):
            raise InputError(
                f"The fleet has a turbine {taken['turbine_id'].min()!r} already, as have the added ones "
                f"({len(taken):,} such ids). Give the new ones other ids."
            )
        if kept.is_empty() and added.is_empty():
            raise InputError(
                f"No turbine is left in the fleet of {day}. Choose another day, or retire fewer."
            )
        if len(added):
            listed = pl.concat(
                [listed.join(added, on="turbine_id", how="anti"), added], how="diagonal_relaxed"
            )
        return cls(day, *with_added(undated(kept), curves, added, own_curves), listed)

    def aged(self, chain: Chain) -> Chain:
        """Return `chain`, the model of these turbines, with each at its age on the fleet's day."""
        dates = chain.fleet.turbine_id.to_frame("turbine_id").join(
            self.listed, on="turbine_id", how="left", maintain_order="left"
        )
        day = np.array([self.day], "datetime64[D]")
        return replace(
            chain, fixed_age=age_factor(dates["commissioned"].to_numpy(), day, chain.method.ageing)[:, 0]
        )


def _without_old(turbines: pl.DataFrame, day: date, years: float) -> pl.DataFrame:
    """Return `turbines` without those that started `years` or more before `day`, and log their number."""
    is_old = (pl.col("commissioned").dt.offset_by(f"{round(12 * years)}mo") <= day).fill_null(False)
    old = turbines.filter(is_old)
    log.info(
        "Retired after %g years, in the whole fleet: %s turbines with %s MW.",
        years,
        f"{len(old):,}",
        f"{old['rated_kw'].sum() / 1000:,.1f}",
    )
    if undated_count := turbines["commissioned"].null_count():
        log.warning("Turbines without a date of commissioning are never retired: %s.", f"{undated_count:,}")
    return turbines.filter(~is_old)
