"""Estimates against measured generation and wind, beside the published method and windpowerlib."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.common import options, scratch_home, show, verdict
from benchmarks.pipeline.peer import peer_power_kw
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.scores import Scores, errors, score
from vkpipeline.models.wind.exposure import Exposure
from vkpipeline.models.wind.weather import Weather
from vkpipeline.pipeline.ingest.generation import load_generation
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import load_chain, load_raw_weather
from vkpipeline.pipeline.validate.calibration import calibrate_to_series, measured_grid_kw
from vkpipeline.settings.home import Home
from vkpipeline.settings.method import MethodSettings
from vkpipeline.warehouse.files.build import Warehouse

PUBLISHED = MethodSettings(preset="published")
CALIBRATED, UNCALIBRATED = "default, calibrated", "default"
# The limit on Germany's RMSE was set in % of a fleet file with this many times the true capacity.
OLD_CAPACITY = 65 / 55.4
Row = dict[str, Any]


def estimates_kw(home: Home, weather: Weather, fitted: bool = True) -> Iterator[tuple[str, np.ndarray]]:
    chain = load_chain(Warehouse(home), calibrated=False)
    if fitted:
        yield CALIBRATED, load_chain(Warehouse(home)).run(weather)
    yield UNCALIBRATED, chain.run(weather)
    yield "published", replace(chain, method=PUBLISHED).run(weather)
    yield "windpowerlib", peer_power_kw(chain, weather)


def row(method: str, found: Scores, target: str = "") -> Row:
    return {
        "method": method,
        "r": f"{found.r:.4f}",
        "RMSE, % of capacity": f"{found.rmse_pct:.2f}",
        "energy, %": f"{found.energy_error_pct:+.1f}",
        "target": target,
    }


def region_scores(
    home: Home, generation: Path, window: Window, fitted: bool = True
) -> Iterator[tuple[str, Scores, float]]:
    """Each method's scores, and its full-load hours in a year of such hours."""
    chain = load_chain(Warehouse(home))
    weather = load_raw_weather(Warehouse(home), chain, window)
    measured_kw = measured_grid_kw(load_generation(home, generation, window), weather, None)[0]
    operating = chain.fleet.operating(weather.hours)
    capacity_kw = chain.fleet.rated_kw @ operating
    for method, power_kw in estimates_kw(home, weather, fitted):
        total_kw = power_kw.sum(axis=0, dtype=float, where=operating)
        yield method, score(total_kw, measured_kw, capacity_kw), 8760 * np.nanmean(total_kw / capacity_kw)


def regional(data: Path) -> None:
    fit, test = Window.parse("2022-06-01", "2023-02-01"), Window.parse("2023-02-01", "2023-06-01")
    weather = {name: data / f"regional/{name}.csv" for name in ("stations", "observations")}
    for fleet, series, least_r, most_rmse in (
        ("germany_dated", "germany", 0.965, 3.7 * OLD_CAPACITY),
        ("zone_50hertz", "50hertz", 0.95, 5.0),
    ):
        generation, rows = data / f"regional/generation_{series}.csv", []
        with scratch_home("2022-06-01", {"turbines": data / f"fleets/{fleet}.csv", **weather}) as home:
            started_s = perf_counter()
            calibrate_to_series(Warehouse(home), load_generation(home, generation, fit))
            fit_s = perf_counter() - started_s
            for method, found, _ in region_scores(home, generation, test):
                targets = {UNCALIBRATED: [verdict("r >= 0.93", found.r >= 0.93)]}
                targets[CALIBRATED] = [
                    verdict(f"r >= {least_r}", found.r >= least_r),
                    verdict(f"RMSE <= {most_rmse:.2f}", found.rmse_pct <= most_rmse),
                ]
                if series == "germany":
                    targets[CALIBRATED].append(verdict("energy within 3", abs(found.energy_error_pct) <= 3))
                rows.append(row(method, found, "; ".join(targets.get(method, []))))
        show(f"Fleet {fleet}: fitted on {fit} in {fit_s:.0f} s, tested on {test}", rows)


