"""Plot a forecast: the power and the bands between its quantiles, for the largest groups."""

from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.quantiles import quantile_column
from vkpipeline.studies.export.table import local_time
from vkpipeline.studies.forecast.table import Forecast

PLOTTED_GROUPS = 3


def plot_forecast(forecast: Forecast, path: Path, title: str) -> None:
    """Save a panel for each of the groups with the most energy to `path`."""
    from vkpipeline.common.plots import COLOURS, figure, literal

    rows, percents = forecast.rows, forecast.request.percents
    zone = forecast.issue.shared.warehouse.settings.timezone
    keys = (
        rows.group_by("key").agg(pl.sum("power_mw")).sort("power_mw", "key", descending=[True, False])["key"]
    )
    if len(keys) > PLOTTED_GROUPS:
        title += f"; the largest {PLOTTED_GROUPS} of {len(keys):,} groups"
    keys, step = keys.head(PLOTTED_GROUPS), f"{forecast.request.step_minutes}m"
    # Ticks are placed in UTC, where no hour is missing or comes twice.
    ticks = pl.DataFrame({"time": forecast.hours.hours()}).with_columns(local=local_time("time", zone))
    ticks = ticks.filter(pl.col("local").dt.hour() % (3 if len(ticks) < 30 else 6) == 0)
    with figure(path, 10, 1.4 + 2 * len(keys), title) as drawing:
        for (axes,), key in zip(drawing.subplots(len(keys), sharex=True, squeeze=False), keys, strict=True):
            own = rows.filter(key=key).upsample("time", every=step)
            times = own["time"].to_numpy() + np.timedelta64(30 * forecast.request.step_minutes, "s")
            for low, high in list(zip(percents, percents[::-1], strict=True))[: (len(percents) + 1) // 2]:
                edges = [own[quantile_column(percent)].to_numpy() for percent in (low, high)]
                if low == high:
                    axes.plot(times, edges[0], ":", color=COLOURS[0], label=f"P{low:g}")
                else:
                    label = f"P{low:g} to P{high:g}" if low == percents[0] else None
                    axes.fill_between(times, *edges, color=COLOURS[0], alpha=0.15, linewidth=0, label=label)
            axes.plot(times, own["power_mw"].to_numpy(), color=COLOURS[0], label="Forecast")
            axes.set(title=literal(own["name"][0][:80]), ylabel="MW", ylim=(0, own["capacity_mw"].max()))
        axes.set_xticks(ticks["time"].to_numpy(), ticks["local"].dt.to_string("%H:%M\n%d %b"))
        axes.set(xlabel=zone, xlim=(forecast.hours.start, forecast.hours.end))
        drawing.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
