"""Estimates tied to meters: Danish turbines' years, reconciled hours, a farm's peaks, and the cost."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import polars as pl

from benchmarks.common import options, scratch_home, show, timed, verdict
from benchmarks.pipeline.accuracy import row
from tests.settlement_files import plant_rows, write_settlement
from vkpipeline.common.geo import cartesian_km
from vkpipeline.common.states import STATES, ZONE_50HERTZ
from vkpipeline.common.times import Window
from vkpipeline.models.meters.levels import from_neighbours
from vkpipeline.models.meters.reconcile import corrected_kw
from vkpipeline.models.scores import score
from vkpipeline.pipeline.estimate.reconcile import AreaMeter
from vkpipeline.pipeline.ingest.generation import load_generation
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import load_chain, load_raw_weather
from vkpipeline.pipeline.meters.expected import MonthlyEnergy
from vkpipeline.pipeline.meters.fit import fit_levels
from vkpipeline.pipeline.meters.loading import load_readings
from vkpipeline.pipeline.step import RunCache
from vkpipeline.pipeline.validate.calibration import calibrate_to_series, measured_grid_kw
from vkpipeline.studies.export.table import local_window
from vkpipeline.warehouse.files.build import Warehouse

ZONE = "Europe/Berlin"


def denmark(data: Path) -> None:
    """Fit on 2016 and 2017, and score the year 2018 of the turbines with a meter of their own."""
    fit, test = local_window("2016-01-01", "2018-01-01", ZONE), local_window("2018-01-01", "2019-01-01", ZONE)
    with scratch_home("2016-01-01", {"dwd": data / "dwd", "turbines": data / "denmark/turbines.csv"}) as home:
        warehouse = Warehouse(home)
        rows = load_readings(warehouse, home.table(str(data / "denmark/meters.csv.gz")))
        load_history(warehouse, fit.start)
        chain = load_chain(warehouse)
        energy, fleet = MonthlyEnergy.compute(warehouse, chain, test), chain.fleet
        in_test = pl.col("period") >= "2018"
        turbines = (
            rows.filter(pl.col("turbine_id").n_unique().over("meter_id") == 1)
            .group_by("turbine_id")
            .agg(months=(pl.col("period") >= "2017").sum(), mwh=pl.col("energy_mwh").filter(in_test).sum())
            .filter(months=24)
        )
        turbines = fleet.turbine_id.to_frame("turbine_id").join(
            turbines, on="turbine_id", how="left", maintain_order="left"
        )
        metered_mwh = turbines["mwh"].to_numpy()
        scored = metered_mwh > 0.05 * 8.76 * fleet.rated_kw

        def errors_pct() -> np.ndarray:
            level = load_chain(warehouse).siting.level
            with np.errstate(divide="ignore"):
                return 100 * np.abs(
                    energy.at_levels(np.ones(len(fleet)) if level is None else level).sum(axis=1)
                    / metered_mwh
                    - 1
                )

        found = {"no meters": errors_pct()[scored]}
        stated = {one["subject"]: one["year_error_pct"] for one in fit_levels(warehouse, rows, fit).errors}
        found["its own meter"] = errors_pct()[scored]
        places_km = cartesian_km(fleet.latitude, fleet.longitude)
        levels = warehouse.query("FROM turbine_levels")
        known = levels["level"].to_numpy()
        borrowed = from_neighbours(
            places_km,
            cartesian_km(levels["latitude"], levels["longitude"]),
            known,
            float(np.median(known)),
            2,
        )
        with np.errstate(divide="ignore"):
            alone = 100 * np.abs(energy.at_levels(borrowed).sum(axis=1) / metered_mwh - 1)[scored]
        found["meters over 2 km away"] = alone
    targets = {
        "its own meter": verdict("<= 5.6", found["its own meter"].mean() <= 5.6),
        "meters over 2 km away": verdict("<= 11.5", alone.mean() <= 11.5)
        + "; "
        + verdict("stated within a quarter", abs(stated["unmetered_turbine"] / alone.mean() - 1) <= 0.25),
    }
    subjects = {"its own meter": "metered_turbine", "meters over 2 km away": "unmetered_turbine"}
    show(
        f"Denmark: the year 2018 of {scored.sum()} turbines, fitted on 2016 and 2017",
        [
            {
                "level from": name,
                "mean error, %": errors.mean(),
                "median, %": np.median(errors),
                "stated, %": stated.get(subjects.get(name, "")),
                "target": targets.get(name, ""),
            }
            for name, errors in found.items()
        ],
    )


def reconciled(data: Path) -> None:
    """Reconcile a home of Germany with Germany's total, and score its 50Hertz states on that zone's meter."""
    test, regional = Window.parse("2023-02-01", "2023-06-01"), data / "regional"
    sources = {"turbines": data / "fleets/germany_dated.csv"} | {
        name: regional / f"{name}.csv" for name in ("stations", "observations")
    }
    generation = {"file": str(regional / "generation_germany.csv"), "reconcile": True}
    with scratch_home("2023-02-01", sources, generation=generation) as home:
        warehouse = Warehouse(home)
        load_history(warehouse)
        shared = RunCache(warehouse)
        states = warehouse.query(
            "SELECT turbine_id FROM turbines WHERE state IN ?", [[STATES[key] for key in ZONE_50HERTZ]]
        )
        zone, meter = shared.chain.only(states["turbine_id"].to_list()), AreaMeter.read(shared, test)
        assert meter
        weather = load_raw_weather(warehouse, zone, test)
        measured_kw = measured_grid_kw(
            load_generation(home, regional / "generation_50hertz.csv", test), weather, None
        )[0]
        power_kw = zone.as_stored(weather)[1]
        powers_kw = {
            "from the weather": power_kw,
            "reconciled": corrected_kw(power_kw, zone.fleet.rated_kw, meter.corrections()[0]),
        }
    capacity_kw = zone.fleet.rated_kw @ ~np.isnan(power_kw)
    found = {
        name: score(np.nansum(kw, axis=0, dtype=float), measured_kw, capacity_kw)
        for name, kw in powers_kw.items()
    }
    target = {"reconciled": verdict("RMSE <= 3.2", found["reconciled"].rmse_pct <= 3.2)}
    show(f"The 50Hertz states, {test}", [row(name, one, target.get(name, "")) for name, one in found.items()])


def peaks(data: Path) -> None:
    """Fit Kelmarsh's turbines on the first half of 2018, and compare the farm's highest hours of the year."""
    folder, year, fit = (
        data / "kelmarsh",
        Window.parse("2018-01-01", "2019-01-01"),
        Window.parse("2018-01-01", "2018-07-01"),
    )
    sources, rows = (
        {"turbines": folder / "turbines.csv", "era5": folder / "era5.csv", "weather": "reanalysis"},
        [],
    )
    for losses in ("power", "speed"):
        with scratch_home("2018-01-01", sources, method={"losses": losses}) as home:
            calibrate_to_series(Warehouse(home), load_generation(home, folder / "power.csv", fit))
            chain = load_chain(Warehouse(home))
            weather = load_raw_weather(Warehouse(home), chain, year)
            measured_kw = measured_grid_kw(
                load_generation(home, folder / "power.csv", year), weather, chain.fleet.turbine_id
            )
        power_kw, rated_kw = chain.run(weather), chain.fleet.rated_kw
        farm_kw = np.array([power_kw.sum(axis=0), measured_kw.sum(axis=0)])
        farm_kw = farm_kw[:, np.isfinite(farm_kw).all(axis=0)]
        figures = [
            farm_kw.max(axis=1),
            *(np.maximum(farm_kw - share * rated_kw.sum(), 0).sum(axis=1) for share in (0.7, 0.9)),
        ]
        peak, above_70, above_90 = (100 * (estimated / measured - 1) for estimated, measured in figures)
        later = score(
            power_kw,
            np.where(weather.hours >= np.datetime64(fit.end), measured_kw, np.nan),
            rated_kw[:, None],
        )
        is_met = abs(peak) <= 2 and abs(above_70) <= 15 and later.rmse_pct <= 11.5
        rows.append(
            {
                "losses": losses,
                "peak, %": peak,
                "energy above 70 %, %": above_70,
                "above 90 %, %": above_90,
                "RMSE of the second half, %": later.rmse_pct,
                "target": verdict("within 2 and 15, RMSE <= 11.5", is_met) * (losses == "speed"),
            }
        )
    show("Kelmarsh in 2018, against the measured", rows)


_LOAD = """
import sys; from pathlib import Path
from vkpipeline.pipeline.meters.loading import load_readings
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse
home = Home(Path(sys.argv[1])); load_readings(Warehouse(home), home.table(sys.argv[2]))
"""


def cost(data: Path) -> None:
    """Load a SYNTHETIC settlement of 50Hertz's size, and fit its turbines on a year of real weather."""
    fleet = pl.read_csv(data / "fleets/zone_50hertz.csv", infer_schema_length=None).with_row_index("number")
    fleet = fleet.with_columns(
        eeg_id="EEG9" + pl.col("number").cast(pl.String).str.zfill(11),
        grid_connection=pl.format("SEL{}", pl.col("number") // 8),
    )
    with TemporaryDirectory() as folder:
        fleet.drop("number").write_csv(turbines := Path(folder, "turbines.csv"))
        rows = [
            line
            for number, kw in fleet.select("eeg_id", "rated_kw").rows()
            for line in plant_rows(number, [140 * kw] * 12)
        ]
        write_settlement(
            file := Path(folder, "50hertz bewegungsdaten 2019.zip"), rows, others=1_400_000 - len(rows)
        )
        with scratch_home("2019-01-01", {"turbines": turbines, "dwd": data / "dwd"}) as home:
            load_history(Warehouse(home))
            loading = timed([sys.executable, "-c", _LOAD, str(home.root), str(file)])
            started_s = perf_counter()
            fit_levels(
                Warehouse(home),
                Warehouse(home).query("FROM meter_readings"),
                local_window("2019-01-01", "2020-01-01", ZONE),
            )
            fit_s = perf_counter() - started_s
    is_cheap = verdict("under 30 s and 1 GB", loading.seconds < 30 and loading.memory_mb < 1000)
    show(
        "Cost",
        [
            {
                "work": "load 1,400,000 rows",
                "s": loading.seconds,
                "MB": loading.memory_mb,
                "target": is_cheap,
            },
            {
                "work": f"fit {len(fleet):,} turbines",
                "s": fit_s,
                "target": verdict("under 120 s", fit_s < 120),
            },
        ],
    )


PARTS = {part.__name__: part for part in (denmark, reconciled, peaks, cost)}

if __name__ == "__main__":
    arguments = options(__doc__, list(PARTS)).parse_args()
    for name in arguments.only:
        PARTS[name](arguments.data)
