"""Train all forecast models on DWD's stations in Schleswig-Holstein, and score them.

Budgets count CPU time on one thread, so that other work on the machine does not change the result.
"""

import tempfile
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import options, scratch_home, verdict
from benchmarks.pipeline.forecast_ridge import Ridge
from vkpipeline.common.report import table_text
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.forecast.model import PERSISTENCE, ForecastModel, fit, split
from vkpipeline.models.forecast.scores import Errors
from vkpipeline.models.forecast.series import LEADS, LOOKBACK_HOURS, Forecast, History
from vkpipeline.models.forecast.storage import load_model, save_model
from vkpipeline.models.forecast.trainer import Deadline, one_thread
from vkpipeline.pipeline.forecast.evaluation import plot_scores, score_table
from vkpipeline.pipeline.forecast.history import read_history
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.settings.forecast import ForecastSettings
from vkpipeline.warehouse.files.build import Warehouse

TRAINING = Window(datetime(2015, 1, 1), datetime(2020, 4, 1))
TEST = Window(TRAINING.end, datetime(2020, 10, 5))
NEARLY_COMPLETE = 0.95
# The BiLSTM's are 20 minutes on 2 cores.
CPU_MINUTES = {
    "default": ForecastSettings.model_fields["training_minutes"].default,
    "bilstm": 40.0,
    "patchtst": 4.0,
}
ISSUES = {"at 00 and 12 UTC": 12, "hourly": 1}

Forecaster = Callable[[History, np.ndarray], Forecast]


def load_stations(data: Path) -> tuple[History, History, np.ndarray]:
    """The training history, and the test history with its issues."""
    sources = {"dwd": data / "dwd", "turbines": data / "fleets/schleswig_holstein.csv"}
    with scratch_home(TEST.start.isoformat(), sources) as home:
        load_history(Warehouse(home), TRAINING.start)
        past = read_history(Warehouse(home), TRAINING)
        test = read_history(
            Warehouse(home), Window(TEST.start - LOOKBACK_HOURS * HOUR, TEST.end + (LEADS - 1) * HOUR)
        )
    issues = LOOKBACK_HOURS + np.arange(len(TEST))
    chosen = np.isfinite(past.speed_ms).mean(axis=0) > NEARLY_COMPLETE
    return past.only(chosen), test.only(chosen), issues


@one_thread()
def trained(name: str, past: History, work: Path) -> tuple[ForecastModel, float]:
    """The model and the CPU minutes that it took."""
    file = work / f"{name}.safetensors"
    if not file.exists():
        print(f"Training {name} for at most {CPU_MINUTES[name]:g} CPU minutes.", flush=True)
        start_s = time.process_time()
        model = fit(name, *split(name, past), Deadline.after(60 * CPU_MINUTES[name], time.process_time))
        save_model(file, model, {"cpu_minutes": (time.process_time() - start_s) / 60})
    model, notes = load_model(file)
    return model, notes["cpu_minutes"]


def errors_of(forecaster: Forecaster, test: History, issues: np.ndarray) -> dict[str, Errors]:
    """All models are scored on the cases that persistence has."""
    silent = np.isnan(PERSISTENCE.forecast(test, issues).speed_ms)
    forecast = Forecast(*(np.where(silent, np.nan, part) for part in forecaster(test, issues)))
    return {
        label: Errors.of(Forecast(*(part[::step] for part in forecast)), test, issues[::step])
        for label, step in ISSUES.items()
    }


def check(label: str, value: float, low: float = -np.inf, high: float = np.inf) -> None:
    target = " and ".join(
        f"{sign} {edge:g}" for sign, edge in ((">=", low), ("<=", high)) if np.isfinite(edge)
    )
    print(f"{label}: {value:.3f}; {verdict(target, low <= value <= high)}")


def report(label: str, errors: dict[str, Errors]) -> None:
    totals = pl.concat(
        score_table(one).tail(1).with_columns(model=pl.lit(name)) for name, one in errors.items()
    )
    totals = totals.select(
        "model",
        "mae_ms",
        "rmse_ms",
        "direction_error_deg",
        "skill",
        coverage=pl.when(pl.col("model") != "ridge").then("coverage"),
    )
    leads = pl.DataFrame({"lead_hours": range(1, LEADS + 1)}).with_columns(
        score_table(one)["mae_ms"].head(LEADS).round(3).alias(name) for name, one in errors.items()
    )
    print(f"\nIssued {label}\n\n{table_text(totals)}\n\nMAE in m/s:\n\n{table_text(leads)}\n")
    of = {row["model"]: row for row in totals.iter_rows(named=True)}

    def gain(name: str, rival: str, score: str = "mae_ms") -> float:
        return 100 * (1 - of[name][score] / of[rival][score])

    check("default, MAE in m/s", of["default"]["mae_ms"], high=0.95)
    check("default, % below bilstm", gain("default", "bilstm"), 10)
    check("default, % below ridge", gain("default", "ridge"), 0)
    check(
        "default, % below persistence at its worst lead",
        100 * min(1 - leads["default"] / leads["persistence"]),
        0,
    )
    check(
        "default, direction error, % below persistence",
        gain("default", "persistence", "direction_error_deg"),
        20,
    )
    for name in ("bilstm", "patchtst"):
        check(f"{name}, % below persistence", gain(name, "persistence"), 20)
    check("default, % between P10 and P90", 100 * of["default"]["coverage"], 77, 83)


def score_stations(data: Path, work: Path, plot: Path | None) -> None:
    past, test, issues = load_stations(data)
    print(f"{len(past.station_id)} stations, trained on {TRAINING}, tested on {TEST}")
    models = {name: trained(name, past, work) for name in CPU_MINUTES}
    for name, (_, minutes) in models.items():
        print(f"{name} was trained for {minutes:.1f} CPU minutes")
    check("default, CPU minutes of training", models["default"][1], high=5)
    forecasters: dict[str, Forecaster] = {name: model.forecast for name, (model, _) in models.items()}
    forecasters |= {"ridge": Ridge(*split("default", past)).forecast, "persistence": PERSISTENCE.forecast}
    errors = {name: errors_of(forecaster, test, issues) for name, forecaster in forecasters.items()}
    for label in ISSUES:
        report(label, {name: by_issues[label] for name, by_issues in errors.items()})
    if plot:
        plot_scores(
            plot,
            f"{len(past.station_id)} DWD stations, issued hourly, {TEST}",
            {name: errors[name]["hourly"] for name in models},
        )


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--work", type=Path, help="keep trained models here, and use them again")
    parser.add_argument("--plot", type=Path, help="draw the stations' scores to this PNG file")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        data, work = arguments.data, (arguments.work or Path(scratch)).resolve()
        score_stations(data, work, arguments.plot)


if __name__ == "__main__":
    main()
