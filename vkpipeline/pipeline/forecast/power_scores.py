"""Score the area's replayed forecasts against measured generation, and plot the scores."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from vkpipeline.common.quantiles import USUAL_PERCENTS, quantile_column

# The simpler forecasts that are scored for comparison. Each has a column `<name>_mw`.
BASELINES = ("weather", "persistence", "day_ahead")
# Calibrating is advised if the forecast's energy is off by more than this share.
NOTABLE_BIAS = 0.08

# A turbine at rest draws a little power, which no forecast tries to tell.
_MEASURED = pl.col("measured_mw").clip(0)


def power_scores(cases: pl.DataFrame, percents: Sequence[float] = USUAL_PERCENTS) -> pl.DataFrame:
    """Score power forecasts against measurements: a row per lead hour or delivery day, and a last row "all".

    `cases` has one row per forecast, with its `measured_mw`, and its `day` if it is to be scored by that. The
    scores in % of capacity are MAE, RMSE, bias, the mean pinball loss of the quantiles `percents`, and the
    MAE of each baseline in the hours in which it has a value. The shares of outcomes in the band from P10 to
    P90, below it and above it add up to 1.
    """

    def error_pct(name: str) -> pl.Expr:
        return 100 * (pl.col(f"{name}_mw") - pl.col("measured_mw")) / pl.col("capacity_mw")

    scores = {
        "cases": pl.len(),
        "mae_pct": error_pct("power").abs().mean(),
        "rmse_pct": error_pct("power").pow(2).mean().sqrt(),
        "coverage": _MEASURED.is_between("p10_mw", "p90_mw").mean(),
        **{f"{name}_mae_pct": error_pct(name).abs().mean() for name in BASELINES},
        "bias_pct": error_pct("power").mean(),
        "below_p10": _MEASURED.lt(pl.col("p10_mw")).mean(),
        "above_p90": _MEASURED.gt(pl.col("p90_mw")).mean(),
        "pinball_pct": pl.mean_horizontal(map(_pinball_pct, percents)).mean(),
    }
    lead = (pl.col("hour") - pl.col("issued_at")).dt.total_hours() + 1
    name, key = ("day", pl.col("day")) if "day" in cases else ("lead_hours", lead)
    parts = cases.group_by(key.alias(name)).agg(**scores).sort(name).cast({name: pl.String})
    return pl.concat([parts, cases.select(pl.lit("all").alias(name), **scores)])


def quantile_scores(cases: pl.DataFrame, percents: Sequence[float]) -> pl.DataFrame:
    """Return for each quantile the share of measurements below it, a tie counting half, and its loss."""
    return pl.concat(
        cases.select(
            quantile=pl.lit(f"P{percent:g}"),
            share_below=(((pl.col(quantile_column(percent)) - _MEASURED).sign() + 1) / 2).mean(),
            pinball_pct=_pinball_pct(percent).mean(),
        )
        for percent in percents
    )


def bias_note(cases: pl.DataFrame) -> str | None:
    """Return a warning if the forecasts' energy is well off the measured, with the remedy; else None."""
    power, weather, measured = (
        cases.drop_nulls("weather_mw").select(pl.sum("power_mw", "weather_mw", "measured_mw")).row(0)
    )
    if measured <= 0 or abs(bias := power / measured - 1) < NOTABLE_BIAS:
        return None
    note = f"The forecast's energy is {100 * abs(bias):.0f} % too {'high' if bias > 0 else 'low'}"
    if (weather / measured - 1) / bias < 0.5:
        return (
            f"{note}, though not that from the weather alone. Check the day-ahead forecast, and train again."
        )
    return (
        f"{note}, as is that from the weather alone. `vkpipeline calibrate` fits its level to the measured "
        "generation. For a fair test, fit on an earlier period than you score."
    )


def plot_power_scores(path: Path, title: str, scores: pl.DataFrame) -> None:
    """Save a plot of a power forecast's `scores` by lead hour or by delivery day to `path`.

    One panel has its MAE and bias beside the MAE of simpler forecasts, the other the shares of outcomes on
    either side of the band.
    """
    from vkpipeline.common.plots import figure

    parts, is_daily = scores.head(-1), "day" in scores
    x = (parts["day"].str.to_date() if is_daily else parts["lead_hours"].cast(pl.Int32)).to_numpy()
    label = "Delivery day" if is_daily else "Lead (hours)"
    with figure(path, 10, 3.8, title) as drawing:
        errors, band = drawing.subplots(1, 2)
        for name in ("", *BASELINES):
            if (values := parts[f"{name}_mae_pct".lstrip("_")]).count():
                errors.plot(x, values.to_numpy(), marker=".", label=name.replace("_", "-") or "forecast")
        errors.plot(x, parts["bias_pct"].to_numpy(), "k:", label="the forecast's bias")
        errors.set(title="Mean absolute error (% of capacity)", xlabel=label)
        errors.legend()
        for name, text in (("below_p10", "below P10"), ("above_p90", "above P90")):
            band.plot(x, parts[name].to_numpy(), marker=".", label=text)
        band.axhline(0.1, color="grey", linestyle=":")
        band.set(title="Share of the measurements; 0.1 is right", xlabel=label, ylim=(0, None))
        band.legend()


def _pinball_pct(percent: float) -> pl.Expr:
    """Return each row's pinball loss for the quantile `percent`, in % of capacity."""
    missed = (_MEASURED - pl.col(quantile_column(percent))) / pl.col("capacity_mw")
    return pl.max_horizontal(percent * missed, (percent - 100) * missed)
