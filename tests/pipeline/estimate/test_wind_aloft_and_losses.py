from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.chains import make_chain, make_weather
from tests.homes import (
    START,
    catch_up,
    compute,
    hours,
    make_home,
    observation_rows,
    published,
    station_rows,
    turbine_rows,
)
from vkpipeline.common.times import HOUR
from vkpipeline.pipeline.ingest.generation import load_generation
from vkpipeline.pipeline.validate.calibration import calibrate_to_series
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse

HUB = "SELECT hour, avg(speed_ms) AS speed_ms FROM hub_wind GROUP BY hour ORDER BY hour"


def write_era5(file, count):
    nodes = pl.DataFrame({"latitude": [52.25, 52.25, 52.75, 52.75], "longitude": [13.25, 13.75] * 2})
    pl.DataFrame({"valid_time": hours(0, count + 1).hours(), "u100": 14.0, "v100": 0.0}).join(
        nodes, how="cross"
    ).write_csv(file)


def test_merged_weather_falls_back_by_the_hour_and_late_era5_is_a_revision(tmp_path):
    observations = observation_rows(12).filter(pl.col("time") != START + 2 * HOUR)
    write_era5(tmp_path / "era5.csv", 6)
    sources = {"weather": "merged", "era5": str(tmp_path / "era5.csv")}
    merged, fresh = (
        make_home(tmp_path / name, settings={"sources": sources}, observations=observations) for name in "ab"
    )
    stations = make_home(tmp_path / "c", observations=observations)
    for home in (merged, stations):
        compute(home, hours(0, 12))
    both, alone = published(merged, HUB)["speed_ms"], published(stations, HUB)["speed_ms"]
    assert both[2] == pytest.approx(14, rel=0.06)
    assert both[0] == pytest.approx(0.7 * both[2] + 0.3 * alone[0], rel=0.01)
    assert both[7:].to_list() == alone[6:].to_list()

    write_era5(tmp_path / "era5.csv", 12)
    catch_up(merged, START + 12 * HOUR)
    compute(fresh, hours(0, 12))
    assert published(merged, "FROM turbine_power ORDER BY ALL").equals(
        published(fresh, "FROM turbine_power ORDER BY ALL")
    )
    assert published(merged, HUB)["speed_ms"][11] > both[11]


def test_curtailment_is_fitted_and_shown_beside_the_power_with_a_band_that_holds(tmp_path):
    count, dice = 20 * 24, np.random.default_rng(3)
    prices = pl.DataFrame(
        {"time": hours(0, count).hours(), "price_eur_mwh": np.where(np.arange(count) % 7, 50, -100)}
    )
    prices.write_csv(tmp_path / "prices.csv")
    settings = {"generation": {"prices": str(tmp_path / "prices.csv")}, "method": {"price_curtailment": 0.5}}
    truth = make_home(tmp_path / "a", settings=settings, observations=observation_rows(count))
    compute(truth, hours(0, count))
    rows = published(truth, "FROM region_power ORDER BY hour")
    assert (rows["power_mw"] / rows["potential_mw"]).head(2).to_list() == pytest.approx([0.5, 1], abs=1e-3)

    measured = rows.select(time="hour", power_mw=pl.col("power_mw") * dice.normal(1, 0.1, count))
    measured.write_csv(tmp_path / "measured.csv")
    home = make_home(tmp_path / "b", settings=settings | {"method": {}}, observations=observation_rows(count))
    fit = calibrate_to_series(
        Warehouse(home), load_generation(home, tmp_path / "measured.csv", hours(0, count))
    )
    assert fit.parameters.filter(parameter="price_curtailment")["fitted"].item() == pytest.approx(
        0.5, abs=0.08
    )
    compute(Home(home.root), hours(0, count))
    band = published(home, "FROM region_power ORDER BY hour")
    assert 0.75 < measured["power_mw"].is_between(band["p10_mw"], band["p90_mw"]).mean() < 0.87
    assert published(home, "SELECT basis FROM stated_errors WHERE subject = 'area'").item() == "calibration"


def mean_kw(turbines, speed_ms=5.0, stations=None, **method):
    chain = make_chain(turbines, stations, **method)
    return chain.run(make_weather(chain, speed_ms=pl.lit(speed_ms))).mean()


def test_a_storm_ramps_the_power_down():
    ramped, stopped = (mean_kw(turbine_rows(1), 19.0, storm_ramp_ms=ramp_ms) for ramp_ms in (6, 0))
    assert ramped > stopped + 300


def test_age_ground_and_sea_each_act():
    one = turbine_rows(1)
    old = one.with_columns(commissioned=date(1999, 3, 1))
    assert mean_kw(old) / mean_kw(one) == pytest.approx(0.92, abs=1e-3)
    stations = station_rows().with_columns(elevation_m=100.0)
    valley, hill = (
        mean_kw(one.with_columns(elevation_m=height_m), stations=stations) for height_m in (0.0, 300.0)
    )
    assert valley < mean_kw(one, stations=stations) < hill
    assert mean_kw(one.with_columns(offshore=True), preset="published") == mean_kw(one, preset="published")


def test_wakes_reach_further_at_sea():
    pair = turbine_rows(2).with_columns(latitude=52.5, longitude=pl.Series([13.4, 13.48]), hub_height_m=100.0)
    for offshore, is_waked in ((False, False), (True, True)):
        deficits = make_chain(pair.with_columns(offshore=offshore)).wakes.deficits(
            np.array([START], "datetime64[us]")
        )[0]
        assert (deficits.max() > 0) == is_waked
