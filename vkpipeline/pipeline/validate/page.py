"""Write a validation as an HTML report, in English and German."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from vkpipeline.common.language import Language
from vkpipeline.common.report import Part, write_report
from vkpipeline.pipeline.validate.scores import LEVEL_STEP_PCT, REGION
from vkpipeline.pipeline.validate.validation import Validation
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.provenance import NO_HOURS, Provenance, Row

FILES = {"en": "report.html", "de": "report.de.html"}


def write_validation_report(warehouse: Warehouse, validation: Validation, name: str) -> Path:
    """Write HTML reports, in English and German, of how the estimates compare with measured generation.

    They go with their plots to the subfolder `name` of the reports folder. Returns the English report's path.
    """
    folder, synthetic = warehouse.home.reports / name, warehouse.settings.synthetic
    with warehouse.locked_connection() as connection:
        source = Provenance.read(connection, warehouse.settings, NO_HOURS)
    for code, file in FILES.items():
        t = Language(code, warehouse.settings.timezone)
        title = t("report_title", span=t.span(validation.period.start, validation.period.end))
        label = t("synthetic_title").upper() if synthetic else None
        sections = _sections(validation, source, folder, label, t)
        write_report(folder / file, f"{label} {title}" if label else title, sections, code)
    return folder / FILES["en"]


def _sections(
    validation: Validation, source: Provenance, folder: Path, label: str | None, t: Language
) -> dict[str, list[Part]]:
    """Build the validation report's sections by heading in the language `t`, and save its plots in `folder`.

    `source` describes the model and credits the data. `label`, if any, is the title of every plot.
    """
    from vkpipeline.pipeline.validate.plots import plot_errors, plot_scatter, plot_series

    ending, area = ".png" if t.code == "en" else f".{t.code}.png", validation.scores.filter(subject=REGION)
    overall = validation.scores.filter(grouping="overall")
    months = t("months").split()
    sections: dict[str, list[Part]] = {
        t("report_summary"): [
            " ".join([source.scored_area(t, validation.of_zone), *map(t.note, validation.origin)]),
            *_summary(validation, t),
            *[t("report_overlap")] * bool(validation.overlap_warning),
            *(f"{t('about_warning')}: {t.note(note)}" for note in validation.warnings),
            *[source.zone(t)] * validation.of_zone,
        ],
        t("validation"): [
            plot_series(folder / f"series{ending}", validation.series, label, t),
            _table(overall, t("subject"), lambda row: t.name("subject", row["subject"]), t),
            *t("score_terms").splitlines(),
            plot_scatter(folder / f"scatter{ending}", validation.series, label, t),
        ],
        t("report_errors"): [
            plot_errors(folder / f"errors{ending}", area, label, t),
            _table(area.filter(grouping="month"), t("month"), lambda row: months[row["bin"] - 1], t),
            t("by_level") + ":",
            _table(
                area.filter(grouping="level"),
                t("capacity_factor"),
                lambda row: f"{row['bin']}–{row['bin'] + LEVEL_STEP_PCT} %",
                t,
            ),
        ],
    }
    if validation.stops.height:
        sections[t("report_stops")] = [t("report_stops_note"), _stops(validation.stops, t)]
    if validation.stations.height:
        sections[t("stations")] = [t("report_stations"), _stations(validation.stations, t)]
    fitted = [t("fitted_on", span=t.span(one.start, one.end)) for one in validation.fitted]
    method_id = t("report_method_id", id=validation.scores["method_id"][0])
    sections[t("about_method")] = [" ".join([source.method(t), *(fitted or [t("uncalibrated")]), method_id])]
    credits = source.credits
    if not any(row["data"] == "Measured generation" for row in credits):
        credits = [*credits, {"data": "Measured generation", "credit": t("report_own_file"), "licence": None}]
    sections[t("about_credits")] = [*map(t.credit, credits)]
    return sections


def _summary(validation: Validation, t: Language) -> list[str]:
    """Return the report's opening sentences: the area's error in energy, and its mean hourly error."""
    score = validation.scores.filter(subject=REGION, grouping="overall").row(0, named=True)
    estimated_mwh, measured_mwh = validation.series.select(pl.col("estimated_mw", "measured_mw").sum()).row(0)
    energies = {"estimated": t.energy(estimated_mwh), "measured": t.energy(measured_mwh)}
    return [
        t(
            "report_energy",
            hours=t.number(score["hours"]),
            error=t.number(score["energy_error_pct"], 1, True),
            **energies,
        ),
        t("report_hour", mw=t.amount(score["mae_mw"]), share=t.number(score["mae_pct"], 1)),
    ]


def _table(scores: pl.DataFrame, title: str, name: Callable[[Row], str], t: Language) -> pl.DataFrame:
    """Format power `scores` as a table. The first column is headed `title` and holds `name(row)`."""
    return pl.DataFrame(
        {
            title: name(row),
            t("hours"): t.number(row["hours"]),
            f"{t('energy_error')}, %": t.number(row["energy_error_pct"], 1, True),
            f"{t('mae')}, %": t.number(row["mae_pct"], 1),
            "RMSE, %": t.number(row["rmse_pct"], 1),
            f"{t('bias')}, %": t.number(row["bias_pct"], 1, True),
            t("correlation"): t.number(row["r"], 3),
        }
        for row in scores.iter_rows(named=True)
    )


def _stops(stops: pl.DataFrame, t: Language) -> pl.DataFrame:
    """Format each turbine's `stops` and the energy that they cost as a table in the language `t`."""
    return pl.DataFrame(
        {
            t("subject"): row["turbine_id"],
            t("report_stops"): t.number(row["stops"]),
            t("hours"): t.number(row["hours"]),
            f"{t('energy_lost')}, MWh": t.number(row["lost_mwh"], 1),
            f"{t('energy_lost')}, %": t.number(row["lost_pct"], 1),
            t("longest_stop"): t.number(row["longest_hours"]),
            t("longest_stop_from"): t.time(row["longest_from"]) if row["longest_from"] else "",
        }
        for row in stops.iter_rows(named=True)
    )


def _stations(scores: pl.DataFrame, t: Language) -> pl.DataFrame:
    """Format, in the language `t`, the errors of estimating each weather station's wind from the others."""
    return pl.DataFrame(
        {
            t("station"): row["station_id"],
            t("hours"): t.number(row["hours"]),
            f"{t('mae')}, m/s": t.number(row["mae_ms"], 2),
            f"{t('bias')}, m/s": t.number(row["bias_ms"], 2, True),
            t("correlation"): t.number(row["r"], 2),
        }
        for row in scores.iter_rows(named=True)
    )
