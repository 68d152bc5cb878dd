"""The plots in the reports of the `enhance` and `spectrum` commands."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from vkpipeline.common.plots import figure
from vkpipeline.models.turbulence.analysis import ALL, Analysis
from vkpipeline.models.turbulence.spectra import HOUR_S, KOLMOGOROV_SLOPE, kaimal, von_karman
from vkpipeline.models.turbulence.spectral_fits import log_bands
from vkpipeline.models.turbulence.statistics import segment_starts, weibull, welch

_DENSITY_AXES = {"xscale": "log", "yscale": "log", "xlabel": "Frequency (Hz)", "ylabel": "Density (m²/s²/Hz)"}
_ROSE_SECTORS = 16
# A speed bin with fewer segments than this is drawn dotted, as its spectrum is noisy.
_FEW_SEGMENTS = 10


def draw_spectra(axes: Axes, series: Mapping[str, np.ndarray]) -> None:
    """Draw the power spectral density of each labelled series of speeds (hours x steps).

    Welch's method uses the longest of three segment lengths at which gaps still leave most of the data
    usable.
    """
    for label, speed_ms in series.items():
        steps, known = speed_ms.shape[1], np.isfinite(speed_ms.ravel())
        for hours in (24, 6, 2) if steps > 1 else (240, 48, 8):
            if len(segment_starts(known, hours * steps)) * hours * steps > known.sum():
                break
        frequency_hz, density = welch(speed_ms.ravel(), HOUR_S / steps, hours * steps)
        if (density > 0).all():
            axes.plot(*log_bands(frequency_hz, density), label=label)
        else:
            axes.plot([1 / HOUR_S], [1], " ", label=f"{label}: too short or too steady")
    axes.set(**_DENSITY_AXES)


def draw_hours(axes: Axes, series: Mapping[str, np.ndarray], hours: slice) -> None:
    """Draw the range `hours` of each labelled series of speeds (hours x steps) as a step plot over time."""
    for label, speed_ms in series.items():
        values, steps = speed_ms[hours].ravel(), speed_ms.shape[1]
        width = 2 if steps == 1 else 0.8
        axes.stairs(values, np.arange(len(values) + 1) / steps, baseline=None, label=label, linewidth=width)
    axes.set(xlabel="Hours", ylabel="Speed (m/s)")


def draw_weibull(axes: Axes, series: Mapping[str, np.ndarray]) -> None:
    """Draw a histogram and the fitted Weibull density of each labelled series of speeds."""
    top_ms = np.ceil(max(np.nanquantile(speed_ms, 0.999) for speed_ms in series.values())) + 1
    edges, fine = np.arange(0, top_ms + 0.1, 0.5), np.linspace(0.1, top_ms, 200)
    for number, (label, speed_ms) in enumerate(series.items()):
        known, colour = speed_ms[np.isfinite(speed_ms)], f"C{number}"
        axes.stairs(np.histogram(known, edges)[0] / (0.5 * len(known)), edges, color=colour, alpha=0.5)
        shape, scale_ms = weibull(known)
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = fine / scale_ms
            density = shape / scale_ms * scaled ** (shape - 1) * np.exp(-(scaled**shape))
        axes.plot(fine, density, color=colour, label=f"{label}: k {shape:.2f}, A {scale_ms:.2f} m/s")
    axes.set(xlabel="Speed (m/s)", ylabel="Density (s/m)")
    axes.legend(fontsize="small")


def plot_enhancement(path: Path, series: Mapping[str, np.ndarray], shown: slice) -> Path:
    """Plot labelled series of wind speed (each hours x steps): time series, spectra and Weibull fits.

    The time series covers only the hours `shown`. Saves the picture to `path` and returns `path`.
    """
    with figure(path, 11, 7.5) as drawing:
        axes = drawing.subplot_mosaic("aa;bc")
        draw_hours(axes["a"], series, shown)
        axes["a"].legend(ncols=3)
        draw_spectra(axes["b"], series)
        axes["b"].legend()
        draw_weibull(axes["c"], series)
    return path


def plot_panels(
    path: Path, table: pl.DataFrame, x: str, columns: list[str], title: str | None = None
) -> Path:
    """Plot each of `columns` against the column `x` in its own panel. Save to `path` and return it."""
    with figure(path, 11, 3.2, title) as drawing:
        for axes, column in zip(drawing.subplots(1, len(columns)), columns, strict=True):
            axes.plot(table[x].to_list(), table[column].cast(pl.Float64).to_numpy(), "o-")
            axes.set(xlabel=x, ylabel=column)
            if table[x].dtype == pl.String:
                axes.tick_params("x", labelrotation=90)
    return path


def plot_spectra(path: Path, analysis: Analysis, band: np.ndarray, fit: dict[str, float], title: str) -> Path:
    """Plot the wind speed spectra in `analysis`, save the picture to `path` and return `path`.

    One panel shows the whole record with its fitted power law and von Kármán and Kaimal models, whose
    parameters are in `fit`. `band` is a mask of the fitted frequencies. A second panel has a spectrum per bin
    of mean speed, and a third one per season, year or time of day, if the record was split that way.
    """
    frequency_hz, whole = analysis.frequency_hz, analysis.spectra[0]
    bins = [each for each in analysis.spectra[1:] if each.group == ALL]
    groups = [each for each in analysis.spectra[1:] if each.bin_ms is None]
    with figure(path, 14 if groups else 11, 4.6, title) as drawing:
        panels = drawing.subplots(1, 3 if groups else 2, sharey=True, subplot_kw=_DENSITY_AXES)
        panels[0].plot(
            *log_bands(frequency_hz, whole.density), "o", color="black", ms=3, label="All segments"
        )
        fitted_hz = frequency_hz[band][[0, -1]]
        law = fit["a"] * fitted_hz ** fit["p"]
        panels[0].plot(fitted_hz, law, label=f"a f^p, p = {fit['p']:.2f}")
        slope = 3 * law[0] * (fitted_hz / fitted_hz[0]) ** KOLMOGOROV_SLOPE
        panels[0].plot(fitted_hz, slope, "--", color="grey", label="Slope -5/3")
        for shape, label in ((von_karman, "von Kármán"), (kaimal, "Kaimal")):
            sigma_ms, length_m = fit[f"{shape.__name__}_sigma_ms"], fit[f"{shape.__name__}_length_m"]
            if np.isfinite(length_m):
                density = shape(frequency_hz, sigma_ms, length_m, whole.speed_ms)
                panels[0].plot(frequency_hz, density, label=f"{label}, L = {length_m:,.0f} m")
        colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.95, len(bins)))
        for each, colour in zip(bins, colours, strict=True):
            style = ":" if each.segments < _FEW_SEGMENTS else "-"
            label = f"{each.bin_ms}-{int(each.speed_ms) + 1} m/s"
            panels[1].plot(*log_bands(frequency_hz, each.density), style, color=colour, label=label)
        for number, each in enumerate(groups):
            style = "-" if number < 7 else "--"
            panels[2].plot(*log_bands(frequency_hz, each.density), style, label=each.group)
        for axes in panels:
            axes.legend(fontsize="x-small", ncols=1 + len(axes.lines) // 9, loc="lower left")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
            axes.label_outer()
    return path


def plot_distributions(path: Path, speed_ms: np.ndarray, fluctuation_ms: np.ndarray, title: str) -> Path:
    """Plot histograms of speed (Weibull fit) and fluctuation (normal fit). Save to `path` and return it."""
    with figure(path, 11, 4, title) as drawing:
        speeds, fluctuations = drawing.subplots(1, 2)
        draw_weibull(speeds, {"Weibull": speed_ms})
        sigma_ms = fluctuation_ms.std()
        edges = np.linspace(-5, 5, 61) * sigma_ms
        fluctuations.stairs(np.histogram(fluctuation_ms, edges, density=True)[0], edges, alpha=0.5)
        normal = np.exp(-0.5 * (edges / sigma_ms) ** 2) / (sigma_ms * np.sqrt(2 * np.pi))
        fluctuations.plot(edges, normal, color="C0", label=f"Normal: σ {sigma_ms:.2f} m/s")
        fluctuations.set(xlabel="Fluctuation about the moving mean (m/s)")
        fluctuations.legend(fontsize="small")
    return path


def plot_rose(path: Path, speed_ms: np.ndarray, direction_deg: np.ndarray, title: str) -> Path:
    """Plot a wind rose with 16 sectors and 6 speed classes. Save to `path` and return it."""
    known = np.isfinite(direction_deg)
    width_ms = max(1, int(np.ceil(np.quantile(speed_ms, 0.99) / 6)))
    shares = np.zeros((6, _ROSE_SECTORS))
    sector = np.round(direction_deg[known] * _ROSE_SECTORS / 360).astype(int) % _ROSE_SECTORS
    np.add.at(shares, ((speed_ms[known] // width_ms).astype(int).clip(max=5), sector), 100 / known.sum())
    angles = np.linspace(0, 2 * np.pi, _ROSE_SECTORS, endpoint=False)
    with figure(path, 7, 5.5, title) as drawing:
        axes = drawing.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
        for number, colour in enumerate(matplotlib.colormaps["viridis"](np.linspace(0, 0.95, 6))):
            label = f"{number * width_ms}{f'-{(number + 1) * width_ms}' if number < 5 else '+'} m/s"
            below = shares[:number].sum(axis=0)
            axes.bar(angles, shares[number], 0.92 * angles[1], below, color=colour, label=label)
        axes.set_xticks(angles[::2], ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
        axes.yaxis.set_major_formatter("{x:g} %")
        drawing.legend(loc="outside right center")
    return path
