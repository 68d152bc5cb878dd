"""Measure a method's error against measured generation. It sets the bands' width and the stated errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from vkpipeline.common.times import Window
from vkpipeline.models.estimate_band import FARM_SPREAD, REGION_SPREAD, REGION_TURBINES, error_shape
from vkpipeline.warehouse.due.methods import chain_method, fingerprint
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.fitted import MEASURED_ERRORS
from vkpipeline.warehouse.write import Written, replace

# The error is not stated from a shorter span than this.
MIN_HOURS = 14 * 24
# A month with fewer hours is left out of the monthly error.
MIN_MONTH_HOURS = 100
# Factor on an error that was measured on the fitted hours, where it is too small.
IN_SAMPLE = 1.05
# Factor on an error that was measured for the zone around the home's state, as a state's error is larger.
STATE_IN_ZONE = 1.3
# Measured turbines speak for the whole home only if they have this share of its capacity.
WHOLE_SHARE = 0.8

# A row of `measured_errors`, without its method and basis.
ErrorRow = dict[str, Any]


def hourly_errors(
    warehouse: Warehouse, pairs: pl.DataFrame, fitted: Sequence[Window], *, of_zone: bool
) -> list[ErrorRow]:
    """Measure the errors of hourly power estimates; return a dict each for area, district and turbine.

    `pairs` has `hour`, `turbine_id` (null for an area's total), `estimated_mw`, `measured_mw` and
    `capacity_mw`. A `subject` with too little data gets no dict. Each has the error of monthly energy in %,
    and the area's also `spread`, which scales the estimate's P10-P90 band. Turbines and districts are scored
    only outside `fitted`, the calibration periods. `of_zone` widens the area's errors, because a larger grid
    zone was measured than the user's region.
    """
    is_unseen = pl.all_horizontal(
        True, *(~pl.col("hour").is_between(one.start, one.end, "left") for one in fitted)
    )
    unseen, rows = pairs.filter(is_unseen).drop_nulls("turbine_id"), []
    turbine_ids = pairs["turbine_id"].drop_nulls().unique()
    is_whole = turbine_ids.is_empty() or capacity_share(warehouse, turbine_ids) >= WHOLE_SHARE
    area = pairs.group_by("hour").agg(pl.col("^.*_mw$").sum()).filter(pl.col("capacity_mw") > 0)
    if is_whole and _is_long(area):
        estimated, measured = (
            (area[name] / area["capacity_mw"]).to_numpy() for name in ("estimated_mw", "measured_mw")
        )
        wider = (1 if len(area.filter(is_unseen)) else IN_SAMPLE) * (STATE_IN_ZONE if of_zone else 1)
        spread = wider * float(np.quantile(np.abs(estimated - measured) / error_shape(estimated), 0.8))
        month_pct = energy_error_pct(_months(area.with_columns(turbine_id=None)), wider)
        rows.append({"subject": "area", "spread": round(spread, 4), "month_error_pct": month_pct})
    if _is_long(unseen):
        months = _months(unseen)
        subjects = (
            {"turbine": months, "district": by_district(warehouse, months)}
            if is_whole
            else {"metered_turbine": months}
        )
        rows += [
            {"subject": name, "month_error_pct": energy_error_pct(sums), "turbines": len(turbine_ids)}
            for name, sums in subjects.items()
        ]
    return rows


def capacity_share(warehouse: Warehouse, turbine_ids: pl.Series) -> float:
    """The share that these turbines have of the home's capacity, not counting turbines that are gone."""
    fleet = warehouse.query(
        "SELECT turbine_id, rated_kw, decommissioned <= current_date AS is_gone FROM turbines"
    )
    is_measured = fleet["turbine_id"].is_in(turbine_ids.implode())
    counted_kw = fleet["rated_kw"].filter(is_measured | ~fleet["is_gone"].fill_null(False))
    return float(fleet["rated_kw"].filter(is_measured).sum()) / max(float(counted_kw.sum()), 1e-9)


def by_district(warehouse: Warehouse, sums: pl.DataFrame) -> pl.DataFrame:
    """Add up the `estimated` and `measured` energy of single turbines by district and `period`."""
    districts = warehouse.query("SELECT turbine_id, coalesce(district, state) AS district FROM turbines")
    return (
        sums.join(districts, on="turbine_id")
        .group_by("district", "period")
        .agg(pl.sum("estimated", "measured"))
    )


def energy_error_pct(sums: pl.DataFrame, wider: float = 1) -> float | None:
    """Return 100 sum(abs(estimated - measured)) / sum(measured), from those two energy columns of `sums`.

    The result is multiplied by `wider`, a safety factor. It is None if no energy was measured.
    """
    missed, measured = sums.select(
        (pl.col("estimated") - pl.col("measured")).abs().sum(), pl.sum("measured")
    ).row(0)
    return round(100 * wider * missed / measured, 1) if measured > 0 else None


def store_errors(warehouse: Warehouse, basis: str, rows: Sequence[ErrorRow]) -> Written:
    """Store `rows`, the measured errors of the power estimates, for the model that is now configured.

    `basis` names the kind of measurement that they come from, such as "meters". The earlier rows of that
    model and basis are deleted, even if `rows` is empty.
    """
    labels = {"method_id": present_method_id(warehouse), "basis": basis}
    frame = pl.DataFrame([row | labels for row in rows], infer_schema_length=None)
    return replace(warehouse, {MEASURED_ERRORS: frame}, where=labels)


def present_method_id(warehouse: Warehouse) -> str:
    """Return the id of the wind-to-power model as now configured and calibrated, which labels results."""
    with warehouse.locked_connection() as connection:
        return fingerprint(chain_method(connection, warehouse.settings))


def estimate_spread(warehouse: Warehouse, turbines: int) -> float:
    """Return the factor that scales the P10-P90 uncertainty band of the fleet's hourly power estimates.

    Half the band's width is this factor x capacity x `error_shape`, a function of the output. It is the value
    measured for the current model if one is stored, else the default for a fleet of `turbines` turbines. The
    mart `region_power` makes the same choice.
    """
    sql = "SELECT spread FROM measured_errors WHERE method_id = ? AND spread IS NOT NULL ORDER BY basis DESC"
    own = warehouse.query(sql, [present_method_id(warehouse)]).rows()
    return own[0][0] if own else FARM_SPREAD if turbines < REGION_TURBINES else REGION_SPREAD


def _is_long(rows: pl.DataFrame) -> bool:
    return len(rows) > 0 and np.ptp(rows["hour"].to_numpy()) >= np.timedelta64(MIN_HOURS, "h")


def _months(pairs: pl.DataFrame) -> pl.DataFrame:
    """Sum the hourly `estimated_mw` and `measured_mw` in `pairs` to MWh by turbine and month (`period`).

    The sums are named `estimated` and `measured`. Months with under 100 hours or no measured energy are
    dropped.
    """
    months = pairs.group_by("turbine_id", period=pl.col("hour").dt.truncate("1mo")).agg(
        estimated=pl.sum("estimated_mw"), measured=pl.sum("measured_mw"), hours=pl.len()
    )
    return months.filter(pl.col("hours") >= MIN_MONTH_HOURS, pl.col("measured") > 0)
