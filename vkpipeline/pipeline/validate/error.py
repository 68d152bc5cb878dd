"""What a home has measured of its own error, for the bands and the stated errors."""

import numpy as np
import polars as pl

from vkpipeline.models.estimate_band import FARM_SPREAD, REGION_SPREAD, REGION_TURBINES, error_shape
from vkpipeline.warehouse.files.build import Warehouse

# Fewer hours say too little of an error.
MIN_HOURS = 14 * 24
MIN_MONTH_HOURS = 100
# Hours that a fit has seen flatter it, and a state errs more than the zone around it.
IN_SAMPLE, STATE_IN_ZONE = 1.05, 1.3


def error_row(pairs: pl.DataFrame, basis: str, *, of_zone: bool) -> pl.DataFrame | None:
    """The row of `estimate_error`, from hour, turbine_id, estimated_mw, measured_mw and capacity_mw.

    None if the hours span less than two weeks.
    """
    area = pairs.group_by("hour").agg(pl.col("^.*_mw$").sum()).filter(pl.col("capacity_mw") > 0)
    if area.is_empty() or np.ptp(area["hour"].to_numpy()) < np.timedelta64(MIN_HOURS, "h"):
        return None
    estimated, measured = (
        (area[name] / area["capacity_mw"]).to_numpy() for name in ("estimated_mw", "measured_mw")
    )
    wider = (IN_SAMPLE if basis == "calibration" else 1) * (STATE_IN_ZONE if of_zone else 1)
    turbines = pairs.drop_nulls("turbine_id")
    row = {
        "basis": basis,
        "area_spread": round(
            wider * float(np.quantile(np.abs(estimated - measured) / error_shape(estimated), 0.8)), 4
        ),
        "area_month_pct": _month_error_pct(area.with_columns(turbine_id=None), wider),
        "turbine_month_pct": _month_error_pct(turbines, wider),
    }
    return pl.DataFrame([row])


def _month_error_pct(pairs: pl.DataFrame, wider: float) -> float | None:
    months = pairs.group_by("turbine_id", pl.col("hour").dt.truncate("1mo")).agg(
        pl.col("^.*_mw$").sum(), hours=pl.len()
    )
    months = months.filter(pl.col("hours") >= MIN_MONTH_HOURS, pl.col("measured_mw") > 0)
    missed_mwh, measured_mwh = months.select(
        (pl.col("estimated_mw") - pl.col("measured_mw")).abs().sum(), pl.col("measured_mw").sum()
    ).row(0)
    return round(100 * wider * missed_mwh / measured_mwh, 1) if len(months) else None


def estimate_spread(warehouse: Warehouse, turbines: int) -> float:
    """The home's own `area_spread`, else the published one for a fleet of this size, as in `region_power`."""
    own = warehouse.query("SELECT area_spread FROM estimate_error")
    return own.item() if len(own) else FARM_SPREAD if turbines < REGION_TURBINES else REGION_SPREAD
