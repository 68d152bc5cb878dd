"""Train a forecast model on a home's station history."""

from datetime import datetime, timedelta
from typing import Any

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import EPOCH, Window, floor_hour, utc_now
from vkpipeline.models.forecast.model import PERSISTENCE, ForecastModel, TooLittleHistory, fit, split
from vkpipeline.models.forecast.series import History
from vkpipeline.pipeline.forecast.history import load_market, measured_span, read_history
from vkpipeline.pipeline.forecast.learning import learn_corrections
from vkpipeline.pipeline.forecast.versions import add_version, usable_model
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.ingest.observations import refresh_observations
from vkpipeline.pipeline.ingest.stations import refresh_stations
from vkpipeline.pipeline.step import RunCache
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import publish
from vkpipeline.warehouse.tables.forecast import FORECAST_CORRECTIONS, FORECAST_MODELS
from vkpipeline.warehouse.write import Written

# Time budget for training the corrections. Early stopping ends the training long before.
CORRECTION_SECONDS = 600


def load_period(warehouse: Warehouse, until: datetime) -> Window:
    """Download the observations to train on, and return their period.

    The period is `history_years` long. It ends at `until`, or after the stations' newest loaded hour if that
    is earlier.
    """
    measured = measured_span(warehouse)
    end = min(until, measured.end) if measured else until
    length = timedelta(days=round(365.25 * warehouse.settings.forecast.history_years))
    period = Window(end - min(length, end - datetime.min), end)
    refresh_stations(warehouse, period.start)
    for finding in refresh_observations(warehouse, period.start).findings:
        log.warning("%s", finding)
    return period


def train_model(
    warehouse: Warehouse, name: str, period: Window, minutes: float, *, only_if_better: bool = False
) -> dict[str, Any]:
    """Train the stations' wind forecast model `name` on the observations of `period`, and store it.

    Training takes at most `minutes`. The new version becomes the active one; with `only_if_better`, only if
    it beats the present model on the held-out hours. Returns its row of `forecast_models`.
    """
    history = _history(warehouse, period)
    try:
        training, validation = split(name, history)
    except TooLittleHistory as error:
        raise TooLittleHistory(
            f"{period} has too little history. {error} Choose a longer period, or add observations."
        ) from None
    used = Window(training.time(0).item(), validation.time(len(validation)).item())
    held_out = Window(validation.time(0).item(), used.end)
    log.info(
        "Training %s on %d stations, %s, for at most %g minutes.",
        name,
        len(training.station_id),
        used,
        minutes,
    )
    from vkpipeline.models.forecast.trainer import Deadline

    model = fit(name, training, validation, Deadline.after(60 * minutes))
    facts = {
        "trained_from": used.start,
        "trained_until": used.end,
        "trained_at": utc_now().replace(microsecond=0),
        "validated_from": held_out.start,
        "stations": len(model.station_id),
        **model.held_out().errors(validation).scores(),
    }
    active = not only_if_better or _is_better(warehouse, model, read_history(warehouse, held_out))
    return add_version(warehouse, model, facts, active=active)


def train_home(
    warehouse: Warehouse, name: str, period: Window | None, until: datetime, minutes: float
) -> tuple[dict[str, Any] | None, pl.DataFrame]:
    """Load the sources, train all forecast models and publish the result, for `vkpipeline train`.

    It trains the stations' wind forecast model `name` for at most `minutes`, then the models that adjust wind
    and power forecasts for systematic errors. Without a `period`, it uses the history up to `until`. Returns
    the first model's row of `forecast_models` (None for persistence or without stations) and the others' new
    rows of `forecast_corrections`.
    """
    load_history(warehouse, period.start if period else None)
    load_market(warehouse)
    row = None
    if not warehouse.settings.sources.is_gridded:
        period = period or load_period(warehouse, until)
        row = None if name == PERSISTENCE.name else train_model(warehouse, name, period, minutes)
    elif not warehouse.settings.generation.has_source:
        raise InputError(
            "A home on a weather model learns from measured generation, and has none. "
            f"Set `file` under [generation] in {warehouse.home.settings_file}."
        )
    corrections = learn_corrections(RunCache(warehouse), period or Window(EPOCH, until), CORRECTION_SECONDS)
    if warehouse.settings.sources.is_gridded and corrections.is_empty():
        raise TooLittleHistory(
            "The weather model and the measured generation share too few days. Load a longer period of both."
        )
    publish(warehouse)
    return row, corrections


def retrain(warehouse: Warehouse) -> Written:
    """Download the stations' history and retrain all forecast models, as the scheduled job does.

    They are the stations' wind forecast model, which becomes active only if it beats the present one, and the
    models that adjust forecasts for systematic errors. Too little history is only a warning.
    """
    settings, now, written = warehouse.settings.forecast, floor_hour(utc_now()), Written()
    if settings.model != PERSISTENCE.name and not warehouse.settings.sources.is_gridded:
        try:
            train_model(
                warehouse,
                settings.model,
                load_period(warehouse, now),
                settings.training_minutes,
                only_if_better=True,
            )
            written.rows[FORECAST_MODELS.name] = 1
        except TooLittleHistory as error:
            log.warning("No model was trained. %s", error)
    if learnt := len(learn_corrections(RunCache(warehouse), Window(EPOCH, now), CORRECTION_SECONDS)):
        written.rows[FORECAST_CORRECTIONS.name] = learnt
    return written


def _history(warehouse: Warehouse, period: Window) -> History:
    """Read the observations of `period`. Raises `TooLittleHistory` if the loaded wind lies outside it."""
    measured = measured_span(warehouse)
    if not (measured and measured.overlap(period)):
        known = (
            f"They cover {measured}: choose a period in that." if measured else "Check the home's sources."
        )
        raise TooLittleHistory(f"The stations have no wind from {period}. {known}")
    return read_history(warehouse, measured.overlap(period))


def _is_better(warehouse: Warehouse, model: ForecastModel, held_out: History) -> bool:
    """Return True if the newly trained wind forecast `model` has a lower MAE than the one it would replace.

    That is the active version of the same name, or persistence if none can be loaded. Both are scored on
    `held_out`, station observations that were kept out of training.
    """
    present = usable_model(warehouse, model.name)
    rival = present.model if present else PERSISTENCE
    new_ms, old_ms = (one.held_out().errors(held_out).scores()["mae_ms"] or 0.0 for one in (model, rival))
    verdict = "replaces" if new_ms < old_ms else "does not replace"
    old_name = "the present one" if present else rival.name
    log.info("The new model (MAE %.3f m/s) %s %s (%.3f m/s).", new_ms, verdict, old_name, old_ms)
    return new_ms < old_ms
