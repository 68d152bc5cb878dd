"""Estimate power over a long window without storing it, and pair the estimates with measurements."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language, Note
from vkpipeline.common.progress import log
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.chain_steps import Steps
from vkpipeline.pipeline.engine.run import Tally, run_fleet
from vkpipeline.pipeline.engine.sums import StepSums
from vkpipeline.pipeline.engine.weather import WeatherSource
from vkpipeline.pipeline.ingest.generation import span_of
from vkpipeline.warehouse.files.build import Warehouse

# Measured power above this multiple of the capacity is implausible: turbines exceed it by a few percent only.
OVERSHOOT = 1.1
# Beyond this factor between the energies, a wrong unit or region is likelier than a poor estimate.
DOUBTFUL_RATIO = 3

_ENGLISH = Language("en")
_SAME_TURBINES = "Check its unit (power_mw in MW, power_kw in kW), and that it is of this home's turbines."


def estimate_series(
    warehouse: Warehouse, chain: Chain, window: Window, turbine_ids: Sequence[str] | None = None
) -> pl.DataFrame:
    """Estimate hourly power in `window`, as rows of `hour`, `turbine_id`, `estimated_mw` and `capacity_mw`.

    Without `turbine_ids` the rows are the fleet's sum, with a null id. Hours without an estimate are left
    out. The weather must be loaded already, by `load_history`.
    """
    tally = (
        Tally.whole(chain, _power) if turbine_ids is None else Tally.single(chain.only(turbine_ids), _power)
    )
    ids = pl.Series([None], dtype=pl.String) if turbine_ids is None else tally.chain.fleet.turbine_id

    def rows(sums: StepSums) -> pl.DataFrame:
        hour, group = np.nonzero(sums.capacity_kw.T)
        return pl.DataFrame(
            {
                "hour": sums.times[hour],
                "turbine_id": ids.gather(group),
                "estimated_mw": sums.values[0, group, hour] / 1000,
                "capacity_mw": sums.capacity_kw[group, hour] / 1000,
            }
        )

    pieces = run_fleet([tally], WeatherSource.of_home(warehouse, chain), window, "Estimating", rows)
    no_rows = rows(StepSums.zeros(np.array([], "datetime64[us]"), 1, 1))
    return pl.concat([no_rows, *(piece for piece in pieces if piece is not None)])


def _power(steps: Steps) -> Callable[[slice], Sequence[np.ndarray]]:
    """The power in kW without the tables' rounding, as the calibration computes it."""
    return lambda rows: [steps.power(rows, steps.hub(rows, steps.ground(rows)))]


def compare(warehouse: Warehouse, chain: Chain, measured: pl.DataFrame) -> pl.DataFrame:
    """Estimate power with the model `chain` for the hours of `measured`, and pair it with the measurements.

    Returns rows of `hour`, `turbine_id` (null for the fleet's sum), `estimated_mw`, `capacity_mw` and
    `measured_mw`. Raises InputError if no hour has both, or if `measured` seems to be of another fleet.
    """
    turbine_ids = known_turbines(chain, measured)
    window = span_of(measured)
    pairs = estimate_series(warehouse, chain, window, turbine_ids).join(
        measured.rename({"power_mw": "measured_mw"}), on=["hour", "turbine_id"], nulls_equal=True
    )
    if pairs.is_empty():
        raise InputError(
            f"The measured generation covers {window}, but none of its hours has an estimate: the home has "
            "no weather for them, or no turbine operated. Choose a period that the home's sources cover."
        )
    pairs = pairs.sort("hour", "turbine_id")
    check_size(pairs)
    return pairs


def unknown_ids_note(chain: Chain, measured: pl.DataFrame) -> Note | None:
    """Return the warning on the turbine ids in `measured` that the fleet lacks, or None if it has all."""
    named = set(measured["turbine_id"].drop_nulls().unique())
    if not (unknown := sorted(named - set(chain.fleet.turbine_id))):
        return None
    shown, example = ", ".join(repr(name[:60]) for name in unknown[:5]), repr(chain.fleet.turbine_id[0])
    return Note("unknown_ids", {"ids": shown, "count": len(unknown), "total": len(named), "example": example})


def known_turbines(chain: Chain, measured: pl.DataFrame) -> list[str] | None:
    """Return the sorted turbine ids in `measured` that the fleet has, or None if `measured` names none.

    Unknown ids give a warning, or an InputError if all ids are unknown.
    """
    known = sorted(set(measured["turbine_id"].drop_nulls().unique()) & set(chain.fleet.turbine_id))
    if note := unknown_ids_note(chain, measured):
        if not known:
            raise InputError(_ENGLISH.note(note))
        log.warning("%s", _ENGLISH.note(note))
    return known or None


def size_warning(pairs: pl.DataFrame) -> Note | None:
    """Return a warning if the measured power in `pairs` looks like another unit's or region's; else None.

    That is so if single values are above the capacity, or if the mean is far from the estimate's. Raises
    InputError if even the mean is over 10 % above the capacity.
    """
    estimated_mw, measured_mw, capacity_mw = (
        pairs.select("estimated_mw", "measured_mw", "capacity_mw").mean().row(0)
    )
    if measured_mw > OVERSHOOT * capacity_mw:
        raise InputError(
            f"The measured generation averages {measured_mw:,.2f} MW, above the capacity of "
            f"{capacity_mw:,.2f} MW. {_SAME_TURBINES}"
        )
    above = pairs.filter(pl.col("measured_mw") > OVERSHOOT * pl.col("capacity_mw"))
    if above.height:
        first = above.row(0, named=True)
        values = {"count": above.height, "total": pairs.height, "hour": f"{first['hour']:%Y-%m-%d %H:%M}"}
        return Note("above_capacity", values | {name: first[name] for name in ("measured_mw", "capacity_mw")})
    if not estimated_mw / DOUBTFUL_RATIO <= measured_mw <= estimated_mw * DOUBTFUL_RATIO:
        return Note("far_from_estimate", {"measured_mw": measured_mw, "estimated_mw": estimated_mw})
    return None


def check_size(pairs: pl.DataFrame) -> None:
    """Log the `size_warning` of the estimated and measured power in `pairs`, if there is one."""
    if warning := size_warning(pairs):
        log.warning("%s %s", _ENGLISH.note(warning), _SAME_TURBINES)


def is_of_this_fleet(pairs: pl.DataFrame) -> bool:
    """Return False if the measured power in `pairs` is doubtful, beyond a few stray values above capacity."""
    is_stray = pairs["measured_mw"] > OVERSHOOT * pairs["capacity_mw"]
    return is_stray.sum() <= 0.005 * len(pairs) and size_warning(pairs.filter(~is_stray)) is None
