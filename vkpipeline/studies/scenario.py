"""Compute what the fleet would have produced with turbines added or removed.

A scenario uses the home's own weather and calibration.
"""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl
from scipy.spatial import cKDTree

from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import cartesian_km
from vkpipeline.common.progress import log
from vkpipeline.common.times import Window
from vkpipeline.common.user_table import Source
from vkpipeline.models.chain import Chain
from vkpipeline.models.chain_steps import Steps
from vkpipeline.models.power.wakes import REACH_KM, SEA_REACH_KM
from vkpipeline.pipeline.engine.run import Tally, period_sums
from vkpipeline.pipeline.engine.weather import WeatherSource
from vkpipeline.pipeline.estimate.wind_input import pieces_of
from vkpipeline.pipeline.ingest.history import load_unless_estimated
from vkpipeline.pipeline.inputs import load_chain
from vkpipeline.sources.files.sites import read_turbine_ids, read_turbines
from vkpipeline.studies.fleets import PLANNED, chain_with, planned_turbines
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.schema import within


def run_scenario(
    warehouse: Warehouse, window: Window, add: Source | None = None, remove: Source | None = None
) -> pl.DataFrame:
    """Return each turbine's energy in `window` before and after adding and removing turbines.

    `add` is a turbine file, or "planned" for the turbines registered as planned; added turbines run in every
    hour. `remove` is a file of turbine ids. No estimate is stored or changed.

    The columns are turbine_id, change, before_mwh and after_mwh. `change` is "added", "removed", "replaced"
    (an id in both) or "unchanged". An unchanged turbine's energy may still differ, because its neighbours'
    wakes do.
    """
    pieces_of(window)  # Called only to reject a period of over a century.
    added = read_turbines(add) if add not in (None, PLANNED) else None
    removed = read_turbine_ids(remove).to_list() if remove else []
    load_unless_estimated(warehouse, window)
    turbines = warehouse.query("FROM turbines ORDER BY turbine_id")
    if added is None:
        added = planned_turbines(warehouse) if add else turbines.clear()
    _check_ids(set(turbines["turbine_id"]), set(added["turbine_id"]), set(removed))
    kept = turbines.filter(~pl.col("turbine_id").is_in(removed))
    chains = {"before_mwh": load_chain(warehouse)}
    if (len(added) or removed) and (len(kept) or len(added)):
        changed = pl.concat(
            [turbines.filter(pl.col("turbine_id").is_in(removed)), added], how="diagonal_relaxed"
        )
        chains["after_mwh"] = _within_wakes(chain_with(warehouse, kept, added), changed)
    energy = _energies(warehouse, chains, window)
    is_added, is_removed = (pl.col("turbine_id").is_in(list(ids)) for ids in (added["turbine_id"], removed))
    change = (
        pl.when(is_added & is_removed).then(pl.lit("replaced"))
        .when(is_added).then(pl.lit("added"))
        .when(is_removed).then(pl.lit("removed"))
        .otherwise(pl.lit("unchanged"))
    )  # fmt: skip
    after = pl.coalesce(pl.selectors.by_name("after_mwh", require_all=False), "before_mwh")
    return energy.sort("turbine_id").select(
        "turbine_id",
        change=change,
        before_mwh=pl.col("before_mwh").fill_null(0),
        after_mwh=pl.when(change == "removed").then(0.0).otherwise(after),
    )


def scenario_summary(rows: pl.DataFrame) -> pl.DataFrame:
    """Sum turbines' `before_mwh` and `after_mwh` by their `change` (such as "added"), and over "all".

    Each row of the result also has the number of `turbines` and `difference_mwh`, which is after - before.
    """
    sums = (pl.len().alias("turbines"), pl.col("before_mwh", "after_mwh").sum())
    table = pl.concat(
        [rows.group_by("change").agg(*sums).sort("change"), rows.select(pl.lit("all").alias("change"), *sums)]
    )
    return table.with_columns(difference_mwh=(pl.col("after_mwh") - pl.col("before_mwh")).round(3))


def _check_ids(known: set[str], added: set[str], removed: set[str]) -> None:
    """Raise InputError if a `removed` id is not `known`, or an `added` id is known and not also removed."""
    if unknown := removed - known:
        raise InputError(
            f"--remove: this home has no turbine {min(unknown)!r} ({len(unknown):,} such ids). "
            f"Spell them as in the table turbines, like {min(known)!r}."
        )
    if taken := added & known - removed:
        raise InputError(
            f"--add: this home has a turbine {min(taken)!r} already ({len(taken):,} such ids). "
            "Give the new ones other ids, or name the old ones in --remove too."
        )


def _within_wakes(chain: Chain, changed: pl.DataFrame) -> Chain:
    """Restrict `chain` to the turbines within wake distance of a turbine in `changed`."""
    tree, fleet = cKDTree(cartesian_km(changed["latitude"], changed["longitude"])), chain.fleet
    apart_km, _ = tree.query(cartesian_km(fleet.latitude, fleet.longitude))
    reached = apart_km <= np.where(fleet.offshore, SEA_REACH_KM, REACH_KM)
    # A chain cannot be empty, so always keep the nearest turbine.
    reached[apart_km.argmin()] = True
    return chain.take(np.flatnonzero(reached))


def _energies(warehouse: Warehouse, chains: dict[str, Chain], window: Window) -> pl.DataFrame:
    """Run each wind-to-power model in `chains` over `window`, and return each turbine's energy in MWh.

    The table has `turbine_id` and a column for each key of `chains`, one of which must be "before_mwh". Hours
    without weather count as 0. Raises InputError if no hour has any.
    """
    tallies = [Tally.single(chain) for chain in chains.values()]
    # The first turbine's hours tell which have weather, once its dates cannot interfere.
    probe = Tally.whole(chains["before_mwh"].take(np.arange(1)).undated(), _ground_speed)
    weather, start = WeatherSource.of_home(warehouse, probe.chain), np.array([window.start], "datetime64[us]")
    if not (sums := period_sums([*tallies, probe], weather, window, start, "Scenario")):
        raise InputError(f"This home has no weather from {window}. Choose a period that its sources cover.")
    hours = int(sums.pop().hours[0, 0])
    if (missing := len(window) - hours) > 0:
        log.warning("%s of the %s hours have no weather, and count as 0.", f"{missing:,}", f"{len(window):,}")
    if warehouse.query(f"FROM outdated_hours WHERE {within('hour', [window])} LIMIT 1").height:
        log.warning("Some stored hours are on an older method, so before_mwh differs from their sum.")
    frames = [
        pl.DataFrame({"turbine_id": chain.fleet.turbine_id, name: (own.values[0, :, 0] / 1000).round(4)})
        for (name, chain), own in zip(chains.items(), sums, strict=True)
    ]
    return pl.concat(frames, how="align_full")


def _ground_speed(steps: Steps) -> Callable[[slice], Sequence[np.ndarray]]:
    return lambda rows: [steps.ground(rows).speed_ms]
