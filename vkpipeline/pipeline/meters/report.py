"""Show a fit to meters, or a score on them: as text, and as a report with a plot."""

from pathlib import Path

import polars as pl

from vkpipeline.common.report import table_text, write_report
from vkpipeline.pipeline.meters.fit import MeterResult
from vkpipeline.settings.home import Home

# The report lists this many of the meters that fall furthest short.
LISTED = 20


def meters_text(home: Home, result: MeterResult, errors_title: str) -> str:
    """Return the counts of usable and other readings and the errors as text, and write both to a report."""
    label = "SYNTHETIC DATA. " * home.settings.synthetic
    title = (
        f"{label}Meter readings, {result.performance['period'].min()!s} to "
        f"{result.performance['period'].max()!s}"
    )
    errors = pl.DataFrame(result.errors, infer_schema_length=None)
    meters = (
        result.performance.drop_nulls("ratio")
        .filter(pl.col("problem").ne_missing("counted twice"))
        .group_by("meter_id")
        .agg(pl.sum("metered_mwh", "expected_mwh"), readings=pl.len(), with_problem=pl.count("problem"))
        .with_columns(ratio=pl.col("metered_mwh") / pl.col("expected_mwh"))
        .sort("ratio", "meter_id")
    )
    path = (
        home.reports / f"meters_{result.window.start:%Y%m%dT%H}_{result.window.end:%Y%m%dT%H}" / "report.html"
    )
    write_report(
        path,
        title,
        {
            "Readings": [result.counts()],
            errors_title: [errors if len(errors) else "There are too few readings to hold any out."],
            "Metered against expected energy": [_plot(path.with_name("meters.png"), meters, label)],
            "Furthest below what was expected": [
                meters.head(LISTED),
                "The table turbine_performance has them all.",
            ],
        },
    )
    about_errors = [f"{errors_title}:", table_text(errors)] if len(errors) else []
    return "\n\n".join([title, table_text(result.counts()), *about_errors, f"The report is {path}"])


def _plot(path: Path, meters: pl.DataFrame, title: str) -> Path:
    """Plot each meter's metered against its expected energy, save that to `path`, and return the path."""
    from vkpipeline.common.plots import figure

    with figure(path, 6, 5, title) as drawing:
        axes = drawing.subplots()
        axes.plot(meters["expected_mwh"], meters["metered_mwh"], ".", alpha=0.5)
        axes.axline((0, 0), slope=1, color="grey", linestyle=":")
        axes.set(xlabel="Expected (MWh)", ylabel="Metered (MWh)")
    return path
