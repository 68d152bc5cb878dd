"""Score a home's estimates against measured generation, straight from the sources."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import polars as pl

from vkpipeline.errors import InputError
from vkpipeline.home import Home
from vkpipeline.pipeline.generation import span_of
from vkpipeline.pipeline.history import load_history
from vkpipeline.pipeline.inputs import load_chain
from vkpipeline.pipeline.validation_scores import power_scores, station_scores, summed
from vkpipeline.pipeline.validation_series import compare
from vkpipeline.progress import log
from vkpipeline.times import Window
from vkpipeline.warehouse.build import query, touching
from vkpipeline.warehouse.methods import chain_method, fingerprint, fitted_period
from vkpipeline.warehouse.tables.validation import STATION_SCORES, VALIDATION_SCORES, VALIDATION_SERIES
from vkpipeline.warehouse.write import Written, replace


@dataclass(frozen=True)
class Validation:
    """The rows of `validation_scores`, `validation_series` and `station_scores`, and what is behind them."""

    period: Window
    scores: pl.DataFrame
    series: pl.DataFrame
    stations: pl.DataFrame
    method: Mapping[str, Any]
    fitted: list[Window]

    @property
    def overlap_warning(self) -> str | None:
        if not self.scores["overlaps_fit"].any():
            return None
        return (
            f"The scored period, {self.period}, overlaps the one that the calibration was fitted on, "
            f"{' and '.join(map(str, self.fitted))}, so these scores flatter it. "
            "Score a period outside the fit."
        )


def validate(home: Home, measured: pl.DataFrame) -> Validation:
    """Score all hours of `measured`, a result of `load_generation`. Loads the sources; stores no score."""
    span = span_of(measured)
    load_history(home, span.start, span.end)
    chain = load_chain(home)
    with touching(home) as connection:
        method = chain_method(connection, home.settings)
        fitted = [*filter(None, [fitted_period(connection, home.settings)])]
    pairs = compare(home, chain, measured)
    period = span_of(pairs)
    labels = {
        "period_start": pl.lit(period.start),
        "period_end": pl.lit(period.end),
        "method_id": pl.lit(fingerprint(method)),
    }
    validation = Validation(
        period,
        power_scores(pairs, fitted).with_columns(**labels).select(VALIDATION_SCORES.columns),
        summed(pairs),
        station_scores(home, chain, period).with_columns(**labels).select(STATION_SCORES.columns),
        method,
        fitted,
    )
    if validation.overlap_warning:
        log.warning("%s", validation.overlap_warning)
    return validation


def store_validation(home: Home, validation: Validation) -> Written:
    """Replace the previous validation."""
    frames = {
        VALIDATION_SCORES: validation.scores,
        VALIDATION_SERIES: validation.series,
        STATION_SCORES: validation.stations,
    }
    return replace(home, frames, method=validation.method)


def refresh_validation(home: Home) -> Written:
    """Score the last `scored_days` of the table `measured_generation`, and report on them."""
    from vkpipeline.pipeline.validation_report import write_validation_report

    measured = query(
        home,
        "FROM measured_generation WHERE hour > (SELECT max(hour) FROM measured_generation) - ?::INTERVAL",
        [timedelta(days=home.settings.generation.scored_days)],
    )
    if measured.is_empty():
        raise InputError("No measured generation is loaded yet. Materialize `measured_generation` first.")
    validation = validate(home, measured)
    write_validation_report(home, validation, "validation_daily")
    return store_validation(home, validation)
