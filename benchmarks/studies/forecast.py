"""`forecast`: its quantiles on the GEFCom farms, its quarter hours on 50Hertz, and its speed."""

from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import command, options, scratch_home, show, timed, verdict
from vkpipeline.common.times import Window, floor_hour, utc_now
from vkpipeline.models.forecast.distribution import smooth_steps
from vkpipeline.pipeline.forecast.power_evaluation import evaluate_power
from vkpipeline.pipeline.forecast.power_scores import quantile_scores
from vkpipeline.pipeline.forecast.training import train_home
from vkpipeline.pipeline.ingest.generation import load_generation
from vkpipeline.pipeline.validate.calibration import calibrate_to_series
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.sources.synthetic.weather_model import write_weather_model
from vkpipeline.warehouse.files.build import Warehouse

DECILES = tuple(range(10, 100, 10))
LEAD = (pl.col("hour") - pl.col("issued_at")).dt.total_hours() + 1


def gefcom_cases(data: Path, start: str, split: str, end: str) -> Iterator[pl.DataFrame]:
    """Each farm's leads 1 to 24, issued at 00 UTC from `split` on, after fitting on the time before."""
    folder, fitted = data / "weather-models/gefcom", Window.parse(start, split)
    for farm in range(1, 7):
        sources = {"turbines": folder / "turbines.csv", "weather": "model"}
        sources["weather_model"] = folder / f"forecasts_{farm}.csv.gz"
        with scratch_home(
            start, sources, generation={"file": str(folder / f"generation_{farm}.csv.gz")}
        ) as home:
            warehouse = Warehouse(home)
            calibrate_to_series(warehouse, load_generation(home, None, fitted))
            train_home(warehouse, "default", fitted, fitted.end, 1)
            yield evaluate_power(warehouse, Window.parse(split, end), 24, 24, DECILES)[1]


def quantiles(data: Path) -> None:
    farms = [
        cases.filter(LEAD > 12) for cases in gefcom_cases(data, "2012-01-01", "2013-01-01", "2013-12-01")
    ]
    scores = quantile_scores(pl.concat(farms), DECILES)
    loss = scores.select(pl.mean("pinball_pct")).item() / 100
    worst = np.abs(100 * scores["share_below"].to_numpy() - DECILES).max()
    show("GEFCom farms 1-6, fitted on 2012, issued at 00 UTC in 2013, leads 13-24", scores.to_dicts())
    rows = [
        {
            "figure": "pinball loss, share of capacity",
            "value": f"{loss:.4f}",
            "target": verdict("<= 0.046", loss <= 0.046),
        },
        {
            "figure": "largest miss of a decile's share, points",
            "value": f"{worst:.1f}",
            "target": verdict("<= 4", worst <= 4),
        },
    ]
    show("Over the nine deciles", rows)


def quarter_hours(data: Path) -> None:
    rows = pl.read_parquet(data / "market/generation_by_zone.parquet")
    quarters = rows.upsample("time", every="15m")["50hertz_onshore_mw"].to_numpy().reshape(-1, 4)
    hourly = quarters.mean(axis=1)
    smooth = smooth_steps(hourly[None], np.full((1, len(hourly)), np.inf), 4).reshape(-1, 4)
    lines = []
    for name, power in (("mean absolute", 1), ("root mean square", 2)):
        ours, held = (
            np.nanmean(np.abs(own - quarters) ** power) ** (1 / power) for own in (smooth, hourly[:, None])
        )
        lines.append(
            {
                "error": name,
                "ours, MW": float(ours),
                "holding the hour, MW": float(held),
                "ratio": float(ours / held),
            }
        )
        lines[-1]["target"] = verdict("<= 0.5", ours <= held / 2)
    show(f"50Hertz's onshore quarter hours from the true means of {np.isfinite(hourly).sum():,} hours", lines)


def speed(data: Path) -> None:
    now = floor_hour(utc_now())
    # The turbines' later hours are stored at every fourth issue. The others take longer.
    now -= timedelta(hours=now.hour % 4 == 0)
    start = (now - timedelta(days=1)).replace(hour=0)
    sources = {
        "mastr": data / "mastr/portal_brandenburg_2026-04.csv",
        "dwd": "dwd",
        "weather_model": "model.parquet",
    }
    with scratch_home(f"{start:%Y-%m-%d}", sources, synthetic=True) as home:
        write_dwd(home.path("dwd"), start - timedelta(days=30), now)
        write_weather_model(home.path("model.parquet"), start, now)
        timed(command(home, "backfill", "--from", start.isoformat(), "--to", now.isoformat()))
        file = home.root / "tomorrow.csv"
        words = command(home, "forecast", "--day", "tomorrow", "--by", "farm", "--step", "15", "-o", file)
        costs = sorted((timed(words) for _ in range(5)), key=lambda cost: cost.seconds)
        rows = pl.read_csv(file)
    figures = {"farms": rows["key"].n_unique(), "rows": len(rows), "s, median of 5": costs[2].seconds}
    more = {"MB": costs[2].memory_mb, "target": verdict("< 5", costs[2].seconds < 5)}
    show(
        "Tomorrow's quarter hours for every farm of Brandenburg's export, on synthetic weather",
        [figures | more],
    )


PARTS = {part.__name__: part for part in (quantiles, quarter_hours, speed)}

if __name__ == "__main__":
    arguments = options(__doc__, list(PARTS)).parse_args()
    for name in arguments.only:
        PARTS[name](arguments.data)
