"""Analyse a wind record's spectrum, and write tables, plots and a report.

`read_parameters` reads the fitted parameters back as a model for `enhance`.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log, track
from vkpipeline.common.report import Part, table_text, write_report
from vkpipeline.common.user_table import Source
from vkpipeline.models.turbulence.analysis import (
    ALL,
    LEAST_SAMPLES,
    TURBULENT_STEP_S,
    Analysis,
    analyse,
    segment_samples,
)
from vkpipeline.models.turbulence.fitting import with_turbulence
from vkpipeline.models.turbulence.model import TurbulenceModel
from vkpipeline.models.turbulence.screening import Record
from vkpipeline.models.turbulence.spectral_fits import LEAST_FREQUENCIES, log_bands
from vkpipeline.models.turbulence.statistics import subsets
from vkpipeline.sources.files.tabular import Column, read_table, write_csv
from vkpipeline.sources.files.wind_record import WindRecord

LENGTH_COLUMN = "von_karman_length_m"
_PLOTTED_SAMPLES = 2_000_000
# The columns that are printed on the terminal, and their titles.
_SHOWN = {
    "speed_ms": "U m/s",
    "intensity": "TI",
    "integral_length_m": "integral m",
    "p": "p",
    "von_karman_sigma_ms": "vK σ m/s",
    LENGTH_COLUMN: "vK L m",
    "kaimal_length_m": "Kaimal L m",
}


@dataclass(frozen=True)
class SpectrumResult:
    """The result of a wind record's spectral analysis.

    `table` has a row of fitted parameters for each of the spectra in `analysis`. `band` is a mask of the
    frequencies that were fitted.
    """

    name: str
    analysis: Analysis
    band: np.ndarray
    table: pl.DataFrame
    summary: str

    def text(self) -> str:
        """Format the analysis for a terminal: its summary, then a table of the main fitted parameters.

        The table has a row for the whole record, for each bin of mean wind speed, and for each group of
        segments (such as a season).
        """
        rows = self.table.filter((pl.col("group") == ALL) | pl.col("bin_ms").is_null())
        shown = (pl.col(name).round_sig_figs(3).alias(title) for name, title in _SHOWN.items())
        return f"{self.summary}\n\n{table_text(rows.select('group', 'bin_ms', 'segments', *shown))}"


def analyse_record(
    record: WindRecord,
    sector_deg: tuple[float, float] | None = None,
    by: str | None = None,
    window_s: float | None = None,
    band_hz: tuple[float, float] | None = None,
) -> SpectrumResult:
    """Compute a wind record's Welch spectra, and fit a power law and the von Kármán and Kaimal models.

    `sector_deg` keeps only wind from that range of directions. `by` adds spectra by "time-of-day", "season"
    or "year". `window_s` is the length of a Welch segment, and `band_hz` is the frequency range to fit.
    Raises InputError if the record and options leave nothing to fit.
    """
    step_s, rows = record.step.total_seconds(), record.rows
    samples = segment_samples(step_s) if window_s is None else round(window_s / step_s)
    if samples < LEAST_SAMPLES:
        raise InputError(
            f"--window must hold {LEAST_SAMPLES} samples: give {LEAST_SAMPLES * step_s:g} s or more."
        )
    if sector_deg and not rows["direction_deg"].count():
        raise InputError(f"--sector needs directions, and {record.name} has none. Add direction_deg.")
    values = [rows[name].cast(pl.Float64).to_numpy() for name in Record._fields[1:]]
    series = Record.with_gaps(rows["time"].to_numpy(), values, step_s)
    analysis = analyse(series, step_s, samples, sector_deg, by, lambda batches: track(batches, "Spectra"))
    if not analysis.spectra:
        raise InputError(
            f"{record.name} has no {samples * step_s:g} s without a gap"
            f"{' in the sector' if sector_deg else ''}. "
            f"Give a shorter --window, or a {'wider --sector' if sector_deg else 'longer record'}."
        )
    if analysis.spectra[0].sigma_ms < 1e-6:
        raise InputError(f"{record.name}: the speed never changes, so it has no spectrum. Check the sensor.")
    band = analysis.band(band_hz)
    if band.sum() < LEAST_FREQUENCIES:
        low, high = analysis.frequency_hz[analysis.band((0, np.inf))][[0, -1]]
        raise InputError(
            f"The band to fit is too narrow. Give a wider --band within {low:.3g} to {high:.3g} Hz."
        )
    if step_s > TURBULENT_STEP_S:
        log.info("At a step of %g s, the fits and lengths describe the mesoscale, not turbulence.", step_s)
    described = [
        {name: value for name, value in each._asdict().items() if name != "density"}
        | analysis.parameters(each, band_hz)
        for each in analysis.spectra
    ]
    table = (
        pl.DataFrame(described, infer_schema_length=None)
        .with_columns(step_s=step_s, height_m=pl.lit(record.height_m, pl.Float64))
        .with_columns(pl.col(pl.Float64).fill_nan(None).round_sig_figs(5))
    )
    return SpectrumResult(record.name, analysis, band, table, _summary(record, analysis, band))


def write_spectrum(result: SpectrumResult, folder: Path) -> Path:
    """Write parameters.csv, spectra.csv, the plots and report.html to `folder`. Return the report's path."""
    from vkpipeline.studies.turbulence import plots

    analysis, table, title = result.analysis, result.table, Path(result.name).name
    write_csv(table, folder / "parameters.csv")
    write_csv(_densities(analysis), folder / "spectra.csv")
    used = np.flatnonzero(np.isfinite(analysis.record.speed_ms))
    used = used[:: 1 + len(used) // _PLOTTED_SAMPLES]
    speed_ms, direction_deg = analysis.record.speed_ms[used], analysis.record.direction_deg[used]
    fit = table.fill_null(np.nan).row(0, named=True)
    groups = table.filter(pl.col("bin_ms").is_null(), pl.col("group") != ALL)
    trends, x = (groups, "group") if groups.height else (table[1:], "speed_ms")
    sections: dict[str, list[Part]] = {
        "Spectra": [
            result.summary,
            plots.plot_spectra(folder / "spectra.png", analysis, result.band, fit, title),
        ],
        "Distributions": [
            plots.plot_distributions(folder / "weibull.png", speed_ms, analysis.fluctuation_ms[used], title)
        ],
        "Parameters": [
            plots.plot_panels(
                folder / "trends.png", trends, x, ["p", "a", "sigma_ms", "integral_length_m"], title
            ),
            table,
        ],
    }
    if np.isfinite(direction_deg).any():
        sections["Distributions"].append(plots.plot_rose(folder / "rose.png", speed_ms, direction_deg, title))
    write_report(folder / "report.html", f"Wind spectrum of {title}", sections)
    return folder / "report.html"


def read_parameters(path: Source, height_m: float) -> TurbulenceModel:
    """Build a turbulence model from the von Kármán fit in the first row of a `parameters.csv`.

    `height_m` applies if the file states no height.
    """
    names = ("speed_ms", "von_karman_sigma_ms", LENGTH_COLUMN, "step_s", "height_m")
    limits = ((0, 120), (0, 1000), (0, 1e9), (0, 1e9), (0.1, 1000))
    columns = [
        Column(name, minimum=least, maximum=most, nullable=True, decimal=".")
        for name, (least, most) in zip(names, limits, strict=True)
    ]
    rows = read_table(path, columns, quiet=True).select(names)
    speed_ms, sigma_ms, length_m, step_s, own_height_m = rows.row(0) if rows.height else [None] * len(names)
    if not (speed_ms and sigma_ms and length_m and step_s) or step_s > TURBULENT_STEP_S:
        raise InputError(
            f"{path} has no von Kármán fit at a step of {TURBULENT_STEP_S:g} s or less in its first row. "
            "Give --fit-from the measured series itself."
        )
    return with_turbulence(sigma_ms / speed_ms, length_m, speed_ms, own_height_m or height_m)


def _summary(record: WindRecord, analysis: Analysis, band: np.ndarray) -> str:
    """Describe in a few sentences how much of the record was used, and which frequencies were fitted."""
    used = np.isfinite(analysis.record.speed_ms)
    low, high = analysis.frequency_hz[band][[0, -1]]
    return (
        f"{record.name}: {record.rows.height:,} samples at a step of {analysis.step_s:g} s, "
        f"{used.sum() / record.rows.height:.0%} of them used. Gap-free subsets: {len(subsets(used)[0]):,}. "
        f"Spikes replaced: {analysis.spikes:,}. Segments last {analysis.samples * analysis.step_s:,g} s. "
        f"p is the slope from {low:.3g} to {high:.3g} Hz; Kolmogorov's is -1.67."
    )


def _densities(analysis: Analysis) -> pl.DataFrame:
    """Return the table for spectra.csv: each spectrum's density, averaged in logarithmic frequency bands."""
    frames = []
    for each in analysis.spectra:
        frequency_hz, density = log_bands(analysis.frequency_hz, each.density)
        frames.append(
            pl.select(
                group=pl.lit(each.group),
                bin_ms=pl.lit(each.bin_ms, pl.Int64),
                frequency_hz=pl.Series(frequency_hz).round_sig_figs(5),
                density_m2_s2_hz=pl.Series(density).round_sig_figs(5),
            )
        )
    return pl.concat(frames)
