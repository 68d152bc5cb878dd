"""Build a home's model chain, which turns weather into power, for a fleet with turbines added or removed."""

import numpy as np
import polars as pl
from scipy.spatial import cKDTree

from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import cartesian_km
from vkpipeline.common.progress import log
from vkpipeline.common.times import utc_now
from vkpipeline.models.chain import Chain
from vkpipeline.models.power.imputation import complete_fleet
from vkpipeline.models.wind.weather import Sites
from vkpipeline.pipeline.ingest.fleet import prepare_fleet
from vkpipeline.pipeline.inputs import chain_for
from vkpipeline.sources.files.sites import note_imputed
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.weather import FAR_KM

# The columns that limit when a turbine operates.
DATES = ("commissioned", "decommissioned", "paused_from", "paused_until")


def undated(turbines: pl.DataFrame) -> pl.DataFrame:
    """Return `turbines` with their operating dates cleared, so they count as new and run in every hour."""
    return turbines.with_columns(pl.lit(None, pl.Date).alias(name) for name in DATES)


def standing(turbines: pl.DataFrame) -> pl.DataFrame:
    """Return the turbines that stand today, with their dates of start, end and pause set to null.

    Without dates they count as new and run in every hour, also on the weather of earlier years.
    """
    today = utc_now().date()
    is_absent = (pl.col("decommissioned") <= today) | (pl.col("commissioned") > today)
    return undated(turbines.filter(~is_absent.fill_null(False)))


def chain_with(warehouse: Warehouse, kept: pl.DataFrame, added: pl.DataFrame) -> Chain:
    """Build the wind-to-power model, with the warehouse's settings, for the turbines in `kept` and `added`.

    `kept` holds rows of the table `turbines`. `added` holds new turbines as a user lists them; they run in
    every hour. If turbines have been calibrated, each new one gets the mean wind speed correction factor of
    its nearest calibrated neighbours.
    """
    curves = warehouse.query("FROM power_curves")
    if added.is_empty():
        return chain_for(warehouse, kept, curves)
    own_curves = warehouse.settings.sources.curves
    new, new_curves = prepare_fleet(undated(added), warehouse.home.table(own_curves) if own_curves else None)
    note_imputed(complete_fleet(added))
    curves = pl.concat([curves, new_curves.join(curves, on="curve_id", how="anti")])
    chain = chain_for(warehouse, pl.concat([kept, new], how="diagonal_relaxed"), curves)
    check_reach(new, chain.sites)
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