def kelmarsh(data: Path) -> None:
    folder, year = data / "kelmarsh", Window.parse("2018-01-01", "2019-01-01")
    fit = Window.parse("2018-01-01", "2018-07-01")
    sources = {"turbines": folder / "turbines.csv", "era5": folder / "era5.csv", "weather": "reanalysis"}
    with scratch_home("2018-01-01", sources) as home:
        calibrate_to_series(Warehouse(home), load_generation(home, folder / "power.csv", fit))
        chain = load_chain(Warehouse(home))
        weather, ids = load_raw_weather(Warehouse(home), chain, year), chain.fleet.turbine_id
        measured_kw = measured_grid_kw(load_generation(home, folder / "power.csv", year), weather, ids)
        estimates = dict(estimates_kw(home, weather))
    later_kw = np.where(weather.hours >= np.datetime64(fit.end), measured_kw, np.nan)
    rated_kw = chain.fleet.rated_kw[:, None]

    def fitted_row(label: str, rows: slice) -> Row:
        found = score(estimates[CALIBRATED][rows], later_kw[rows], rated_kw[rows])
        rmse = verdict("RMSE <= 11.8", found.rmse_pct <= 11.8)
        return row(label, found, f"{rmse}; {verdict('energy within 5', abs(found.energy_error_pct) <= 5)}")

    unfitted = {method: power_kw for method, power_kw in estimates.items() if method != CALIBRATED}
    show(
        f"Kelmarsh, each turbine's hours: fitted on {fit}, tested on the rest of 2018",
        [
            fitted_row(CALIBRATED, slice(None)),
            *(fitted_row(f"of these, {name}", slice(at, at + 1)) for at, name in enumerate(ids)),
            *(row(method, score(power_kw, later_kw, rated_kw)) for method, power_kw in unfitted.items()),
        ],
    )
    scores = {method: score(power_kw, measured_kw, rated_kw) for method, power_kw in unfitted.items()}
    target = {UNCALIBRATED: verdict("energy within 12", abs(scores[UNCALIBRATED].energy_error_pct) <= 12)}
    show("Kelmarsh, all of 2018", [row(name, found, target.get(name, "")) for name, found in scores.items()])


def stations(data: Path) -> None:
    test = Window.parse("2021-06-01", "2021-11-01")
    sources = {"dwd": data / "dwd", "turbines": data / "fleets/schleswig_holstein.csv"}
    with scratch_home("2020-06-01", sources) as home:
        load_history(Warehouse(home))
        chain = load_chain(Warehouse(home))
        # A running home goes on learning each month. Here exposure stays as it was before the test.
        learnt = Warehouse(home).query("FROM station_exposure WHERE valid_from <= ?", [test.start])
        chain = replace(chain, exposure=Exposure.from_frame(learnt, chain.sites))
        weather = load_raw_weather(Warehouse(home), chain, test)
    estimates_ms = {
        "default, given the station's exposure": chain.leave_one_out(weather),
        "default, without it": chain.leave_one_out(weather, own_exposure=False),
        "published: IDW on u and v": replace(chain, method=PUBLISHED).leave_one_out(weather),
    }
    measured_ms = np.where(np.isfinite([*estimates_ms.values()]).all(axis=0), weather.speed_ms, np.nan)
    found = [errors(speed_ms, measured_ms) for speed_ms in estimates_ms.values()]
    gains = [100 * (1 - each.rmse / found[-1].rmse) for each in found]
    targets = [verdict(">= 25 %", gains[0] >= 25), "", ""]
    show(
        f"Stations, each left out in turn: {found[0].count:,} station hours of {test}",
        [
            {
                "method": name,
                "RMSE, m/s": each.rmse,
                "bias, m/s": each.bias,
                "gain, %": gain,
                "target": target,
            }
            for name, each, gain, target in zip(estimates_ms, found, gains, targets, strict=True)
        ],
    )


def _full_load_hours(chain: Chain, power_kw: np.ndarray) -> int:
    return round(8760 * np.nanmean(power_kw.sum(axis=0, dtype=float)) / chain.fleet.rated_kw.sum())


def levels(data: Path) -> None:
    brandenburg = data / "fleets/brandenburg.csv"
    sources = {"turbines": brandenburg, "era5": data / "era5/berlin_2017_old_cds.nc", "weather": "reanalysis"}
    with scratch_home("2017-01-01", sources) as home:
        load_history(Warehouse(home))
        year, series = Window.parse("2017-01-01", "2018-01-01"), data / "regional/generation_50hertz_2017.csv"
        show(
            "Brandenburg's fleet on ERA5 near Berlin, against all of 50Hertz, 2017",
            [
                {"method": method, "r": f"{found.r:.3f}", "full-load hours": round(hours)}
                for method, found, hours in region_scores(home, series, year, fitted=False)
            ],
        )
    rows = []
    for fleet, start, end in (
        ("schleswig_holstein", "2019-01-01", "2020-01-01"),
        ("schleswig_holstein", "2020-11-01", "2021-11-01"),
        ("brandenburg", "2024-01-01", "2025-01-01"),
        ("brandenburg", "2025-01-01", "2026-01-01"),
    ):
        with scratch_home(start, {"dwd": data / "dwd", "turbines": data / f"fleets/{fleet}.csv"}) as home:
            load_history(Warehouse(home))
            chain = load_chain(Warehouse(home))
            estimates = estimates_kw(
                home, load_raw_weather(Warehouse(home), chain, Window.parse(start, end)), False
            )
            hours = {method: _full_load_hours(chain, power_kw) for method, power_kw in estimates}
        rows.append({"fleet": fleet, "year from": start, **hours})
    show("Full-load hours from real stations, with no calibration", rows)


PARTS = {part.__name__: part for part in (regional, kelmarsh, stations, levels)}

if __name__ == "__main__":
    arguments = options(__doc__, list(PARTS)).parse_args()
    for name in arguments.only:
        PARTS[name](arguments.data)
