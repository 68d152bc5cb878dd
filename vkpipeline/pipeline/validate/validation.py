"""Score a home's estimates against measured generation. The estimates are computed anew from the sources."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from vkpipeline.common.language import Note
from vkpipeline.common.progress import log
from vkpipeline.common.times import Window
from vkpipeline.pipeline.ingest.generation import span_of
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import load_chain
from vkpipeline.pipeline.validate.error import ErrorRow, hourly_errors, store_errors
from vkpipeline.pipeline.validate.scores import power_scores, station_scores, summed, turbine_stops
from vkpipeline.pipeline.validate.series import compare, is_of_this_fleet, size_warning, unknown_ids_note
from vkpipeline.settings.document import Settings
from vkpipeline.warehouse.due.methods import chain_method, fingerprint, fitted_periods
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.validation import (
    STATION_SCORES,
    VALIDATION_NOTES,
    VALIDATION_SCORES,
    VALIDATION_SERIES,
)
from vkpipeline.warehouse.write import Written, replace


@dataclass(frozen=True)
class Validation:
    """The result of scoring the power estimates against measured generation over `period`.

    `scores` has the errors of the fleet and of each turbine, and `series` the fleet's hourly estimated and
    measured power. `stations` has the leave-one-out errors of the stations' wind. `errors` is one row with
    the uncertainty to state for estimates, or None for a short period. `method` holds the model's parameters,
    and `fitted` its calibration period, if any. `of_zone` is true if the scores are of the larger grid zone
    around the user's fleet.
    """

    period: Window
    scores: pl.DataFrame
    series: pl.DataFrame
    stations: pl.DataFrame
    method: Mapping[str, Any]
    fitted: list[Window]
    errors: Sequence[ErrorRow] = ()
    of_zone: bool = False
    # Each measured turbine's stops; see `turbine_stops`.
    stops: pl.DataFrame = field(default_factory=pl.DataFrame)
    # Where the measurements come from, and what makes the scores doubtful.
    origin: Sequence[Note] = ()
    warnings: Sequence[Note] = ()

    @property
    def overlap_warning(self) -> str | None:
        """The warning to show if scored hours were also used to fit the calibration, else None."""
        if not self.scores["overlaps_fit"].any():
            return None
        return (
            f"The scored period, {self.period}, overlaps the one that the calibration was fitted on, "
            f"{' and '.join(map(str, self.fitted))}, so these scores are too optimistic. "
            "Score a period outside the fit."
        )


def validate(
    warehouse: Warehouse,
    measured: pl.DataFrame,
    *,
    zone: bool = False,
    file: Path | None = None,
    asked: Window | None = None,
) -> Validation:
    """Load the sources, and score the power estimates against `measured` generation without storing scores.

    `measured` has hour, turbine_id (null for a region's total) and power_mw. With `zone`, the estimates are
    for the fleet that the configured generation source measures, which may be larger than the user's. `file`
    is where `measured` was read from, if not from that source, and `asked` the period that was to be scored.
    """
    span = span_of(measured)
    load_history(warehouse, span.start, span.end)
    chain = load_chain(warehouse, zone=zone)
    with warehouse.locked_connection() as connection:
        method = chain_method(connection, warehouse.settings)
        fitted = fitted_periods(connection, warehouse.settings)
    pairs = compare(warehouse, chain, measured)
    period, of_zone = span_of(pairs), zone and bool(warehouse.settings.zone_region)
    labels = {
        "period_start": pl.lit(period.start),
        "period_end": pl.lit(period.end),
        "method_id": pl.lit(fingerprint(method)),
    }
    series, total = summed(pairs), len(asked or span)
    warnings = [size_warning(pairs), unknown_ids_note(chain, measured)]
    warnings += [Note("hours_scored", {"count": len(series), "total": total})] * (len(series) < total)
    validation = Validation(
        period,
        power_scores(pairs, fitted).with_columns(**labels).select(VALIDATION_SCORES.columns),
        series,
        station_scores(warehouse, chain, period).with_columns(**labels).select(STATION_SCORES.columns),
        method,
        fitted,
        hourly_errors(warehouse, pairs, fitted, of_zone=of_zone) if is_of_this_fleet(pairs) else [],
        of_zone,
        turbine_stops(pairs),
        _origin(warehouse.settings, file),
        [*filter(None, warnings)],
    )
    if validation.overlap_warning:
        log.warning("%s", validation.overlap_warning)
    return validation


def _origin(settings: Settings, file: Path | None) -> list[Note]:
    """Return the note on where measured generation is from: `file`, or else the source in the settings."""
    if name := file or settings.generation.file:
        return [Note("measured_in_file", {"name": Path(name).name})]
    return [Note("measured_by_smard", {"area": settings.smard_area})] * settings.generation.has_source


def store_validation(warehouse: Warehouse, validation: Validation) -> Written:
    """Store the scores and hourly series that compare estimated with measured power, replacing old ones."""
    frames = {
        VALIDATION_SCORES: validation.scores,
        VALIDATION_SERIES: validation.series,
        STATION_SCORES: validation.stations,
        VALIDATION_NOTES: pl.DataFrame(
            {"kind": kind, "note": note.key, "details": json.dumps(note.values, ensure_ascii=False)}
            for kind, notes in (("origin", validation.origin), ("warning", validation.warnings))
            for note in notes
        ),
    }
    store_errors(warehouse, "validation", validation.errors)
    return replace(warehouse, frames, method=validation.method)
