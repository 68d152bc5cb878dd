"""Build a home's model chain, which turns weather into power, for a fleet with turbines added or removed."""

from datetime import date

import numpy as np
import polars as pl
from scipy.spatial import cKDTree

from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import cartesian_km
from vkpipeline.common.progress import log
from vkpipeline.common.times import utc_now
from vkpipeline.common.user_table import Source
from vkpipeline.models.chain import Chain
from vkpipeline.models.power.fleet import DATES
from vkpipeline.models.power.imputation import complete_fleet
from vkpipeline.models.wind.weather import Sites
from vkpipeline.pipeline.ingest.fleet import prepare_fleet
from vkpipeline.pipeline.inputs import chain_for
from vkpipeline.settings.home import Home
from vkpipeline.sources.files.sites import note_imputed
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.weather import FAR_KM

# The value of --add that stands for the planned turbines.
PLANNED = "planned"


def undated(turbines: pl.DataFrame) -> pl.DataFrame:
    """Return `turbines` with their operating dates cleared, so they count as new and run in every hour."""
    return turbines.with_columns(pl.lit(None, pl.Date).alias(name) for name in DATES)


def standing_on(turbines: pl.DataFrame, day: date) -> pl.DataFrame:
    """Return the turbines that had started by `day`, and had not been shut down for good."""
    is_absent = (pl.col("decommissioned").cast(pl.Date) <= day) | (pl.col("commissioned").cast(pl.Date) > day)
    return turbines.filter(~is_absent.fill_null(False))


def standing(turbines: pl.DataFrame) -> pl.DataFrame:
    """Return the turbines that stand today, with their dates of start, end and pause set to null.

    Without dates they count as new and run in every hour, also on the weather of earlier years.
    """
    return undated(standing_on(turbines, utc_now().date()))


def with_added(
    kept: pl.DataFrame, curves: pl.DataFrame, added: pl.DataFrame, own_curves: Source | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the tables `turbines` and `power_curves` of a prepared fleet, `kept` and `curves`, with `added`.

    `added` holds new turbines as a user lists them; they run in every hour. `own_curves` are the user's
    curves.
    """
    if added.is_empty():
        return kept, curves
    new, new_curves = prepare_fleet(undated(added), own_curves)
    note_imputed(complete_fleet(added))
    curves = pl.concat([curves, new_curves.join(curves, on="curve_id", how="anti")])
    return pl.concat([kept, new], how="diagonal_relaxed"), curves


def own_curves_of(home: Home) -> Source | None:
    """Return the file of the user's own power curves that the settings of `home` name, if any."""
    return home.table(home.settings.sources.curves) if home.settings.sources.curves else None


def chain_with(warehouse: Warehouse, kept: pl.DataFrame, added: pl.DataFrame) -> Chain:
    """Build the wind-to-power model, with the warehouse's settings, for the turbines in `kept` and `added`.

    `kept` holds rows of the table `turbines`. `added` holds new turbines as a user lists them; they run in
    every hour. If turbines have been calibrated, each new one gets the mean wind speed correction factor of
    its nearest calibrated neighbours.
    """
    curves = warehouse.query("FROM power_curves")
    chain = chain_for(warehouse, *with_added(kept, curves, added, own_curves_of(warehouse.home)))
    if len(added):
        check_reach(added, chain.sites)
    return chain


def check_reach(turbines: pl.DataFrame, sites: Sites) -> None:
    """Warn if a turbine is over 50 km from the nearest weather site, and raise InputError if over 300 km."""
    tree = cKDTree(cartesian_km(sites.latitude, sites.longitude))
    apart_km, _ = tree.query(cartesian_km(turbines["latitude"], turbines["longitude"]))
    worst = int(np.argmax(apart_km))
    name, worst_km = turbines["turbine_id"][worst], apart_km[worst]
    finding = f"Turbine {name!r} stands {worst_km:,.0f} km from this home's nearest weather."
    if worst_km > 2 * FAR_KM:
        raise InputError(f"{finding} Check its coordinates, or use a home or ERA5 data of its area.")
    if worst_km > FAR_KM / 3:
        log.warning("%s Its figures are rough.", finding)


def planned_turbines(warehouse: Warehouse) -> pl.DataFrame:
    """Return the turbines that are registered as planned but not yet built.

    Warns of those left out for lack of a position or rating, and raises InputError if none remains.
    """
    planned = warehouse.query("FROM planned_turbines")
    unusable = warehouse.query(
        "SELECT count(DISTINCT turbine_id) FROM rejected_turbines"
        " ANTI JOIN planned_turbines USING (turbine_id)"
        " ANTI JOIN turbines USING (turbine_id) WHERE reason = 'planned'"
    ).item()
    if planned.is_empty():
        raise InputError(
            "--add planned: this home knows no planned turbine with a position and a rating. "
            "Its export may hold only operating units, or was last read by an earlier release. "
            "Give a file of turbines instead."
        )
    if unusable:
        log.warning("%s planned units lack a usable position or rating, and are left out.", f"{unusable:,}")
    return planned
