"""Score expected against metered energy, by turbine, district and area."""

import numpy as np
import polars as pl

from vkpipeline.models.meters.levels import LONG_STOP
from vkpipeline.pipeline.meters.expected import MONTHS
from vkpipeline.pipeline.validate.error import (
    WHOLE_SHARE,
    ErrorRow,
    by_district,
    capacity_share,
    energy_error_pct,
)
from vkpipeline.warehouse.files.build import Warehouse

# A year with less than this share of its expected energy is of a turbine that hardly ran, and is not scored.
LEAST_YEAR_SHARE = 0.25
# Turbines without a meter are judged only from this many that were treated as if they had none.
LEAST_TURBINES = 10


def scored_pairs(warehouse: Warehouse, readings: pl.DataFrame, expected_mwh: np.ndarray) -> pl.DataFrame:
    """Pair the meter `readings` of the user's turbines with `expected_mwh`, which has one value per reading.

    Readings with a `problem` other than a long stop, or without an estimate, are dropped. The columns are
    period, estimated and measured (MWh), turbine_ids, turbine_id (the first of them) and is_single (whether
    the meter has only one turbine).
    """
    return (
        readings.with_columns(estimated=expected_mwh)
        .filter(pl.col("problem").fill_null(LONG_STOP) == LONG_STOP, pl.col("estimated").is_finite())
        .select(
            "period",
            "estimated",
            "turbine_ids",
            turbine_id=pl.col("turbine_ids").list.first(),
            is_single=pl.col("turbine_ids").list.len() == 1,
            measured="metered_mwh",
        )
        .join(warehouse.query("SELECT turbine_id FROM turbines"), on="turbine_id")
    )


def errors_of(warehouse: Warehouse, pairs: pl.DataFrame, subject: str) -> ErrorRow:
    """Return a dict with the errors of monthly and yearly energy in %, the number of turbines, and `subject`.

    `pairs` has each meter reading's `estimated` and `measured` energy. For the `subject` "area" or "district"
    they are first summed to that level; any other scores the meters of single turbines. The monthly figure is
    the summed absolute error over the measured energy, and the yearly one the mean absolute percentage error
    of whole years.
    """
    sums = pl.sum("estimated", "measured")
    pairs = pairs if subject in ("area", "district") else pairs.filter("is_single")
    years = pairs.group_by("turbine_id", period=pl.col("period").str.head(4)).agg(sums, months=MONTHS.sum())
    years = years.filter(pl.col("months") == 12, pl.col("measured") > LEAST_YEAR_SHARE * pl.col("estimated"))
    months = pairs.filter(MONTHS == 1)
    if subject == "district":
        months, years = by_district(warehouse, months), by_district(warehouse, years)
    elif subject == "area":
        months, years = (part.group_by("period").agg(sums) for part in (months, years))
    return {
        "subject": subject,
        "month_error_pct": energy_error_pct(months),
        "year_error_pct": years.select(
            (100 * (pl.col("estimated") / pl.col("measured") - 1).abs().mean()).round(1)
        ).item(),
        "turbines": pairs["turbine_ids"].explode().drop_nulls().n_unique(),
    }


def error_rows(
    warehouse: Warehouse, own: pl.DataFrame, borrowed: pl.DataFrame, metered_share: float
) -> list[ErrorRow]:
    """Return the monthly and yearly energy errors in %, as one dict per subject that has enough readings.

    `own` and `borrowed` pair meter readings with out-of-sample estimates. In `own` a turbine's wind speed
    factor was fitted to its own meter (subject "metered_turbine"), and in `borrowed` taken from its
    neighbours ("unmetered_turbine"). The errors for "turbine", "district" and "area" average the two,
    weighted by `metered_share`, the share of the fleet's capacity with a factor of its own.
    """
    metered, unmetered = (
        errors_of(warehouse, own, "metered_turbine"),
        errors_of(warehouse, borrowed, "unmetered_turbine"),
    )
    rows = [metered, unmetered] if unmetered["turbines"] >= LEAST_TURBINES else [metered]
    parts = [(own, metered_share), (borrowed, 1 - metered_share)][: len(rows)]
    parts = [(pairs, share) for pairs, share in parts if len(pairs)]
    if sum(share for _, share in parts) >= WHOLE_SHARE:
        is_whole = (
            capacity_share(warehouse, pl.concat(pairs["turbine_ids"].explode() for pairs, _ in parts))
            >= WHOLE_SHARE
        )
        for subject in ("turbine", "district", *["area"] * is_whole):
            rows.append(_mixed([(errors_of(warehouse, pairs, subject), share) for pairs, share in parts]))
    return [row for row in rows if (row["month_error_pct"], row["year_error_pct"]) != (None, None)]


def _mixed(rows: list[tuple[ErrorRow, float]]) -> ErrorRow:
    """Return the weighted mean of the monthly and of the yearly error in `rows`, which are (errors, weight).

    A mean is None if the weights of the rows that have that figure add up to less than 0.8.
    """
    mixed = {"subject": rows[0][0]["subject"], "turbines": max(row["turbines"] for row, _ in rows)}
    for name in ("month_error_pct", "year_error_pct"):
        known = [(row[name], weight) for row, weight in rows if row[name] is not None]
        total = sum(weight for _, weight in known)
        mixed[name] = (
            round(sum(value * weight for value, weight in known) / total, 1) if total >= WHOLE_SHARE else None
        )
    return mixed
