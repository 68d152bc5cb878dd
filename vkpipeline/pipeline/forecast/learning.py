"""Train the corrections of the stations' wind forecast and the area's power forecast on replayed history.

A correction is used only if it beats the untrained rule, the fixed formula that it corrects.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import polars as pl
from safetensors.numpy import save

from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.calibration import thinned
from vkpipeline.models.forecast.corrector import Cases
from vkpipeline.models.forecast.series import GUIDED_LEADS, LEADS, ahead
from vkpipeline.pipeline.forecast.corrections import AREA, STATIONS, Correction
from vkpipeline.pipeline.forecast.power import AreaForecast, plausible_share
from vkpipeline.pipeline.forecast.replay import pieces, replayed_inputs
from vkpipeline.pipeline.forecast.stations import StationInputs
from vkpipeline.pipeline.step import RunCache
from vkpipeline.warehouse import write
from vkpipeline.warehouse.tables.forecast import FORECAST_CORRECTIONS

# Only the newest two years of the archive are used.
LONGEST_HOURS = 2 * 8760
# Issues are thinned to give about this many training cases for the stations, and twice as many for the area.
MOST_CASES = 300_000
# A larger fleet is represented by a sample of this many turbines.
SAMPLE_TURBINES = 200
# A correction is used only if it lowers the untrained rule's error by over this share. Less may be chance.
LEAST_GAIN = 0.02
# Twice this share of the issues is added again, with random outages of the measurements and the day-ahead.
OUTAGE_SHARE = 0.08

# Training data with one row per case: the cases, their measured outcomes, and their issue times.
Examples = tuple[Cases, np.ndarray, np.ndarray]


def learn_corrections(shared: RunCache, period: Window, seconds: float) -> pl.DataFrame:
    """Train and store the models that adjust forecasts for their systematic errors, on the data of `period`.

    One adjusts the stations' wind, and needs stations and a weather model. The other adjusts the fleet's
    total power, and needs measured generation. Each trains for at most half of `seconds`. Returns one row per
    trained model: its period, its error with and without the adjustment, and whether it is now active.
    """
    settings, rows = shared.warehouse.settings, []
    if settings.sources.weather_model and not settings.sources.is_gridded:
        span = _span(shared, "model_hours", period)
        rows += _learn(shared, STATIONS, span, _station_examples(shared, span), seconds / 2)
    if settings.generation.has_source:
        span = _span(shared, "measured_generation", period)
        span = _span(shared, "model_hours" if settings.sources.is_gridded else "observations", span)
        rows += _learn(shared, AREA, span, _area_examples(shared, span), seconds / 2)
    return pl.DataFrame(rows).drop("weights", strict=False)


def _span(shared: RunCache, table: str, period: Window) -> Window:
    """Return the part of `period` between the first and last hour that the database `table` has in it.

    At most the newest two years are kept. The window is empty if `table` has no rows in `period`. `shared`
    supplies the database.
    """
    sql = f"SELECT min(hour), max(hour) FROM {table} WHERE hour >= ? AND hour < ?"
    first, last = shared.warehouse.query(sql, [period.start, period.end]).row(0)
    if not first:
        return Window(period.end, period.end)
    return Window(max(first, last - LONGEST_HOURS * HOUR), last + HOUR)


def _learn(
    shared: RunCache, kind: str, span: Window, examples: Iterable[Examples], seconds: float
) -> list[dict]:
    """Train and store a model that adjusts the forecasts of `kind`: "stations" (wind) or "area" (power).

    `examples` are past forecasts with their outcomes, from the period `span`. Training takes at most
    `seconds`. The model becomes active if it lowers the error by over 2 %. Returns a list of its one row of
    `forecast_corrections`; with too few days of examples, nothing is stored and the list is empty.
    """
    from vkpipeline.models.forecast.corrector_training import MIN_DAYS, fit_corrector
    from vkpipeline.models.forecast.trainer import Deadline

    parts = list(examples) if len(span) >= 24 * MIN_DAYS else []
    day = np.concatenate([part[2] for part in parts] or [np.array([])]).astype("datetime64[D]")
    if (days := len(np.unique(day))) < MIN_DAYS:
        log.info(
            "The correction for the %s needs %d days of archive, and there are %d.",
            kind,
            MIN_DAYS,
            max(days, len(span) // 24),
        )
        return []
    cases = Cases._make(
        [*map(np.concatenate, zip(*(part[0][:-1] for part in parts), strict=True)), parts[0][0].names]
    )
    fitted = fit_corrector(cases, np.concatenate([part[1] for part in parts]), day, Deadline.after(seconds))
    row = {
        "kind": kind,
        "trained_from": span.start,
        "trained_until": span.end,
        "active": fitted.error < (1 - LEAST_GAIN) * fitted.untrained_error,
        "error": fitted.error,
        "untrained_error": fitted.untrained_error,
        "weights": save({name: np.ascontiguousarray(values) for name, values in fitted.arrays.items()}),
    }
    write.replace(shared.warehouse, {FORECAST_CORRECTIONS: pl.DataFrame([row])}, where={"kind": kind})
    return [row]


def _examples(cases: Cases, outcome: np.ndarray, hours: np.ndarray, span: Window) -> Examples:
    """Select the past forecasts to train on. Returns (forecasts, measured values, issue times), flattened.

    `cases` holds the forecasts and their features, `outcome` the measured values, and `hours` the forecast
    hours, with lead time on the last axis. A forecast is dropped if it or its measured value is NaN, or if
    its hour is at or after the end of the training period `span`.
    """
    usable = ~np.isnan(cases.rule + outcome) & (hours < np.datetime64(span.end))
    issued_at = np.broadcast_to(hours[..., :1], usable.shape)
    return cases.where(usable), outcome[usable], issued_at[usable]


def _station_examples(shared: RunCache, span: Window) -> Iterator[Examples]:
    """Recompute the stations' past wind forecasts from the weather model in `span`, as training data.

    Yields batches of (forecasts with their features, measured speeds, issue times).
    """
    per_issue = GUIDED_LEADS * len(shared.chain.sites)
    step = thinned(len(span), max(60, MOST_CASES // per_issue)).step
    for piece in pieces(span, step, 10 * per_issue, "Replaying the weather model"):
        inputs = StationInputs.read(shared.warehouse, shared.trained, Correction(), piece, outcomes=True)
        inputs = replace(inputs, issues=inputs.issues[::step])
        if guidance := inputs.parts()[1]:
            hours = inputs.history.time(inputs.issues[:, None, None] + np.arange(inputs.leads))
            outcome_ms = ahead(inputs.history.speed_ms, inputs.issues, inputs.leads)
            yield _examples(guidance.cases, outcome_ms, hours, span)


def _area_examples(shared: RunCache, span: Window) -> Iterator[Examples]:
    """Recompute the fleet's past power forecasts in `span`, as training data.

    Yields batches of (forecasts with their features, measured shares of capacity, issue times). Some
    forecasts are repeated with recent measurements or the day-ahead forecast removed, to train for outages.
    """
    leads = GUIDED_LEADS if shared.warehouse.settings.sources.weather_model else LEADS
    step, random = thinned(len(span), 2 * MOST_CASES // leads).step, np.random.default_rng(0)
    for inputs in replayed_inputs(shared, span, leads, step, SAMPLE_TURBINES):
        area = AreaForecast(inputs, inputs.zone or inputs.chain, SAMPLE_TURBINES)
        series = area.series(inputs.market, banded=False)
        # By this time the outcomes of all leads are known.
        later = inputs.issued_at + np.timedelta64(10, "D")
        outcome = plausible_share(inputs.market.measured_mw(later, inputs.hours) / area.capacity_mw)
        yield _examples(area.cases(series), outcome, inputs.hours, span)
        # Train on outages too: measurements that end some hours early, and a missing day-ahead forecast.
        chosen = random.random((len(later), 1)) < 2 * OUTAGE_SHARE
        missing_hours = random.choice([0, 0, 1, 2, 4, 8, 99, 99], (len(later), 1))
        late = np.arange(series.measured.shape[1])[::-1] < missing_hours
        broken = series._replace(
            measured=np.where(late, np.nan, series.measured),
            day_ahead=np.where(random.random((len(later), 1)) < 0.4, np.nan, series.day_ahead),
        )
        yield _examples(area.cases(broken), np.where(chosen, outcome, np.nan), inputs.hours, span)
