"""Time an analyst's questions on a year of Brandenburg, and set Kelmarsh's yield beside its measured year."""

from datetime import datetime
from pathlib import Path

import polars as pl

import vkpipeline as vk
from benchmarks.common import command, options, scratch_home, show, timed, verdict
from vkpipeline.common.times import Window
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import publish

# Berlin's 2024.
YEAR = Window(datetime(2023, 12, 31, 23), datetime(2024, 12, 31, 23))


def kelmarsh(data: Path) -> None:
    folder = data / "kelmarsh"
    p50_mwh = vk.site_yield(folder / "turbines.csv", folder / "era5.csv")["p50_mwh"].sum()
    power = pl.read_csv(folder / "power.csv").group_by("turbine_id").agg(pl.col("power_kw").mean())
    measured_mwh = float(power["power_kw"].sum()) * 8.76
    error = p50_mwh / measured_mwh - 1
    row = {"P50, MWh": p50_mwh, "measured, MWh": measured_mwh, "error, %": 100 * error}
    show("Kelmarsh, 2018", [row | {"target": verdict("within 7 %", abs(error) <= 0.07)}])


def speed(data: Path) -> None:
    sources = {"mastr": data / "mastr/portal_brandenburg_2026-04.csv", "dwd": data / "dwd"}
    prices = {"prices": str(data / "market/prices.csv.gz")}
    with scratch_home("2023-12-31", sources, generation=prices) as home:
        warehouse = Warehouse(home)
        load_history(warehouse)
        for step in hourly_steps(home):
            if not step.extra:
                step.run(warehouse, YEAR)
        publish(warehouse)
        rows = []
        for name, (target_s, arguments) in _questions(home, data).items():
            cost = timed(command(home, *arguments))
            target = target_s and verdict(f"under {target_s} s", cost.seconds < target_s)
            rows.append({"question": name, "seconds": cost.seconds, "MB": cost.memory_mb, "target": target})
        show("Brandenburg, 2024", rows)
        stored_mwh = warehouse.query("SELECT sum(power_kw) / 1000 FROM turbine_power").item()
        sums = {
            "turbine_power": stored_mwh,
            "export": pl.read_excel(home.root / "export.xlsx")["energy_mwh"].sum(),
            "scenario, before": pl.read_csv(home.root / "scenario.csv", infer_schema_length=None)[
                "before_mwh"
            ].sum(),
        }
        show("Energy, MWh", [sums])


def _questions(home: Home, data: Path) -> dict[str, tuple[int | None, list]]:
    """By name: the target in seconds, and the command's arguments."""
    add, remove, site = (home.root / f"{name}.csv" for name in ("add", "remove", "site"))
    listed = pl.read_csv(data / "fleets/brandenburg_2020_with_planned.csv", infer_schema=False)
    approved = listed.filter(status="vor Inbetriebnahme")
    approved.write_csv(add)
    approved.head(1).write_csv(site)
    Warehouse(home).query("SELECT turbine_id FROM turbines WHERE commissioned < '2003-01-01'").write_csv(
        remove
    )
    export = ["export", "--by", "municipality", "--from", "2024-01-01", "--to", "2025-01-01"]
    scenario = ["scenario", "--from", YEAR.start.isoformat(), "--to", YEAR.end.isoformat()]
    site_yield = ["yield", site, "-o", home.root / "yield.csv"]
    return {
        "export by municipality and month": (5, [*export, "-o", home.root / "export.xlsx"]),
        "scenario": (15, [*scenario, "--add", add, "--remove", remove, "-o", home.root / "scenario.csv"]),
        "yield, loading 20 years": (None, site_yield),
        "yield, again": (None, site_yield),
        "wind index": (None, ["wind-index"]),
    }


def main() -> None:
    parts = {"kelmarsh": kelmarsh, "speed": speed}
    chosen = options(__doc__, list(parts)).parse_args()
    for name in chosen.only:
        parts[name](chosen.data)


if __name__ == "__main__":
    main()
