"""The result of a profile, storage or hydrogen study, and how it is written, plotted and reported."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from vkpipeline.common.report import write_report
from vkpipeline.sources.files.tabular.writer import write_csv

_PLOTTED_BINS = 1500


@dataclass(frozen=True)
class Result:
    """The result of a study: notes, summary figures, time series and plots.

    `summary` has a row for each simulated variant, named in its column `input`. `series` builds the table of
    time series on demand. `panels` returns the data to plot, as {axis label: {legend label: values}}; each
    array spans `hours` hours from `start`.
    """

    title: str
    notes: list[str]
    summary: pl.DataFrame
    series: Callable[[], pl.DataFrame]
    panels: Callable[[], Mapping[str, Mapping[str, np.ndarray]]]
    start: np.datetime64
    hours: int

    def side_by_side(self) -> pl.DataFrame:
        """Return the summary with a row per figure and a column per simulated variant, for comparing them.

        The first column holds the figures' names. A figure that is null for all variants is left out.
        """
        figures = self.summary.drop("input").cast(pl.Float64)
        table = figures.transpose(include_header=True, header_name="", column_names=self.summary["input"])
        return table.filter(pl.any_horizontal(pl.col(self.summary["input"].to_list()).is_not_null()))

    def write_series(self, path: Path) -> None:
        """Write the time series to `path` as CSV."""
        rows = self.series()
        if (rows["time"].head(2).dt.microsecond() != 0).any():
            # Give every time its milliseconds, as pandas infers the format from the first row.
            rows = rows.with_columns(pl.col("time").dt.to_string("%Y-%m-%dT%H:%M:%S%.3fZ"))
        write_csv(rows, path)

    def draw(self, path: Path) -> None:
        """Plot the panels above one another, and save the picture to `path`."""
        from vkpipeline.common.plots import figure

        panels = self.panels()
        with figure(path, 10, 0.6 + 2.2 * len(panels), self.title) as drawing:
            column = drawing.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
            for axes, (label, lines) in zip(column, panels.items(), strict=True):
                for name, values in lines.items():
                    width = 1.4 if len(axes.lines) else 0.6
                    axes.plot(*self._envelope(values), label=name, linewidth=width)
                axes.set_ylabel(label)
                axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=len(lines), borderpad=0)
            column[-1].set_xlabel("UTC")

    def report(self, path: Path) -> None:
        """Write an HTML report with the notes, the summary and the plot to `path`."""
        with TemporaryDirectory() as folder:
            self.draw(picture := Path(folder) / "plot.png")
            sections: dict[str, list] = {"Study": self.notes, "Results": [self.side_by_side(), picture]}
            write_report(path, self.title, sections)

    def _envelope(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Downsample `values` for plotting, and return (times, values).

        Keeps the minimum and maximum of each time bin, so that peaks stay visible.
        """
        values = values.ravel()
        edges = np.unique(np.linspace(0, len(values), _PLOTTED_BINS, endpoint=False).astype(int))
        extremes = np.column_stack([np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)])
        seconds = np.column_stack([edges, np.append(edges[1:], len(values))]) * (
            3600 * self.hours / len(values)
        )
        if len(edges) < len(values):
            seconds = seconds.mean(axis=1).repeat(2)
        return self.start + (1000 * seconds.ravel()).astype("timedelta64[ms]"), extremes.ravel()


def series_frame(start: np.datetime64, step_s: float, columns: Mapping[str, np.ndarray]) -> pl.DataFrame:
    """Build a table of `time` and `columns`, with a row every `step_s` seconds from `start`.

    Steps in which the first column is NaN have no row.
    """
    known = np.flatnonzero(np.isfinite(next(iter(columns.values()))))
    time = start.astype("datetime64[us]") + known * np.timedelta64(round(1e6 * step_s), "us")
    # Adding zero turns -0.0 into 0.0.
    rounded = {
        name: values.ravel()[known].astype(np.float32).round(4) + 0 for name, values in columns.items()
    }
    return pl.DataFrame({"time": time, **rounded})
