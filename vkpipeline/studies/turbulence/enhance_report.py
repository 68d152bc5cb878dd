"""Report on an enhanced wind series: its model's parameters, and how it compares with a measured series."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import track
from vkpipeline.common.report import Part, table_text, write_report
from vkpipeline.common.times import HOUR
from vkpipeline.models.turbulence import statistics
from vkpipeline.models.turbulence.enhancement import DEFAULT
from vkpipeline.models.turbulence.published import PublishedFit
from vkpipeline.models.turbulence.spectra import HOUR_S
from vkpipeline.sources.files.wind_record import WindRecord
from vkpipeline.studies.turbulence.enhance import Enhancement

Tables = dict[str, pl.DataFrame]

# The limit on the length of each series in the plots and distributions.
_MOST_VALUES = 2_000_000
# The record lengths at which the enhancement is repeated and scored.
_SAMPLE_DAYS = (2, 5, 10, 20, 50, 100, 160)
# Hours in the plot of the time series.
_SHOWN_HOURS = 9
_BY_LENGTH = "By the sample's length"
_ERRORS = ["RMSE m/s", "MAE m/s", "MBE m/s", "R²"]
_BY_LENGTH_COLUMNS = ["von Kármán σ m/s", "von Kármán L m", *_ERRORS, "ramp ratio"]
# The sentence printed above a table, by the table's heading.
_NOTES = {
    "Distributions": "PSI, KL and KS are distances from the hourly distribution.",
    "Against the measured series": "R² is highest if nothing is added, so judge by the ratios.",
    _BY_LENGTH: "Each row repeats the enhancement with the hourly series and any sample cut to its days.",
}


def read_measured(enhancement: Enhancement, record: WindRecord) -> np.ndarray:
    """Align the measured speeds in `record` with the simulated wind of `enhancement`, for comparing them.

    Returns hours x steps, at the finest step that both have. Hours for which the simulation has no hourly
    mean are NaN. Raises InputError if the two series have no sub-hourly step in common.
    """
    steps = int(np.gcd(record.steps_per_hour(enhancement.steps), enhancement.steps))
    hourly_ms = enhancement.hourly.array("speed_ms")
    measured_ms = record.by_hour(steps, enhancement.start, len(hourly_ms))
    measured_ms[np.isnan(hourly_ms)] = np.nan
    if steps < 2 or not np.isfinite(np.diff(measured_ms)).any():
        raise InputError(
            f"{record.name} has no step in common with the series from {enhancement.start}. "
            "Give --compare a series of the same time, and a --step that divides its step."
        )
    return measured_ms


def scores(enhanced_ms: np.ndarray, measured_ms: np.ndarray) -> dict[str, float]:
    """Score simulated wind speeds against measured ones, both hours x steps, on the steps that were measured.

    Returns by name: RMSE, MAE, bias and R², and the ratios simulated / measured of the spread within an hour,
    of step-to-step changes (ramps) and of the spectral density in each octave.
    """
    ours = np.where(np.isnan(measured_ms), np.nan, statistics.coarser(enhanced_ms, measured_ms.shape[1]))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.divide(statistics.variability(ours), statistics.variability(measured_ms)).tolist()
    octaves = statistics.octave_ratios(ours, measured_ms)
    return {
        **statistics.errors(ours, measured_ms),
        **dict(zip(("spread ratio", "ramp ratio", "ramp p99 ratio"), ratios, strict=True)),
        **{f"density ratio {name}": ratio for name, ratio in octaves.items()},
    }


def report_tables(enhancement: Enhancement, measured_ms: np.ndarray | None) -> Tables:
    """Return the tables of the report on simulated sub-hourly wind, by heading.

    They give the turbulence model's parameters and the statistics of wind speed. With measured speeds
    `measured_ms` (hours x steps), they also give the simulation's errors, overall and by length of record.
    """
    series = _series(enhancement, measured_ms)
    tables = {
        "Parameters": _name_value_table(_parameters(enhancement)),
        "Distributions": pl.DataFrame(
            [_distribution(name, x, series["Hourly"]) for name, x in series.items()]
        ),
    }
    if measured_ms is not None:
        tables["Against the measured series"] = _name_value_table(
            scores(enhancement.wind.speed_ms, measured_ms)
        )
        tables[_BY_LENGTH] = _by_length(enhancement, measured_ms)
    rounded = pl.col(pl.Float64).fill_nan(None).round(4)
    return {name: table.with_columns(rounded) for name, table in tables.items() if table.height}


def report_text(tables: Tables) -> str:
    """Format the report's tables for a terminal."""
    return "\n\n".join(f"{name}\n\n{table_text(table)}" for name, table in tables.items())


def write_enhancement_report(
    path: Path, name: str, enhancement: Enhancement, measured_ms: np.ndarray | None, tables: Tables
) -> None:
    """Write the HTML report with `tables` and plots to `path`. `name` is the input file's, for the title."""
    from vkpipeline.studies.turbulence.plots import plot_enhancement, plot_panels

    series = _series(enhancement, measured_ms)
    first = int(np.isfinite(list(series.values())[-1]).any(axis=1).argmax())
    hours = _reported_hours(enhancement, measured_ms)
    note = (
        "The enhanced series is simulated: realistic, but not what happened. Plots and distributions cover "
        f"{len(series['Hourly']):,} hours from {enhancement.start + hours.start * HOUR:%Y-%m-%d %H:%M} UTC."
    )
    with TemporaryDirectory() as folder:
        plot = plot_enhancement(Path(folder, "series.png"), series, slice(first, first + _SHOWN_HOURS))
        sections: dict[str, list[Part]] = {"Series, spectra and Weibull fits": [note, plot]}
        for heading, table in tables.items():
            sections[heading] = [_NOTES[heading], table] if heading in _NOTES else [table]
        if _BY_LENGTH in tables:
            panels = plot_panels(Path(folder, "days.png"), tables[_BY_LENGTH], "days", _ERRORS)
            sections[_BY_LENGTH].append(panels)
        write_report(path, f"Enhanced wind of {name}", sections)


