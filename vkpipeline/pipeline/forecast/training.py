"""Train a forecast model on a home's station history."""

from datetime import datetime, timedelta
from typing import Any

from vkpipeline.common.progress import log
from vkpipeline.common.times import Window, floor_hour, utc_now
from vkpipeline.models.forecast.model import PERSISTENCE, Model, TooLittleHistory, fit, split
from vkpipeline.models.forecast.series import History
from vkpipeline.pipeline.forecast.history import measured_span, read_history
from vkpipeline.pipeline.forecast.versions import add_version, usable_model
from vkpipeline.pipeline.ingest.observations import refresh_observations
from vkpipeline.warehouse.build import Warehouse
from vkpipeline.warehouse.tables.forecast import FORECAST_MODELS
from vkpipeline.warehouse.write import Written


def load_period(warehouse: Warehouse, until: datetime) -> Window:
    """Fetch the `history_years` up to `until`, or up to the stations' newest hour if that is earlier."""
    measured = measured_span(warehouse)
    end = min(until, measured.end) if measured else until
    length = timedelta(days=round(365.25 * warehouse.settings.forecast.history_years))
    period = Window(end - min(length, end - datetime.min), end)
    for finding in refresh_observations(warehouse, period.start).findings:
        log.warning("%s", finding)
    return period


def train_model(
    warehouse: Warehouse, name: str, period: Window, minutes: float, *, only_if_better: bool = False
) -> dict[str, Any]:
    """Add a version from the loaded history, and return its row of `forecast_models`."""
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


def retrain(warehouse: Warehouse) -> Written:
    """What the schedule does: fetch the history, train, and keep the better of the new and the old model."""
    settings = warehouse.settings.forecast
    if settings.model == PERSISTENCE.name:
        return Written()
    period = load_period(warehouse, floor_hour(utc_now()))
    try:
        train_model(warehouse, settings.model, period, settings.training_minutes, only_if_better=True)
    except TooLittleHistory as error:
        log.warning("No model was trained. %s", error)
        return Written()
    return Written({FORECAST_MODELS.name: 1})


def _history(warehouse: Warehouse, period: Window) -> History:
    measured = measured_span(warehouse)
    if not (measured and measured.overlap(period)):
        known = (
            f"They cover {measured}: choose a period in that." if measured else "Check the home's sources."
        )
        raise TooLittleHistory(f"The stations have no wind from {period}. {known}")
    return read_history(warehouse, measured.overlap(period))


def _is_better(warehouse: Warehouse, model: Model, held_out: History) -> bool:
    """Both are scored on the same cases: all stations, in a span that neither has learnt from."""
    present = usable_model(warehouse, model.name)
    rival = present.model if present else PERSISTENCE
    new_ms, old_ms = (one.held_out().errors(held_out).scores()["mae_ms"] or 0.0 for one in (model, rival))
    verdict = "replaces" if new_ms < old_ms else "does not replace"
    log.info(
        "The new model (MAE %.3f m/s) %s %s (%.3f m/s).",
        new_ms,
        verdict,
        "the present one" if present else rival.name,
        old_ms,
    )
    return new_ms < old_ms
