"""The power part of `benchmarks.pipeline.forecast`: the region's forecast against measured generation."""

from datetime import datetime
from pathlib import Path

import polars as pl

from vkpipeline.common.progress import track
from vkpipeline.common.report import table_text
from vkpipeline.common.times import HOUR, Window
from vkpipeline.orchestration.creation import create_home
from vkpipeline.pipeline.forecast import issues as forecasts
from vkpipeline.pipeline.forecast.history import read_issues
from vkpipeline.pipeline.forecast.training import train_model
from vkpipeline.pipeline.forecast.versions import model_in_use, usable_model
from vkpipeline.pipeline.ingest.generation import load_generation
from vkpipeline.pipeline.inputs import load_chain
from vkpipeline.pipeline.validate.calibration import calibrate_to_series
from vkpipeline.pipeline.validate.series import estimate_series
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.build import Warehouse

FITTED = Window(datetime(2022, 6, 1), datetime(2023, 2, 1))
TEST = Window(FITTED.end, datetime(2023, 6, 1))
ZONES = {"50hertz": "zone_50hertz.csv", "germany": "germany.csv"}


def home_in(folder: Path, start: datetime, **sources: Path) -> Home:
    home = Home(folder)
    if not home.settings_file.exists():
        create_home(home, start.isoformat(), {"sources": {name: str(path) for name, path in sources.items()}})
    return home


def region_forecasts(home: Home) -> pl.DataFrame:
    """Rows of `region_forecast`, without storing the hundreds of millions of the turbines."""
    chain, trained, frames = load_chain(Warehouse(home)), model_in_use(Warehouse(home)), []
    history, issues = read_issues(Warehouse(home), TEST)
    rows = forecasts.forecast_rows(trained, trained.model.forecast(history, issues), history, issues)
    rows = forecasts.with_last_weather(Warehouse(home), rows, TEST)
    for piece in track(list(TEST.split(24)), "Forecasting power"):
        issued = rows.filter(pl.col("issued_at").is_between(piece.start, piece.end, closed="left"))
        frames.append(
            forecasts.region_rows(
                *forecasts.power_forecaster(chain, trained.model.arrays["coherence"], issued, piece)
            )
        )
    return pl.concat(frames)


def scores_by_lead(home: Home, generation: Path) -> pl.DataFrame:
    """Errors in % of capacity; shares in %."""
    estimates = estimate_series(
        Warehouse(home), load_chain(Warehouse(home)), Window(TEST.start - HOUR, TEST.end)
    )
    cases = (
        region_forecasts(home)
        .join(load_generation(home, generation, TEST).select("hour", measured="power_mw"), on="hour")
        .join(estimates.select("hour", estimate="estimated_mw"), on="hour")
        .join(estimates.select(issued_at=pl.col("hour") + HOUR, persistence="estimated_mw"), on="issued_at")
        .with_columns(
            forecast="power_mw", lead_hours=(pl.col("hour") - pl.col("issued_at")).dt.total_hours() + 1
        )
    )
    errors = {
        name: 100 * (pl.col(name) - pl.col("measured")) / pl.col("capacity_mw")
        for name in ("forecast", "persistence", "estimate")
    }
    scores = [
        *(error.abs().mean().round(2).alias(f"{name}_mae") for name, error in errors.items()),
        *(error.pow(2).mean().sqrt().round(2).alias(f"{name}_rmse") for name, error in errors.items()),
        *(
            (100 * pl.col(name).is_between("p10_mw", "p90_mw").mean()).round(1).alias(f"{name}_in_band")
            for name in ("estimate", "measured")
        ),
    ]
    by_lead = cases.group_by("lead_hours").agg(scores).sort("lead_hours").cast({"lead_hours": pl.String})
    return pl.concat([by_lead, cases.select(pl.lit("all").alias("lead_hours"), *scores)])


def score_power(data: Path, work: Path) -> None:
    regional = data / "regional"
    for zone, fleet in ZONES.items():
        generation = regional / f"generation_{zone}.csv"
        home = home_in(
            work / zone,
            FITTED.start,
            turbines=data / "fleets" / fleet,
            stations=regional / "stations.csv",
            observations=regional / "observations.csv",
        )
        calibration = calibrate_to_series(Warehouse(home), load_generation(home, generation, FITTED))
        if not usable_model(Warehouse(home), "default"):
            train_model(Warehouse(home), "default", FITTED, home.settings.forecast.training_minutes)
        print(f"\n{zone}: calibrated on {calibration.window}, trained on {FITTED}, issued hourly {TEST}.")
        print("Errors against measured generation in % of capacity. Persistence holds the last estimate.\n")
        print(table_text(scores_by_lead(home, generation)), flush=True)
