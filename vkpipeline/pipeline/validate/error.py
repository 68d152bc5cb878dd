"""Measure a home's error against measured generation. It sets the bands' width and the stated errors."""

import numpy as np
import polars as pl

from vkpipeline.models.estimate_band import FARM_SPREAD, REGION_SPREAD, REGION_TURBINES, error_shape
from vkpipeline.warehouse.files.build import Warehouse

# The error is not stated from a shorter span than this.
MIN_HOURS = 14 * 24
# A month with fewer hours is left out of the monthly error.
MIN_MONTH_HOURS = 100
# Factor on an error that was measured on the fitted hours, where it is too small.
IN_SAMPLE = 1.05
# Factor on an error that was measured for the zone around the home's state, as a state's error is larger.
STATE_IN_ZONE = 1.3


def error_row(pairs: pl.DataFrame, basis: str, *, of_zone: bool) -> pl.DataFrame | None:
    """Summarise how far estimated power is from measured, as one row; None if `pairs` spans under two weeks.

    `area_spread` is the 80th percentile of the fleet's absolute hourly error as a share of capacity, divided
    by a fixed curve of the typical error at that output. It sets the width of the P10-P90 band.
    `area_month_pct` and `turbine_month_pct` are the errors of the fleet's and the turbines' monthly energy.

    `pairs` has `hour`, `turbine_id`, `estimated_mw`, `measured_mw` and `capacity_mw`. `basis` is
    "validation", or "calibration" if the model was fitted on those hours, which adds 5 % to the errors.
    `of_zone` adds 30 %, for pairs that are of a whole grid zone rather than the user's smaller fleet.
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
    """Return the absolute error of monthly energy in % of the measured energy, times the factor `wider`.

    `pairs` has the hourly `estimated_mw` and `measured_mw` by `turbine_id`. Months with under 100 hours or no
    energy are left out. Returns None if no month remains.
    """
    months = pairs.group_by("turbine_id", pl.col("hour").dt.truncate("1mo")).agg(
        pl.col("^.*_mw$").sum(), hours=pl.len()
    )
    months = months.filter(pl.col("hours") >= MIN_MONTH_HOURS, pl.col("measured_mw") > 0)
    missed_mwh, measured_mwh = months.select(
        (pl.col("estimated_mw") - pl.col("measured_mw")).abs().sum(), pl.col("measured_mw").sum()
    ).row(0)
    return round(100 * wider * missed_mwh / measured_mwh, 1) if len(months) else None


def estimate_spread(warehouse: Warehouse, turbines: int) -> float:
    """Return the scale factor for the P10-P90 band around the fleet's estimated power.

    Half the band's width is this factor times a fixed curve of the output level. The factor comes from the
    stored comparison with measured generation, or else is the default for a fleet of `turbines` turbines. The
    SQL of `region_power` makes the same choice.
    """
    own = warehouse.query("SELECT area_spread FROM estimate_error")
    return own.item() if len(own) else FARM_SPREAD if turbines < REGION_TURBINES else REGION_SPREAD
