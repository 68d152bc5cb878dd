"""How much the region's simulated power depends on the minute of the hour. Real power does not."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.studies.minutes_speed import START, regional_home
from vkpipeline.common.report import table_text
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.wind.weather import Wind
from vkpipeline.pipeline.estimate.minutes import EARLIER_HOURS, simulate
from vkpipeline.pipeline.inputs import load_chain, load_raw_weather
from vkpipeline.warehouse.files.build import Warehouse

DAYS = 28
EVERY = 4


def region_mw(warehouse: Warehouse, chain: Chain) -> np.ndarray:
    """Hours x minutes."""
    days = []
    for day in Window(START + 24 * HOUR, START + 24 * (DAYS + 1) * HOUR).split(24):
        weather = load_raw_weather(warehouse, chain, Window(day.start - EARLIER_HOURS * HOUR, day.end))
        unstored = Wind(*np.full((2, len(chain.fleet), len(day)), np.nan, np.float32))
        days.append(np.nansum(simulate(chain, weather, unstored, 0).power_kw, axis=0, dtype=float) / 1000)
    return np.vstack(days)


def ripple(power_mw: np.ndarray) -> dict[str, float]:
    """The range of the mean by five minutes of the hour, and the pace of the trend in each third of it."""
    hourly_mw = power_mw.mean(axis=1)
    windy = hourly_mw > np.quantile(hourly_mw, 0.9)
    trend = np.gradient(hourly_mw) / 60
    pace = (np.diff(power_mw).T @ trend) / (trend @ trend)

    def range_pct(hours_mw: np.ndarray) -> float:
        return float(100 * np.ptp(hours_mw.reshape(-1, 12, 5).mean(axis=(0, 2))) / hours_mw.mean())

    return {
        "range, % of the mean": range_pct(power_mw),
        "in the windiest tenth": range_pct(power_mw[windy]),
        "pace, first 20 minutes": pace[:20].mean(),
        "last 20": pace[-20:].mean(),
        "spread in the hour, MW": np.sqrt(power_mw.var(axis=1).mean()),
    }


def run(data: Path) -> None:
    with regional_home(data, data / "fleets/brandenburg.csv") as home:
        warehouse = Warehouse(home)
        chain = load_chain(warehouse)
        chain = chain.take(np.arange(0, len(chain.fleet), EVERY))
        # The preset's name alone turns the remedies off, and leaves the hourly estimate as it is.
        plain = replace(chain, method=chain.method.model_copy(update={"preset": "published"}))
        rows = [
            {"minutes": name, **ripple(region_mw(warehouse, one))}
            for name, one in (("default", chain), ("without remedies", plain))
        ]
    print(f"\nThe sum of {len(chain.fleet):,} of Brandenburg's turbines over {DAYS} days of March 2023")
    print(table_text(pl.DataFrame(rows).with_columns(pl.col(pl.Float64).round(2))))
