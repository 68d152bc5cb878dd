"""Estimates with wind aloft, prices, the sea and the site, beside the first release's figures."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import options, scratch_home, show
from vkpipeline.common.times import Window
from vkpipeline.models.calibration import sample_of
from vkpipeline.models.chain import Chain
from vkpipeline.models.estimate_band import error_shape
from vkpipeline.models.scores import score
from vkpipeline.pipeline.ingest.generation import load_generation
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import load_chain, load_raw_weather
from vkpipeline.pipeline.validate.calibration import calibrate_to_series
from vkpipeline.pipeline.validate.error import estimate_spread
from vkpipeline.pipeline.validate.series import compare
from vkpipeline.warehouse.files.build import Warehouse

Row = dict[str, Any]


def changed(chain: Chain, **method: Any) -> Chain:
    return replace(chain, method=chain.method.model_copy(update=method))


def tested(warehouse: Warehouse, chain: Chain, generation: Path, test: Window) -> Row:
    pairs = compare(warehouse, chain, load_generation(warehouse.home, generation, test))
    estimated, measured, capacity = (
        pairs[f"{name}_mw"].to_numpy() for name in ("estimated", "measured", "capacity")
    )
    found, half = (
        score(estimated, measured, capacity),
        estimate_spread(warehouse, len(chain.fleet)) * error_shape(estimated / capacity),
    )
    inside = float(np.mean(np.abs(estimated - measured) <= half * capacity))
    return {
        "r": found.r,
        "RMSE, %": found.rmse_pct,
        "energy, %": found.energy_error_pct,
        "in the band": inside,
    }


def fitted(warehouse: Warehouse, generation: Path, fit: Window, test: Window) -> list[Row]:
    load_history(warehouse)
    rows = [{"method": "uncalibrated", **tested(warehouse, load_chain(warehouse), generation, test)}]
    calibrate_to_series(warehouse, load_generation(warehouse.home, generation, fit))
    return [*rows, {"method": "calibrated", **tested(warehouse, load_chain(warehouse), generation, test)}]


def first_release(r: float, rmse_pct: float) -> Row:
    return {"method": "first release, calibrated", "r": r, "RMSE, %": rmse_pct}


def _stations(data: Path, fleet: str = "germany_dated") -> Row:
    return {
        "turbines": data / f"fleets/{fleet}.csv",
        **{name: data / f"regional/{name}.csv" for name in ("stations", "observations")},
    }


def merged(data: Path) -> None:
    sources = _stations(data) | {"era5": data / "aloft/era5_100m.csv.gz", "weather": "merged"}
    fit, test = Window.parse("2022-06-01", "2022-10-01"), Window.parse("2022-10-01", "2023-01-01")
    with scratch_home("2022-06-01", sources) as home:
        rows = fitted(Warehouse(home), data / "regional/generation_germany.csv", fit, test)
    show(f"Germany, merged: fitted on {fit}, tested on {test}", rows)


def prices(data: Path) -> None:
    fit, test = Window.parse("2022-06-01", "2023-02-01"), Window.parse("2023-02-01", "2023-06-01")
    with scratch_home(
        "2022-06-01", _stations(data), generation={"prices": str(data / "market/prices.csv.gz")}
    ) as home:
        warehouse = Warehouse(home)
        rows = fitted(warehouse, data / "regional/generation_germany.csv", fit, test)
        whole = load_chain(warehouse)
        sample, weight = sample_of(whole.fleet)
        chain = whole.take(sample)
        weather = load_raw_weather(warehouse, chain, Window(fit.start, test.end))
    show(
        f"Germany, stations and prices: fitted on {fit}, tested on {test}",
        rows,
    )

    def yearly_twh(**method: Any) -> float:
        return float(
            np.mean((weight @ np.nan_to_num(changed(chain, **method).run(weather)))[weather.has_wind])
            * 8760
            / 1e9
        )

    orders = pl.read_parquet(data / "market/redispatch.parquet").filter(
        pl.col("direction").str.contains("reduzieren")
    )
    years = orders.select((pl.col("end").max() - pl.col("start").min()).dt.total_days() / 365).item()
    losses = {
        "fed in": yearly_twh(),
        "switched off at negative prices": yearly_twh(price_curtailment=0) - yearly_twh(),
        "refused by the grid": yearly_twh(congestion=0) - yearly_twh(),
        "redispatch of all renewables, 2025-26": float(orders["energy_mwh"].sum()) / 1e6 / years,
    }
    show("Germany's curtailment", [{"energy": name, "TWh a year": value} for name, value in losses.items()])


def offshore(data: Path) -> None:
    sources = {
        "turbines": data / "fleets/offshore.csv",
        "era5": data / "aloft/era5_100m.csv.gz",
        "weather": "reanalysis",
    }
    fit, test = Window.parse("2021-01-01", "2022-01-01"), Window.parse("2022-01-01", "2023-01-01")
    with scratch_home("2021-01-01", sources) as home:
        warehouse, generation = Warehouse(home), data / "aloft/generation_offshore.csv"
        rows, chain = fitted(warehouse, generation, fit, test), load_chain(warehouse)
        storms = Window.parse("2022-02-16", "2022-02-22")
        ramps = [
            {"storm_ramp_ms": ms, **tested(warehouse, changed(chain, storm_ramp_ms=ms), generation, storms)}
            for ms in (0, 6)
        ]
    show(f"Offshore: fitted on {fit}, tested on {test}", [*rows, first_release(0.836, 13.8)])
    show(f"Offshore in the storms of {storms}", ramps)


def municipalities(data: Path) -> None:
    """Each fifth of the districts is scored with the level, and the constants, that suit the others."""
    sources = {
        "turbines": data / "yields/turbines.csv",
        "era5": data / "aloft/era5_100m.csv.gz",
        "weather": "reanalysis",
    }
    with scratch_home("2021-01-01", sources) as home:
        load_history(Warehouse(home))
        chain = load_chain(Warehouse(home))
        weather = load_raw_weather(Warehouse(home), chain, Window.parse("2021-01-01", "2023-01-01")).take(
            slice(None, None, 5)
        )
    turbines = pl.read_csv(
        data / "yields/turbines.csv", schema_overrides={"municipality_key": pl.String}, try_parse_dates=True
    )
    years = pl.read_csv(data / "yields/energy.csv").join(turbines, on="turbine_id")
    years = years.filter(
        pl.col("commissioned").dt.year() < pl.col("year"),
        (pl.col("energy_kwh") / pl.col("rated_kw")).is_between(300, 4500),
    )
    sums = years.group_by("municipality_key").agg(pl.col("rated_kw", "energy_kwh").sum()).sort(pl.first())
    measured = (sums["energy_kwh"] / sums["rated_kw"]).to_numpy()
    area = sums["municipality_key"].str.head(5).rank("dense").to_numpy() % 5

    def full_load_hours(**method: float) -> np.ndarray:
        kwh = 8760 * np.nanmean(changed(chain, **method).run(weather), axis=1)
        own = years.join(pl.DataFrame({"turbine_id": chain.fleet.turbine_id, "kwh": kwh}), on="turbine_id")
        summed = own.group_by("municipality_key").agg(pl.col("kwh").sum()).sort("municipality_key")
        return (summed["kwh"] / sums["rated_kw"]).to_numpy()

    def held_out(candidates: list[np.ndarray]) -> Row:
        estimated = np.zeros(len(measured))
        for fifth in (area == one for one in range(5)):
            levelled = np.array([one * measured[~fifth].sum() / one[~fifth].sum() for one in candidates])
            estimated[fifth] = levelled[np.abs(levelled - measured)[:, ~fifth].sum(axis=1).argmin(), fifth]
        missed = np.abs(estimated - measured)
        return {
            "r": np.corrcoef(estimated, measured)[0, 1],
            "mean error, % of each": 100 * np.mean(missed / measured),
            "% of the mean": 100 * missed.mean() / measured.mean(),
        }

    grid = [
        full_load_hours(ageing=ageing, design_gain=gain)
        for ageing, gain in product((0, 0.004, 0.008), (0, 0.05, 0.1, 0.15, 0.2))
    ]
    methods = {"cross-validated": grid, "default": [full_load_hours()], "no age, no design": grid[:1]}
    methods["a constant"] = [np.ones(len(measured))]
    rows = [{"method": name, **held_out(candidates)} for name, candidates in methods.items()]
    show(f"Full-load hours of {len(sums)} municipalities, level removed. First release: 15.6 %", rows)


PARTS = {part.__name__: part for part in (merged, prices, offshore, municipalities)}

if __name__ == "__main__":
    arguments = options(__doc__, list(PARTS)).parse_args()
    for name in arguments.only:
        PARTS[name](arguments.data)
