"""Replay a station model's forecasts over a past period, and score them against the measured wind."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log, track
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.forecast.blend import SCALE_HOURS
from vkpipeline.models.forecast.scores import Errors
from vkpipeline.models.forecast.series import LEADS, LOOKBACK_HOURS
from vkpipeline.pipeline.forecast.corrections import STATIONS, correction_in_use
from vkpipeline.pipeline.forecast.history import measured_span
from vkpipeline.pipeline.forecast.stations import StationInputs
from vkpipeline.pipeline.forecast.versions import Trained, active_model, model_in_use
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.warehouse.files.build import Warehouse

# Hours of issues that are replayed at once, which bounds memory.
PIECE_HOURS = 24 * 7


@dataclass(frozen=True)
class Evaluation:
    """The result of backtesting the weather stations' wind forecasts against the measured wind.

    `errors` holds the errors summed by lead time. `predictions` holds the forecasts as rows of
    `station_forecast` if they were asked for, and is otherwise empty. `is_guided` is true if any forecast
    used a numerical weather model.
    """

    errors: Errors
    predictions: pl.DataFrame
    is_guided: bool


def chosen_model(warehouse: Warehouse, name: str | None, issued: Window) -> Trained:
    """Load the wind forecast model to evaluate: the active version of `name`, or the configured one if None.

    Raises InputError if the named model is not trained. `issued`, the period to evaluate, only supplies the
    date for that message.
    """
    trained = active_model(warehouse, name) if name else model_in_use(warehouse, tell=True)
    if trained is None:
        raise InputError(
            f"The {name} model is not trained. "
            f"Run `vkpipeline train --model {name} --to {issued.start:%Y-%m-%dT%H:%M}`."
        )
    return trained


def load_inputs(warehouse: Warehouse, issued: Window) -> None:
    """Load the fleet and the weather from their sources, to backtest the forecasts issued in `issued`.

    The weather is loaded from two weeks before that period.
    """
    load_history(warehouse, issued.start - min(SCALE_HOURS * HOUR, issued.start - datetime.min))


def evaluate_model(
    warehouse: Warehouse,
    trained: Trained,
    issued: Window,
    every_hours: int,
    *,
    keep: bool = False,
    leads: int = LEADS,
) -> Evaluation:
    """Backtest the model `trained`, which forecasts the weather stations' wind, and return its errors.

    Forecasts are issued at the start of the period `issued` and then `every_hours` apart, and their first
    `leads` hours are compared with measurements. With `keep` the result also holds the forecasts themselves.
    Call `load_inputs` first to download the weather. Raises InputError if nothing can be scored, and warns if
    the model was trained on the period.
    """
    measured, errors, frames, is_guided = measured_span(warehouse), [], [], False
    correction = correction_in_use(warehouse, STATIONS)
    reachable = (
        Window(measured.start, measured.end + LOOKBACK_HOURS * HOUR).overlap(issued) if measured else None
    )
    for piece in track(list(reachable.split(PIECE_HOURS)) if reachable else [], "Forecasting"):
        inputs = StationInputs.read(
            warehouse, trained, correction, piece, leads=max(leads, LEADS), outcomes=True
        )
        issues = inputs.issues[(issued.start - piece.start) // HOUR % every_hours :: every_hours]
        if len(issues):
            forecast, rows = replace(inputs, issues=issues).forecast()
            is_guided |= rows["inputs"].str.contains("weather_model").any()
            sums = Errors.of(forecast, inputs.history, issues).sums[:, :leads]
            errors.append(Errors(np.pad(sums, [(0, 0), (0, leads - sums.shape[1])])))
            frames += [rows.filter(pl.col("hour") < pl.col("issued_at") + leads * HOUR)] if keep else []
    total = Errors(np.sum([part.sums for part in errors], axis=0))
    if not errors or not (total.scores()["cases"] or any(map(len, frames))):
        known = (
            f"The stations' wind covers {measured}: choose a period in that."
            if measured
            else "The stations have no wind: check the home's sources."
        )
        raise InputError(f"No forecast from {issued} can be scored. {known}")
    if issued.start < (until := max(trained.until, correction.until)):
        log.warning(
            "The model was trained on hours up to %s, so scores before that are too optimistic. "
            "For a fair test, train with a --to no later than this --from.",
            f"{until:%Y-%m-%d %H:%M}",
        )
    return Evaluation(total, pl.concat(frames) if frames else pl.DataFrame(), is_guided)


def score_table(errors: Errors) -> pl.DataFrame:
    """Tabulate a wind forecast's scores: one row per lead hour, and a last row "all" for all leads.

    The scores are the speed's MAE and RMSE, the direction error, the errors of persistence and the skill over
    it, and the share of outcomes between P10 and P90.
    """
    rows = [
        {"lead_hours": str(lead or "all"), **errors.scores(lead)}
        for lead in (*range(1, errors.sums.shape[1] + 1), None)
    ]
    return pl.DataFrame(rows).cast({pl.Null: pl.Float64})


def plot_scores(path: Path, title: str, errors: dict[str, Errors]) -> None:
    """Save a plot of wind forecasts' speed error, direction error and P10-P90 coverage by lead to `path`.

    `errors` is keyed by model name. Persistence is drawn beside the models' errors.
    """
    from vkpipeline.common.plots import figure

    tables = {name: score_table(one).head(-1) for name, one in errors.items()}
    leads = range(1, next(iter(errors.values())).sums.shape[1] + 1)
    panels = {
        "mae_ms": "Speed, mean absolute error (m/s)",
        "direction_error_deg": "Direction error (degrees)",
        "coverage": "Share between P10 and P90",
    }
    with figure(path, 11, 3.6, title) as drawing:
        for axes, (column, label) in zip(drawing.subplots(1, 3), panels.items(), strict=True):
            for name, table in tables.items():
                axes.plot(leads, table[column].to_numpy(), marker=".", label=name)
            if column == "coverage":
                axes.axhline(0.8, color="grey", linestyle=":")
            elif "persistence" not in tables:
                axes.plot(
                    leads, table[f"persistence_{column}"].to_numpy(), "--", color="grey", label="persistence"
                )
            axes.set(
                title=label,
                xlabel="Lead (hours)",
                xticks=leads[:: -(-len(leads) // LEADS)],
                xlim=(0.5, len(leads) + 0.5),
            )
            axes.set_ylim(0, 1 if column == "coverage" else None)
            if table[column].is_null().all():
                axes.text(0.5, 0.5, "Not measured", ha="center", transform=axes.transAxes)
        drawing.axes[0].legend()
