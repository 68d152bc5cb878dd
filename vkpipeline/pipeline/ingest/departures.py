"""Keep the turbines that have disappeared from the registry, so that their past estimates stay valid."""

import polars as pl

from vkpipeline.common.progress import log
from vkpipeline.common.states import OFFSHORE, state_names
from vkpipeline.common.times import utc_now
from vkpipeline.sources.mastr.units import NEVER_RAN, TURBINE_SCHEMA, Registry
from vkpipeline.warehouse.files.build import Unchanged, Warehouse


def departed_units(warehouse: Warehouse, registry: Registry) -> pl.DataFrame:
    """Return the region's stored turbines that `registry` no longer lists, to keep them in the fleet.

    Each counts as decommissioned on the day it was last seen, at the latest; the column `left_registry` holds
    that day. Imputed hub heights and rotor diameters are reset to null. A turbine that the registry now calls
    planned or offshore never ran in this region, and is left out.
    """
    never_ran = registry.rejected.filter(pl.col("reason").is_in(NEVER_RAN))
    gone = warehouse.query("FROM turbines")
    for listed in (registry.turbines, never_ran):
        gone = gone.join(listed, on="turbine_id", how="anti")
    region = warehouse.settings.sources.region
    gone = gone.filter(pl.col("offshore").fill_null(False) == (region == OFFSHORE))
    if states := state_names(region):
        gone = gone.filter(pl.col("state").is_in(states))
    seen = warehouse.query("SELECT registry_seen FROM warehouse_info").item() or utc_now().date()
    if len(new := gone.filter(pl.col("left_registry").is_null())):
        log.warning(
            "%s turbines, such as %s, are no longer in the registry. They keep their past, and end on %s, "
            "when they were last seen. See left_registry in the table turbines.",
            *(f"{len(new):,}", new["turbine_id"].min(), seen),
        )
    left = pl.col("left_registry").fill_null(seen)
    return gone.with_columns(
        pl.when(~pl.col("hub_height_imputed")).then("hub_height_m"),
        pl.when(~pl.col("rotor_imputed")).then("rotor_diameter_m"),
        decommissioned=pl.max_horizontal("commissioned", pl.min_horizontal("decommissioned", left)),
        left_registry=left,
    ).select(*TURBINE_SCHEMA, "left_registry")


def note_registry_seen(warehouse: Warehouse) -> None:
    """Record today as the day on which the registry was last read (`warehouse_info.registry_seen`)."""
    with warehouse.writing() as connection:
        sql = "UPDATE warehouse_info SET registry_seen = $1 WHERE registry_seen IS DISTINCT FROM $1"
        if not connection.execute(sql, [utc_now().date()]).fetchall()[0][0]:
            raise Unchanged
