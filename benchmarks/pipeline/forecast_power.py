"""Forecasts with guidance, each beside persistence, the raw guidance and a ridge regression for each lead."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import options, scratch_home, show
from vkpipeline.common.times import HOUR, Window
from vkpipeline.pipeline.forecast.evaluation import evaluate_model, load_inputs
from vkpipeline.pipeline.forecast.power_evaluation import evaluate_power
from vkpipeline.pipeline.forecast.training import train_home
from vkpipeline.pipeline.forecast.versions import model_in_use
from vkpipeline.pipeline.ingest.generation import load_generation
from vkpipeline.pipeline.validate.calibration import calibrate_to_series
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse

LEAD = ((pl.col("hour") - pl.col("issued_at")).dt.total_hours() + 1).alias("lead")


def with_ridge(past: pl.DataFrame, cases: pl.DataFrame) -> pl.DataFrame:
    """Add `ridge`: for each lead a fit of `measured` on the guidance, as far as known, and the last two
    hours.
    """
    guidance = pl.col("guidance")
    features = [guidance.fill_null(0), guidance.is_null().alias("unknown"), pl.lit(1).alias("one")]
    for name in ("persistence", "before", "guided_last"):
        features += [
            pl.col(name).fill_null(0),
            (pl.col(name).fill_null(0) * guidance.is_null()).alias(f"{name} alone"),
        ]
    parts = []
    for (lead,), rows in cases.group_by("lead"):
        learnt = past.filter(lead=lead).drop_nulls(["persistence", "before"])
        known = learnt.select(features).cast(pl.Float64).to_numpy()
        weights = np.linalg.solve(
            known.T @ known + 0.1 * np.eye(known.shape[1]), known.T @ learnt["measured"].to_numpy()
        )
        parts.append(
            rows.with_columns(ridge=(rows.select(features).cast(pl.Float64).to_numpy() @ weights).clip(0))
        )
    return pl.concat(parts)


def with_past(cases: pl.DataFrame) -> pl.DataFrame:
    """Add lead, and the last two measured hours and the last hour's guidance."""
    cases = cases.with_columns(LEAD)
    first = cases.filter(lead=1)
    last = first.select(issued_at=pl.col("hour") + HOUR, persistence="measured", guided_last="guidance")
    before = first.select(issued_at=pl.col("hour") + 2 * HOUR, before="measured")
    return cases.join(last, on="issued_at", how="left").join(before, on="issued_at", how="left")


def scores(cases: pl.DataFrame, *, squared: bool = False) -> dict[str, Any]:
    def error(name: str) -> pl.Expr:
        missed = pl.col(name) - pl.col("measured")
        return (missed.pow(2).mean().sqrt() if squared else missed.abs().mean()).round(3)

    inside = pl.col("measured").is_between("low", "high")
    rivals = {name: error(name) for name in ("forecast", "persistence", "guidance", "ridge")}
    return cases.select(
        **rivals,
        band=inside.mean().round(3),
        band_at_lead_1=inside.filter(pl.col("lead") == 1).mean().round(3),
    ).row(0, named=True)


def power_cases(home: Home, fitted: Window, test: Window, guidance: str) -> pl.DataFrame:
    """Calibrate and train on one period, and forecast the other. Power is in % of capacity."""
    warehouse = Warehouse(home)
    calibrate_to_series(warehouse, load_generation(home, None, fitted))
    print(
        train_home(warehouse, "default", fitted, fitted.end, 1)[1]
        .select("error", "untrained_error")
        .row(0, named=True)
    )
    names = {
        "forecast": "power_mw",
        "low": "p10_mw",
        "high": "p90_mw",
        "measured": "measured_mw",
        "guidance": guidance,
    }
    shares = {name: 100 * pl.col(column) / pl.col("capacity_mw") for name, column in names.items()}
    past, cases = (
        with_past(evaluate_power(warehouse, one, 1, 12)[1].select("issued_at", "hour", **shares))
        for one in (fitted, test)
    )
    return with_ridge(past.filter(pl.col("hour") < fitted.end), cases)


