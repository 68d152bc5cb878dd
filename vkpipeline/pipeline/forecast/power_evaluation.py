"""Replay the area's forecasts over a period, and pair them with measured generation."""

from collections.abc import Sequence
from datetime import datetime, time
from zoneinfo import ZoneInfo

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.quantiles import USUAL_PERCENTS, quantile_column
from vkpipeline.common.times import HOUR, Window, day_window, floor_hour, local_day, to_utc
from vkpipeline.models.forecast.series import GUIDED_LEADS
from vkpipeline.pipeline.forecast.evaluation import load_inputs
from vkpipeline.pipeline.forecast.history import load_market
from vkpipeline.pipeline.forecast.issued import area_of
from vkpipeline.pipeline.forecast.market import Market
from vkpipeline.pipeline.forecast.replay import replayed_region
from vkpipeline.pipeline.step import RunCache
from vkpipeline.warehouse.files.build import Warehouse

# A larger fleet is represented by a sample of this many turbines.
SAMPLE_TURBINES = 500


def evaluate_power(
    warehouse: Warehouse,
    issued: Window,
    every_hours: int,
    leads: int,
    percents: Sequence[float] = USUAL_PERCENTS,
    gate: time | None = None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Backtest the forecast of the fleet's total power, issued `every_hours` apart in the period `issued`.

    Returns two frames: the rows of `region_forecast` for the first `leads` hours with a column for each of
    the quantiles `percents`, and those rows whose hour was measured, with `measured_mw`, `persistence_mw` and
    `day_ahead_mw` added. With a `gate`, a local time of day, the rows are instead each day's issue at that
    time for the next local `day`. Raises InputError if nothing can be scored.
    """
    if not warehouse.settings.generation.has_source:
        raise InputError(
            "--power needs measured generation. Give `init --generation`, or set `file` or `smard_region` "
            f"under [generation] in {warehouse.home.settings_file}."
        )
    load_inputs(warehouse, issued)
    load_market(warehouse)
    rows = replayed_region(RunCache(warehouse), issued, GUIDED_LEADS if gate else leads, SAMPLE_TURBINES)
    market = Market.read(warehouse, issued)
    if len(rows) and gate:
        rows = _next_days(rows, issued, gate, warehouse.settings.timezone)
    elif len(rows):
        is_due = (pl.col("issued_at") - issued.start).dt.total_hours() % every_hours == 0
        rows = rows.filter(is_due, pl.col("hour") < pl.col("issued_at") + leads * HOUR)
    if (
        rows.is_empty()
        or (cases := _with_baselines(rows := _with_quantiles(rows, percents), market)).is_empty()
    ):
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


def _next_days(rows: pl.DataFrame, issued: Window, gate: time, zone: str) -> pl.DataFrame:
    """Keep of `rows` each day's last issue by the local time `gate`, for the hours of the next `day`.

    As in a delivery, a day counts only if its forecast has all hours. Raises InputError if none does.
    """
    days = pl.date_range(local_day(issued.start, zone), local_day(issued.end, zone), eager=True)
    issues = {
        day + 24 * HOUR: floor_hour(to_utc(datetime.combine(day, gate, ZoneInfo(zone)))) for day in days
    }
    wanted = pl.DataFrame(
        [
            (at, hour, day)
            for day, at in issues.items()
            if issued.start <= at < issued.end
            for hour in day_window(day, zone).hours()
        ],
        {"issued_at": pl.Datetime("us"), "hour": pl.Datetime("us"), "day": pl.Date},
        orient="row",
    )
    lacking = wanted.join(rows, on=["issued_at", "hour"], how="anti")["day"].unique()
    whole = wanted.filter(~pl.col("day").is_in(lacking.to_list()))
    if whole.is_empty():
        raise InputError(
            f"No forecast issued at {gate:%H:%M} ({zone}) from {issued} covers the whole next day. That "
            "needs a weather model whose runs reach so far. Choose another period, or score by lead, "
            "without --gate."
        )
    if len(lacking):
        log.warning(
            "Days that the weather model does not wholly cover are not scored: %s, the first being %s.",
            *(f"{len(lacking):,}", lacking.min()),
        )
    return rows.join(whole, on=["issued_at", "hour"], maintain_order="left")


def _with_quantiles(rows: pl.DataFrame, percents: Sequence[float]) -> pl.DataFrame:
    """Add a column for each of the quantiles `percents` to `rows` of `region_forecast`."""
    columns = zip(map(quantile_column, percents), area_of(rows).quantiles(percents), strict=True)
    return rows.with_columns(pl.Series(name, values[0].round(6)) for name, values in columns)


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
