"""Learn the two corrections from the home's own archive. Each is used only if it beats its untrained rule."""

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
from vkpipeline.pipeline.forecast.power import AreaForecast
from vkpipeline.pipeline.forecast.replay import pieces, replayed_inputs
from vkpipeline.pipeline.forecast.stations import StationInputs
from vkpipeline.pipeline.step import RunCache
from vkpipeline.warehouse import write
from vkpipeline.warehouse.tables.forecast import FORECAST_CORRECTIONS

LONGEST_HOURS = 2 * 8760
MOST_CASES = 300_000
SAMPLE_TURBINES = 200
# So much better than the rule is more than chance.
LEAST_GAIN = 0.02
# The share of the issues that are also learnt without the measurements, and without the day-ahead.
OUTAGE_SHARE = 0.08

# Cases in one row each, their outcomes, and their issue times.
Lesson = tuple[Cases, np.ndarray, np.ndarray]


def learn_corrections(shared: RunCache, period: Window, seconds: float) -> pl.DataFrame:
    """Learn from the hours of the period alone.

    Returns the new rows of `forecast_corrections`, less the weights.
    """
    settings, rows = shared.warehouse.settings, []
    if settings.sources.weather_model and not settings.sources.is_gridded:
        span = _span(shared, "model_hours", period)
        rows += _learn(shared, STATIONS, span, _station_lessons(shared, span), seconds / 2)
    if settings.generation.has_source:
        span = _span(shared, "measured_generation", period)
        span = _span(shared, "model_hours" if settings.sources.is_gridded else "observations", span)
        rows += _learn(shared, AREA, span, _area_lessons(shared, span), seconds / 2)
    return pl.DataFrame(rows).drop("weights", strict=False)


def _span(shared: RunCache, table: str, period: Window) -> Window:
    sql = f"SELECT min(hour), max(hour) FROM {table} WHERE hour >= ? AND hour < ?"
    first, last = shared.warehouse.query(sql, [period.start, period.end]).row(0)
    return (
        Window(max(first, last - LONGEST_HOURS * HOUR), last + HOUR)
        if first
        else Window(period.end, period.end)
    )


def _learn(
    shared: RunCache, kind: str, span: Window, lessons: Iterable[Lesson], seconds: float
) -> list[dict]:
    from vkpipeline.models.forecast.corrector_training import MIN_DAYS, fit_corrector
    from vkpipeline.models.forecast.trainer import Deadline

    parts = list(lessons) if len(span) >= 24 * MIN_DAYS else []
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


def _lesson(cases: Cases, outcome: np.ndarray, hours: np.ndarray, span: Window) -> Lesson:
    usable = ~np.isnan(cases.rule + outcome) & (hours < np.datetime64(span.end))
    issued_at = np.broadcast_to(hours[..., :1], usable.shape)
    return cases.where(usable), outcome[usable], issued_at[usable]


def _station_lessons(shared: RunCache, span: Window) -> Iterator[Lesson]:
    per_issue = GUIDED_LEADS * len(shared.chain.sites)
    step = thinned(len(span), max(60, MOST_CASES // per_issue)).step
    for piece in pieces(span, step, 10 * per_issue, "Replaying the weather model"):
        inputs = StationInputs.read(shared.warehouse, shared.trained, Correction(), piece, outcomes=True)
        inputs = replace(inputs, issues=inputs.issues[::step])
        if guidance := inputs.parts()[1]:
            hours = inputs.history.time(inputs.issues[:, None, None] + np.arange(inputs.leads))
            yield _lesson(
                guidance.cases, ahead(inputs.history.speed_ms, inputs.issues, inputs.leads), hours, span
            )


def _area_lessons(shared: RunCache, span: Window) -> Iterator[Lesson]:
    leads = GUIDED_LEADS if shared.warehouse.settings.sources.weather_model else LEADS
    step, dice = thinned(len(span), 2 * MOST_CASES // leads).step, np.random.default_rng(0)
    for inputs in replayed_inputs(shared, span, leads, step, SAMPLE_TURBINES):
        area = AreaForecast(inputs, inputs.zone or inputs.chain, SAMPLE_TURBINES)
        series = area.series(inputs.market, banded=False)
        later = inputs.issued_at + np.timedelta64(10, "D")
        outcome = (inputs.market.measured_mw(later, inputs.hours) / area.capacity_mw).clip(0)
        outcome = np.where(outcome <= 1.2, outcome, np.nan)
        yield _lesson(area.cases(series), outcome, inputs.hours, span)
        # Outages are learnt too: measurements that end some hours early, and a missing day-ahead.
        chosen = dice.random((len(later), 1)) < 2 * OUTAGE_SHARE
        late = np.arange(series.measured.shape[1])[::-1] < dice.choice(
            [0, 0, 1, 2, 4, 8, 99, 99], (len(later), 1)
        )
        broken = series._replace(
            measured=np.where(late, np.nan, series.measured),
            day_ahead=np.where(dice.random((len(later), 1)) < 0.4, np.nan, series.day_ahead),
        )
        yield _lesson(area.cases(broken), np.where(chosen, outcome, np.nan), inputs.hours, span)