def germany(data: Path) -> None:
    sources = {
        "turbines": data / "fleets/germany_dated.csv",
        **{name: data / f"regional/{name}.csv" for name in ("stations", "observations")},
    }
    files = {
        "file": str(data / "regional/generation_germany.csv"),
        "day_ahead": str(data / "market/day_ahead_onshore.csv"),
    }
    fitted, test = Window.parse("2022-06-01", "2023-02-01"), Window.parse("2023-02-01", "2023-06-01")
    with scratch_home("2022-06-01", sources, generation=files) as home:
        cases = power_cases(home, fitted, test, "day_ahead_mw")
    rows = [{"lead": "all", **scores(cases)}]
    for lead in range(1, 13):
        own = cases.filter(lead=lead)
        rows.append(
            {
                "lead": str(lead),
                **scores(own),
                "forecast where guided": scores(own.drop_nulls("guidance"))["forecast"],
            }
        )
    show(f"Germany, fitted on {fitted}, tested on {test}: MAE, % of capacity. Guidance: the day-ahead", rows)


def gefcom(data: Path) -> None:
    folder, rows = data / "weather-models/gefcom", []
    fitted, test = Window.parse("2012-01-01", "2013-01-01"), Window.parse("2013-01-01", "2013-12-01")
    for farm in range(1, 7):
        sources = {
            "turbines": folder / "turbines.csv",
            "weather": "model",
            "weather_model": folder / f"forecasts_{farm}.csv.gz",
        }
        with scratch_home(
            "2012-01-01", sources, generation={"file": str(folder / f"generation_{farm}.csv.gz")}
        ) as home:
            cases = power_cases(home, fitted, test, "weather_mw")
        rows.append(
            {"farm": str(farm), **scores(cases.filter(pl.col("issued_at").dt.hour() <= 12), squared=True)}
        )
    mean = pl.DataFrame(rows).drop("farm").mean().row(0, named=True)
    show(
        "GEFCom, fitted on 2012, issued at 00-12 UTC in 2013: RMSE, % of capacity",
        [*rows, {"farm": "mean", **mean}],
    )


def rheinstetten(data: Path) -> None:
    folder = data / "weather-models/karlsruhe"
    runs = pl.read_csv(folder / "forecasts.csv", try_parse_dates=True).with_columns(
        pl.col(pl.Datetime).dt.replace_time_zone(None)
    )
    times: list[datetime] = runs["issued_at"].unique().sort().to_list()
    fitted, test = Window(times[0], times[-19]), Window(times[-19], times[-1] + timedelta(days=1))
    sources = {name: folder / f"{name}.csv" for name in ("stations", "observations")}
    # The fleet plays no part; any turbine will do.
    sources |= {"turbines": data / "kelmarsh/turbines.csv", "weather_model": folder / "forecasts.csv"}

    def cases_of(warehouse: Warehouse, window: Window) -> pl.DataFrame:
        rows = evaluate_model(warehouse, model_in_use(warehouse), window, 1, keep=True).predictions
        measured = warehouse.query("SELECT hour, speed_ms AS measured FROM observations")
        model = warehouse.query("SELECT hour, speed_ms AS guidance FROM model_hours")
        rows = rows.select("issued_at", "hour", forecast="speed_ms", low="p10_ms", high="p90_ms")
        return with_past(rows.join(measured, on="hour").join(model, on="hour", how="left"))

    def lines(warehouse: Warehouse, label: str) -> Iterator[dict[str, Any]]:
        cases = with_ridge(
            cases_of(warehouse, fitted).filter(pl.col("hour") < fitted.end), cases_of(warehouse, test)
        )
        yield {
            "blend": label,
            "issued": "with each run",
            **scores(cases.filter(pl.col("issued_at").is_in(times))),
        }
        yield {"blend": label, "issued": "hourly", **scores(cases)}

    with scratch_home("2021-09-08", sources) as home:
        warehouse = Warehouse(home)
        load_inputs(warehouse, fitted)
        rows = list(lines(warehouse, "untrained"))
        print(train_home(warehouse, "default", None, fitted.end, 1)[1].row(0, named=True))
        rows += lines(warehouse, "trained")
    show("Rheinstetten, the last 19 runs, leads 1-12: MAE, m/s", rows)


PARTS = {part.__name__: part for part in (germany, gefcom, rheinstetten)}

if __name__ == "__main__":
    arguments = options(__doc__, list(PARTS)).parse_args()
    for name in arguments.only:
        PARTS[name](arguments.data)
