"""The plots of a validation."""

from pathlib import Path

import polars as pl
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter

from vkpipeline.common.language import Language
from vkpipeline.common.plots import figure
from vkpipeline.pipeline.validate.scores import LEVEL_STEP_PCT

# A longer series is plotted as daily means, since hourly lines would merge.
MAX_PLOTTED_HOURS = 24 * 62


def plot_series(path: Path, series: pl.DataFrame, title: str | None, t: Language) -> Path:
    """Save a plot of measured and estimated power over time to `path`, and return `path`."""
    step, label = "1h", t("plot_hourly")
    if series.height > MAX_PLOTTED_HOURS:
        series = series.group_by_dynamic("hour", every="1d").agg(pl.all().mean())
        step, label = "1d", t("plot_daily")
    # Rows of nulls break the lines at gaps.
    series = series.upsample("hour", every=step)
    with figure(path, title=title) as drawing:
        axes = drawing.subplots()
        for column, name in (("measured_mw", t("plot_measured")), ("estimated_mw", t("js_estimate"))):
            axes.plot(series["hour"], series[column], ".-", linewidth=1, markersize=2, label=name)
        if t.code == "de":
            axes.xaxis.set_major_formatter(DateFormatter("%d.%m.%y" if series.height > 120 else "%d.%m. %Hh"))
        axes.set(xlabel="UTC", ylabel=label)
        drawing.legend(loc="outside lower center", ncols=2)
    return path


def plot_scatter(path: Path, series: pl.DataFrame, title: str | None, t: Language) -> Path:
    """Save a scatter plot of estimated against measured power to `path`, and return `path`."""
    with figure(path, 5.5, 5.5, title) as drawing:
        axes = drawing.subplots()
        opacity = min(1, max(0.05, 500 / series.height))
        axes.plot(series["measured_mw"], series["estimated_mw"], ".", markersize=4, alpha=opacity)
        limits = (min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim()))
        axes.plot(limits, limits, color="black", linewidth=1)
        axes.set(
            xlim=limits, ylim=limits, xlabel=f"{t('plot_measured')} (MW)", ylabel=f"{t('js_estimate')} (MW)"
        )
    return path


def plot_errors(path: Path, scores: pl.DataFrame, title: str | None, t: Language) -> Path:
    """Save a plot of RMSE, MAE and bias by hour of day, month and output level to `path`, and return `path`.

    `scores` holds the rows of `validation_scores` for one subject: the region or one turbine.
    """
    hours, months, levels = (scores.filter(grouping=name) for name in ("hour", "month", "level"))
    with figure(path, 11, 4, title) as drawing:
        by_hour, by_month, by_level = drawing.subplots(1, 3, sharey=True)
        _draw_errors(by_hour, hours["bin"], hours, t)
        by_hour.set(xlabel=t("hour_of_day"), ylabel=t("of_capacity"), xticks=range(0, 24, 3))
        _draw_errors(by_month, months["bin"], months, t, "o")
        by_month.set_xticks(range(1, 13), [name[0] for name in t("months").split()])
        by_month.set(xlabel=t("month"), xlim=(0.5, 12.5))
        _draw_errors(by_level, levels["bin"] + LEVEL_STEP_PCT / 2, levels, t)
        by_level.set(xlabel=t("plot_level"), xlim=(0, 100))
        drawing.legend(*by_hour.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return path


def _draw_errors(
    axes: Axes, positions: pl.Series, scores: pl.DataFrame, t: Language, style: str = ".-"
) -> None:
    axes.axhline(0, color="black", linewidth=0.8)
    for column, label in (("rmse_pct", "RMSE"), ("mae_pct", t("mae")), ("bias_pct", t("bias"))):
        axes.plot(positions, scores[column], style, label=label)
