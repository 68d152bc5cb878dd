"""Forecasts with a weather model, measured generation and a day-ahead forecast. All data is synthetic."""

import numpy as np
import polars as pl
import pytest

from tests.homes import START, compute, hours, make_home, observation_rows, published, run, station_rows
from vkpipeline.common.times import HOUR
from vkpipeline.models.forecast.area import recent_widening, spread_over
from vkpipeline.models.forecast.corrector import Corrected
from vkpipeline.orchestration.status import describe
from vkpipeline.pipeline.forecast.history import load_market
from vkpipeline.pipeline.forecast.power_evaluation import evaluate_power
from vkpipeline.pipeline.forecast.power_scores import power_scores
from vkpipeline.pipeline.forecast.training import train_home
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.warehouse.files.build import Warehouse

BOTH = ["station_forecast", "power_forecast"]


def runs(issued_hours, speed, leads=60):
    """`speed` is a function of the hours since START."""
    frames = [
        pl.DataFrame(
            {
                "issued_at": START + issued * HOUR,
                "time": hours(issued, leads).hours(),
                "speed_ms": speed(issued + np.arange(leads, dtype=float)),
                "direction_deg": 250,
            }
        )
        for issued in issued_hours
    ]
    return pl.concat(frames).join(station_rows().drop("sensor_height_m"), how="cross")


def home_with(folder, model, weather="stations", observations=None, **series):
    folder.mkdir(exist_ok=True)
    model.write_csv(folder / "model.csv")
    for name, values in series.items():
        pl.DataFrame({"time": hours(0, len(values)).hours(), "power_mw": values}).write_csv(
            folder / f"{name}.csv"
        )
    settings = {
        "sources": {"weather": weather, "weather_model": str(folder / "model.csv")},
        "generation": {name: str(folder / f"{name}.csv") for name in series},
        "forecast": {"model": "persistence"},
    }
    return make_home(folder, settings=settings, observations=observations)


def issue(home, window):
    load_history(Warehouse(home))
    load_market(Warehouse(home))
    compute(home, window, extras=BOTH)


def steady(speed_ms, count=72):
    return observation_rows(count).with_columns(speed_ms=speed_ms + 0.1 * (pl.int_range(pl.len()) % 2))


def test_the_blend_scales_the_model_and_reaches_50_hours_while_the_views_keep_12(tmp_path):
    home = home_with(
        tmp_path, runs(range(0, 72, 6), lambda hour: 8 + 4.0 * (hour >= 90)), observations=steady(4)
    )
    issue(home, hours(64, 8))
    last = published(
        home, "FROM station_forecast WHERE station_id = 'A' AND issued_at = '2024-03-04' ORDER BY hour"
    )
    assert len(last) == 50
    assert last["speed_ms"][0] == pytest.approx(4, abs=0.3)
    assert 5.8 < last["speed_ms"][30] < 6.8
    assert set(last["inputs"]) == {"stations, weather_model"}
    counts = "SELECT count(DISTINCT hour) FROM {} WHERE kind = 'forecast'"
    views = ("region_outlook", "turbine_outlook", "region_outlook_48", "turbine_outlook_48")
    assert [published(home, counts.format(view)).item() for view in views] == [12, 12, 48, 48]
    assert published(home, "SELECT count(*) FROM power_forecast").item() < 2 * 8 * 12 * 6


@pytest.mark.parametrize("weather", ["stations", "model", "merged"])
@pytest.mark.slow
def test_a_replay_sees_no_later_run_and_no_later_measurement(tmp_path, weather):
    early, found = runs([0, 24], lambda hour: 6 + np.sin(hour / 5)), []
    truth = runs([0], lambda hour: 15 + 0 * hour, 90).with_columns(issued_at=START + 41 * HOUR)
    for name, model, later_mw in (("a", early, 3.0), ("b", pl.concat([early, truth]), 12.0)):
        home = home_with(tmp_path / name, model, weather, file=[3.0] * 40 + [later_mw] * 30)
        issue(home, hours(36, 6))
        found.append(published(home, "FROM region_forecast ORDER BY issued_at, hour"))
    before, after = (
        [rows.filter(holds) for rows in found]
        for holds in (pl.col("issued_at") <= START + 40 * HOUR, pl.col("issued_at") > START + 40 * HOUR)
    )
    assert len(before[0]) and before[0].equals(before[1])
    assert after[1]["weather_mw"].mean() > after[0]["weather_mw"].mean() + 1


