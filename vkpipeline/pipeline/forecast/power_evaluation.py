"""Replay the area's forecasts over a period, and score them against measured generation."""

from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window
from vkpipeline.pipeline.forecast.evaluation import load_inputs
from vkpipeline.pipeline.forecast.history import load_market
from vkpipeline.pipeline.forecast.market import Market
from vkpipeline.pipeline.forecast.replay import replayed_region
from vkpipeline.pipeline.step import RunCache
from vkpipeline.warehouse.files.build import Warehouse

# A larger fleet is represented by a sample of this many turbines.
SAMPLE_TURBINES = 500
# The simpler forecasts that are scored for comparison. Each has a column `<name>_mw`.
BASELINES = ("weather", "persistence", "day_ahead")


def evaluate_power(
    warehouse: Warehouse, issued: Window, every_hours: int, leads: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Backtest the forecast of the fleet's total power, issued `every_hours` apart in the period `issued`.

    Returns two frames: the rows of `region_forecast` for the first `leads` hours, and those rows whose hour
    was measured, with `measured_mw`, `persistence_mw` and `day_ahead_mw` added. Raises InputError if nothing
    can be scored.
    """
    if not warehouse.settings.generation.has_source:
        raise InputError(
            "--power needs measured generation. Give `init --generation`, or set `file` or `smard_region` "
            f"under [generation] in {warehouse.home.settings_file}."
        )
    load_inputs(warehouse, issued)
    load_market(warehouse)
    rows = replayed_region(RunCache(warehouse), issued, leads, SAMPLE_TURBINES)
    market = Market.read(warehouse, issued)
    if len(rows):
        is_due = (pl.col("issued_at") - issued.start).dt.total_hours() % every_hours == 0
        rows = rows.filter(is_due, pl.col("hour") < pl.col("issued_at") + leads * HOUR)
    if rows.is_empty() or (cases := _with_baselines(rows, market)).is_empty():
        raise InputError(
            f"No forecast from {issued} can be scored. Choose a period that the home's weather and its "
            "measured generation both cover."
        )
    if rows["in_training"].any():
        log.warning(
            "A model or the calibration was fitted on hours after %s, so these scores are too optimistic. "
            "For a fair test, score a period after the fit.",
            f"{issued.start:%Y-%m-%d %H:%M}",
        )
    if zone := warehouse.settings.zone_region:
        log.info("These are the forecasts for %s, which is what SMARD measures.", zone)
    return rows, cases


def _with_baselines(rows: pl.DataFrame, market: Market) -> pl.DataFrame:
    """Pair power forecast `rows` with the measured power, and add two simple forecasts to compare with.

    The new columns are `measured_mw`, `persistence_mw` (the last measurement known at the issue time) and
    `day_ahead_mw`. Rows whose hour was not measured are dropped.
    """
    issued_at, hours = rows["issued_at"].to_numpy(), rows["hour"].to_numpy()[:, None]
    last = market.measured.select("known_at", persistence_mw="value").sort("known_at")
    return (
        rows.with_columns(
            day_ahead_mw=pl.Series(market.day_ahead_mw(issued_at, hours)[:, 0], nan_to_null=True)
        )
        .join_asof(last, left_on="issued_at", right_on="known_at", check_sortedness=False)
        .join(market.measured.select("hour", measured_mw="value"), on="hour")
    )


def power_scores(cases: pl.DataFrame) -> pl.DataFrame:
    """Score power forecasts against measurements: one row per lead hour, and a last row "all".

    `cases` has one row per forecast, with its `measured_mw`. The scores are MAE and RMSE in % of capacity,
    the share of outcomes between P10 and P90, and the MAE of three baselines: weather alone, persistence and
    the day-ahead forecast. Each baseline is scored on the hours in which it has a value.
    """

    def error_pct(name: str) -> pl.Expr:
        return 100 * (pl.col(f"{name}_mw") - pl.col("measured_mw")) / pl.col("capacity_mw")

    scores = {
        "cases": pl.len(),
        "mae_pct": error_pct("power").abs().mean(),
        "rmse_pct": error_pct("power").pow(2).mean().sqrt(),
        "coverage": pl.col("measured_mw").clip(0).is_between("p10_mw", "p90_mw").mean(),
        **{f"{name}_mae_pct": error_pct(name).abs().mean() for name in BASELINES},
    }
    lead = (pl.col("hour") - pl.col("issued_at")).dt.total_hours() + 1
    by_lead = cases.group_by(lead_hours=lead).agg(**scores).sort("lead_hours").cast({"lead_hours": pl.String})
    return pl.concat([by_lead, cases.select(lead_hours=pl.lit("all"), **scores)])


def plot_power_scores(path: Path, title: str, scores: pl.DataFrame) -> None:
    """Save a plot of a power forecast's `scores` by lead hour to `path`.

    One panel has its MAE beside that of simpler forecasts, the other the share of outcomes from P10 to P90.
    """
    from vkpipeline.common.plots import figure

    by_lead = scores.head(-1).cast({"lead_hours": pl.Int32})
    with figure(path, 10, 3.8, title) as drawing:
        errors, band = drawing.subplots(1, 2)
        for name in ("", *BASELINES):
            if (values := by_lead[f"{name}_mae_pct".lstrip("_")]).count():
                label = name.replace("_", "-") or "forecast"
                errors.plot(by_lead["lead_hours"], values.to_numpy(), marker=".", label=label)
        errors.set(title="Mean absolute error (% of capacity)", xlabel="Lead (hours)", ylim=(0, None))
        errors.legend()
        band.plot(by_lead["lead_hours"], by_lead["coverage"], marker=".")
        band.axhline(0.8, color="grey", linestyle=":")
        band.set(title="Share between P10 and P90", xlabel="Lead (hours)", ylim=(0, 1))