def _reported_hours(enhancement: Enhancement, measured_ms: np.ndarray | None) -> slice:
    """Return the slice of a wind simulation's hours that its report covers.

    It runs from the first to the last hour with a value in `measured_ms` (hours x steps), or with an hourly
    mean if that is None. It is cut to at most 2 million simulated steps.
    """
    known = np.isfinite(enhancement.hourly.array("speed_ms")[:, None] if measured_ms is None else measured_ms)
    first, last = np.flatnonzero(known.any(axis=1))[[0, -1]].tolist()
    return slice(first, min(last + 1, first + max(1, _MOST_VALUES // enhancement.steps)))


def _series(enhancement: Enhancement, measured_ms: np.ndarray | None) -> dict[str, np.ndarray]:
    """Return the wind speeds that the report compares, each as hours x steps, cut to the hours it covers.

    The keys are "Hourly" (the input means), "Enhanced" (the simulated wind) and, if given, "Measured".
    """
    hours = _reported_hours(enhancement, measured_ms)
    series = {
        "Hourly": enhancement.hourly.array("speed_ms")[:, None],
        "Enhanced": enhancement.wind.speed_ms,
        "Measured": measured_ms,
    }
    return {name: values[hours].astype(float) for name, values in series.items() if values is not None}


def _name_value_table(values: dict[str, float]) -> pl.DataFrame:
    return pl.DataFrame({"name": list(values), "value": [float(value) for value in values.values()]})


def _parameters(enhancement: Enhancement) -> dict[str, float]:
    """Return the turbulence model's parameters by their labels in the report.

    Each σ is a root mean square over the hours. The length scale L is that at the mean speed.
    """
    model, conditions = enhancement.model, enhancement.conditions
    if isinstance(model, PublishedFit):
        return {"von Kármán σ m/s": model.sigma_ms, "von Kármán L m": model.length_m}
    mean_ms = np.nanmean(conditions.speed_ms)
    slow_ms, kept_ms = model.sigmas_ms(conditions, HOUR_S / enhancement.steps)
    fast_ms = conditions.usual_sigma_ms * model.turbulence.factor(conditions, model.seasons)
    fast, kept, slow = (float(np.sqrt(np.nanmean(sigma**2))) for sigma in (fast_ms, kept_ms, slow_ms))
    return {
        "von Kármán σ m/s": fast,
        "von Kármán L m": float(mean_ms * model.time_scale_s(enhancement.height_m, mean_ms)),
        "von Kármán σ left in a step's means, m/s": kept,
        "mesoscale σ m/s": slow,
        "mesoscale slope": model.slope,
        "height m": enhancement.height_m,
        **({"roughness m": float(conditions.roughness_m)} if model.turbulence.follows_ground else {}),
        "fitted (1) or default (0)": model is not DEFAULT,
    }


def _distribution(name: str, speed_ms: np.ndarray, hourly_ms: np.ndarray) -> dict[str, str | float]:
    """Return a table row, labelled `name`, of the statistics of `speed_ms` (hours x steps).

    It holds the mean, σ, spread within an hour, step-to-step changes, the Weibull fit, and three distances
    (such as Kolmogorov-Smirnov) between its distribution and that of the hourly means `hourly_ms`.
    """
    known = speed_ms[np.isfinite(speed_ms)]
    shape, scale_ms = statistics.weibull(known)
    spread_ms, ramp_ms, _ = statistics.variability(speed_ms) if speed_ms.shape[1] > 1 else [np.nan] * 3
    return {
        "series": name,
        "mean m/s": float(known.mean()),
        "σ m/s": float(known.std()),
        "in the hour m/s": spread_ms,
        "ramps m/s": ramp_ms,
        "Weibull k": shape,
        "Weibull A m/s": scale_ms,
        **statistics.distances(known, hourly_ms),
    }


def _by_length(enhancement: Enhancement, measured_ms: np.ndarray) -> pl.DataFrame:
    """Show how the simulation of sub-hourly wind depends on the length of the record that it is given.

    Repeats it on the first 2, 5, ... 160 days, as far as the data reaches. Returns a row for each length,
    with the model's parameters and the scores against the measured speeds `measured_ms` (hours x steps).
    """
    hours, rows = _reported_hours(enhancement, measured_ms), []
    lengths_days = [days for days in _SAMPLE_DAYS if 24 * days <= hours.stop - hours.start]
    for days in track(lengths_days, "Sample lengths"):
        if short := enhancement.shortened(hours.start, 24 * days):
            found = _parameters(short) | scores(short.wind.speed_ms, measured_ms[hours][: 24 * days])
            rows.append({"days": days, **{name: found[name] for name in _BY_LENGTH_COLUMNS}})
    return pl.DataFrame(rows)