def test_the_area_follows_what_is_measured_and_its_turbines_sum_to_it(tmp_path):
    home = home_with(
        tmp_path,
        runs([0, 24], lambda hour: 4 + 0 * hour),
        observations=steady(4),
        file=[9.0] * 36,
        day_ahead=[10.0] * 46,
    )
    issue(home, hours(35, 1))
    rows = published(
        home,
        "SELECT r.*, sum(power_kw) / 1000 AS summed, max(power_kw) AS most FROM region_forecast AS r "
        "JOIN power_forecast USING (issued_at, hour) GROUP BY ALL ORDER BY hour",
    )
    assert rows["power_mw"][0] == pytest.approx(9, abs=0.3) and rows["weather_mw"][0] < 6
    assert rows["summed"].to_list() == pytest.approx(rows["power_mw"].to_list(), abs=1e-3)
    assert rows["most"].max() <= 2300
    assert rows["inputs"][0] == "stations, weather_model, measured, day_ahead"
    assert rows["inputs"][-1] == "stations, weather_model, measured"


def test_a_broken_source_stops_nothing_and_status_says_so(tmp_path):
    home = home_with(tmp_path, runs([0], lambda hour: 5 + 0 * hour))
    (tmp_path / "model.csv").write_text("broken")
    compute(home, hours(30, 1), extras=BOTH)
    assert published(home, "SELECT count(*), any_value(inputs) FROM region_forecast").row(0) == (
        12,
        "stations",
    )
    lines = dict(describe(home))
    assert "late or down: weather_model" in lines["Forecast"] and "model.csv" in lines["Not delivered"]


@pytest.mark.slow
def test_a_farm_on_a_model_alone_learns_and_its_band_holds(tmp_path):
    def speed(hour):
        return 5 + 2 * np.sin(hour / 9) + np.sin(hour / 2.3)

    count = 45 * 24
    noise = np.random.default_rng(0).normal(0, 0.3, count)
    # The wind comes two hours later than the model says.
    measured = np.clip(1.5 * speed(np.arange(count) - 1.5) - 2 + noise, 0, 13)
    home = home_with(tmp_path, runs(range(0, count, 12), speed), "model", file=measured)
    warehouse, test = Warehouse(home), hours(30 * 24, 14 * 24)
    untrained = power_scores(evaluate_power(warehouse, test, 1, 12)[1]).row(-1, named=True)
    assert train_home(warehouse, "default", None, test.start, 1)[1]["active"].to_list() == [True]
    rows, cases = evaluate_power(warehouse, test, 1, 12)
    trained = power_scores(cases).row(-1, named=True)
    assert trained["mae_pct"] < 0.5 * untrained["mae_pct"]
    assert 0.72 < trained["coverage"] < 0.88 and not rows["in_training"].any()
    output = tmp_path / "rows.csv"
    run(
        "evaluate",
        "--power",
        "--from",
        "2024-04-01",
        "--to",
        "2024-04-02",
        "--every",
        12,
        "--predictions",
        output,
        home=home,
    )
    assert pl.read_csv(output).columns == [*published(home, "FROM region_forecast").columns, "p50_mw"]
    assert len(pl.read_csv(output)) == 24


def test_recent_misses_widen_the_band_only_once_they_are_known():
    known_at = np.datetime64("2024-01-01", "us") + np.arange(400) * np.timedelta64(1, "h")
    narrow = Corrected(np.zeros(400), np.ones(400), np.ones(400))
    factors = recent_widening(narrow, np.full(400, 3.0), known_at, known_at[[0, -1]] - np.timedelta64(1, "m"))
    assert factors[0] == 1 and 2.5 < factors[1] <= 3


def test_a_total_is_spread_without_passing_a_rating():
    power_kw, rated_kw = np.array([[0.0, 0], [900, 900], [np.nan, 100]]), np.full(3, 1000.0)
    spread = spread_over(power_kw, rated_kw, np.array([1990.0, 0]))
    assert np.nansum(spread, axis=0) == pytest.approx([1990, 0], abs=0.01)
    assert np.nanmax(spread) <= 1000 and np.isnan(spread[2, 0])


def test_evaluate_does_not_call_the_weather_models_forecast_persistence(tmp_path):
    home = home_with(tmp_path, runs(range(0, 72, 6), lambda hour: 5 + 0 * hour))
    shown = run("evaluate", "--from", "2024-03-02", "--to", "2024-03-02T06:00", home=home).stdout
    assert shown.startswith("Forecast from weather model, issued")
