import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import dagster as dg
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

from tests.homes import compute, hours, let_a_day_pass, make_home, published
from tests.models.forecast.weather import FIRST, frames, history
from vkpipeline.cli import build_app
from vkpipeline.common.errors import InputError
from vkpipeline.models.forecast.power import PowerForecaster
from vkpipeline.models.forecast.storage import load_model
from vkpipeline.orchestration.runner import runner_for
from vkpipeline.orchestration.status import describe
from vkpipeline.pipeline.forecast import training as forecast_training
from vkpipeline.pipeline.forecast.versions import add_version, model_in_use
from vkpipeline.pipeline.gaps import late_windows, unfinished_hours
from vkpipeline.pipeline.inputs import load_chain, load_raw_weather
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.settings.home import HOME_VARIABLE, Home
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.forecast import STATION_FORECAST

pytestmark = pytest.mark.slow

HOURS = 1000
START = FIRST + timedelta(hours=900)
UNTIL = START + timedelta(hours=12)
BOTH = ("station_forecast", "power_forecast")


def window(first, count):
    return hours(first, count, START)


def new_home(folder, made=None, **forecast):
    return make_home(
        folder, START, {"forecast": forecast} if forecast else None, **frames(made or history(HOURS))
    )


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    """The commands and the runner set these for the whole process."""
    monkeypatch.setenv(HOME_VARIABLE, "")
    monkeypatch.setenv("DAGSTER_HOME", "")


def call(home, *arguments):
    environment = {HOME_VARIABLE: str(home.root)}
    done = CliRunner().invoke(build_app(), list(map(str, arguments)), env=environment, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    home = new_home(tmp_path_factory.mktemp("trained"))
    assert "version 1" in call(home, "train", "--until", UNTIL.isoformat())
    compute(home, window(0, 60), extras=BOTH)
    return home


@pytest.fixture
def home(trained, tmp_path):
    """A copy to change."""
    return Home(shutil.copytree(trained.root, tmp_path / "home", symlinks=True))


def test_training_needs_no_backfill_and_ends_at_until(trained):
    row = published(trained, "FROM forecast_models").row(0, named=True)
    assert (row["trained_from"], row["trained_until"], row["active"]) == (FIRST, UNTIL, True)
    assert (
        load_model(trained.model_file("default", 1))[1]["mae_ms"] == row["mae_ms"] < row["persistence_mae_ms"]
    )
    assert dict(describe(trained))["Model"].startswith("default, version 1")


def test_each_hour_issues_twelve_leads_at_its_end(trained):
    for table, places in (("station_forecast", 4), ("power_forecast", 6), ("region_forecast", 1)):
        found = published(
            trained, f"SELECT issued_at, min(hour), max(hour), count(*) FROM {table} GROUP BY 1 ORDER BY 1"
        )
        assert found.rows() == [
            (at, at, at + timedelta(hours=11), 12 * places) for at in window(1, 60).hours()
        ]
    for table in ("station_forecast", "region_forecast"):
        assert published(trained, f"SELECT min(issued_at) FROM {table} WHERE NOT in_training").item() == UNTIL


def test_the_region_sums_the_turbines_and_has_a_narrower_band(trained):
    rows = published(
        trained,
        """SELECT power_mw, sum(power_kw) / 1000 AS summed,
            p90_mw - p10_mw AS own, sum(p90_kw - p10_kw) / 1000 AS added
        FROM region_forecast JOIN power_forecast USING (issued_at, hour)
        GROUP BY issued_at, hour, power_mw, own""",
    )
    np.testing.assert_allclose(rows["power_mw"], rows["summed"], atol=1e-3)
    assert 0 < rows["own"].sum() < 0.99 * rows["added"].sum()


def test_a_perfect_wind_forecast_gives_the_estimate(trained):
    chain = load_chain(Warehouse(trained))
    weather = load_raw_weather(Warehouse(trained), chain, window(0, 12))
    coherence = model_in_use(Warehouse(trained)).model.arrays["coherence"]
    forecaster = PowerForecaster(chain, coherence, weather, [weather.speed_ms] * 2, 12)
    middle, half = forecaster.power_kw.sum(axis=0) / 1000, forecaster.region_half_mw(np.ones(6))
    region = [middle, middle - half, middle + half]
    estimated_mw = published(trained, "SELECT power_mw FROM region_power ORDER BY hour LIMIT 12").to_series()
    np.testing.assert_allclose(region, [estimated_mw] * 3, rtol=0.01, atol=0.01)


def test_a_storm_lowers_the_band(trained):
    chain = load_chain(Warehouse(trained))
    weather = load_raw_weather(Warehouse(trained), chain, window(0, 12))
    weather = replace(weather, speed_ms=np.full_like(weather.speed_ms, 13))
    edges_ms = [weather.speed_ms - 1, weather.speed_ms + 30]
    forecaster = PowerForecaster(chain, np.ones((2, 12)), weather, edges_ms, 12)
    below_kw, above_kw = forecaster.turbine_halves_kw(np.arange(12))
    assert (below_kw > 0.5 * forecaster.power_kw).all()
    assert (above_kw >= 0).all()


def test_outlooks_prefer_estimates_and_scores_follow_the_observations(trained):
    outlook = published(trained, "FROM region_outlook")
    assert outlook["hour"].to_list() == window(48, 24).hours()
    assert outlook["kind"].to_list() == ["estimate"] * 12 + ["forecast"] * 12
    assert published(trained, "SELECT count(*) FROM turbine_outlook").item() == 24 * 6
    scores = published(trained, "FROM forecast_scores")
    assert scores["cases"].to_list() == [4 * (48 - lead) for lead in range(12)]
    assert not scores["in_training"].any()


def test_changing_later_observations_leaves_stored_forecasts_as_they_were(trained, tmp_path):
    changed = history(HOURS)
    changed.speed_ms[930:] *= 2
    changed.direction_deg[930:] = 90
    other = new_home(tmp_path, changed)
    call(other, "train", "--until", UNTIL.isoformat())
    compute(other, window(20, 7), window(27, 10), extras=BOTH)
    for table in (*BOTH, "region_forecast"):
        for last, same in ((30, True), (31, False)):
            sql = f"FROM {table} WHERE {STATION_FORECAST.rows_in(window(20, last - 20))} ORDER BY ALL"
            assert published(other, sql).equals(published(trained, sql)) == same


def test_evaluate_replays_the_stored_forecasts(trained, tmp_path):
    issued, file = window(12, 40), tmp_path / "predictions.csv"
    period = ("--from", issued.start.isoformat(), "--to", issued.end.isoformat())
    text = call(trained, "evaluate", *period, "--every", 12, "--predictions", file)
    stored = published(trained, "FROM station_forecast ORDER BY ALL").filter(
        pl.col("issued_at").is_in(issued.hours()[::12])
    )
    written = pl.read_csv(file, try_parse_dates=True).with_columns(
        pl.col("issued_at", "hour").dt.replace_time_zone(None)
    )
    assert_frame_equal(written, stored, check_dtypes=False)
    pairs = stored.join(Warehouse(trained).query("FROM observations"), on=["hour", "station_id"])
    total = [cell.strip() for cell in text.splitlines()[-1].split("|")]
    assert total[1:3] == ["all", str(4 * 4 * 12)]
    assert float(total[3]) == pytest.approx(
        (pairs["speed_ms"] - pairs["speed_ms_right"]).abs().mean(), abs=0.005
    )
    assert len(list(trained.reports.glob("forecast_default_*.png"))) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train --until 2024-01-10", "too little history"),
        ("train --until 0001-01-01", "no wind from"),
        ("train --from 2024-02-01 --until 2024-01-01", "must be after"),
        ("train --minutes nan", "no time budget"),
        ("evaluate --from 2020-01-01 --to 2020-02-01", "covers 2024-01-01"),
        ("evaluate --from 2024-02-01 --to 2024-02-02 --model bilstm", "train --model bilstm"),
    ],
)
def test_bad_requests_name_the_remedy(trained, arguments, message):
    with pytest.raises(InputError, match=message):
        call(trained, *arguments.split())
    assert len(Warehouse(trained).query("FROM forecast_models")) == 1


def test_a_lost_model_falls_back_to_persistence_and_says_so(home, caplog):
    home.model_file("default", 1).unlink()
    compute(home, window(60, 1), extras=BOTH)
    assert (
        published(home, "SELECT last(model ORDER BY issued_at) FROM region_forecast").item() == "persistence"
    )
    assert "Forecasts use persistence" in caplog.text
    assert dict(describe(home))["Model"].startswith("persistence")


def test_forecasts_bridge_an_outage_and_need_no_direction(tmp_path):
    made = history(HOURS)
    made.direction_deg[:], made.speed_ms[905:] = np.nan, np.nan
    home = new_home(tmp_path, made)
    compute(home, window(0, 20), window(20, 20), window(40, 1), extras=BOTH)
    for table in BOTH:
        issues = published(home, f"SELECT DISTINCT issued_at FROM {table} ORDER BY 1").to_series()
        assert issues.to_list() == window(1, 28).hours()


def test_retraining_keeps_the_better_model(home, monkeypatch):
    good = model_in_use(Warehouse(home)).model
    poor = replace(
        good,
        arrays=good.arrays
        | {name: values + 1 for name, values in good.arrays.items() if "output_bias" in name},
    )
    facts = (
        Warehouse(home)
        .query("SELECT * EXCLUDE (model, version, active) FROM forecast_models")
        .row(0, named=True)
    )
    monkeypatch.setattr(forecast_training, "fit", lambda *_: poor)
    forecast_training.retrain(Warehouse(home))
    assert model_in_use(Warehouse(home)).version == 1
    add_version(Warehouse(home), poor, facts, active=True)
    monkeypatch.setattr(forecast_training, "fit", lambda *_: good)
    forecast_training.retrain(Warehouse(home))
    assert Warehouse(home).query("SELECT active FROM forecast_models ORDER BY version")[
        "active"
    ].to_list() == [
        False,
        False,
        False,
        True,
    ]
    assert not unfinished_hours(
        Warehouse(home), [step for step in hourly_steps(home) if step.name in BOTH], window(0, 60)
    )


def test_only_turbine_forecasts_expire_and_not_right_after_a_backfill(home):
    with home.settings_file.open("a") as file:
        file.write("\n[forecast]\nkeep_days = 1\n")
    home = Home(home.root)
    count = "SELECT count(DISTINCT issued_at) FROM {}".format
    compute(home, window(60, 1), extras=BOTH)
    assert Warehouse(home).query(count("power_forecast")).item() == 61
    let_a_day_pass(home)
    compute(home, window(61, 1), extras=BOTH)
    assert [Warehouse(home).query(count(table)).item() for table in (*BOTH, "region_forecast")] == [
        62,
        24,
        62,
    ]
    assert not late_windows(
        Warehouse(home), [step for step in hourly_steps(home) if step.name in BOTH], window(0, 62).end
    )


def test_a_home_trains_by_itself_through_dagster(tmp_path):
    home = new_home(tmp_path, training_minutes=0.2)
    with runner_for(home) as runner:
        sensor = runner.definitions.resolve_sensor_def("first_training")

        def tick():
            return sensor(dg.build_sensor_context(instance=runner.instance))

        assert isinstance(tick(), dg.SkipReason)
        runner.backfill(window(0, 2), ["power_forecast"])
        assert published(home, "SELECT DISTINCT model FROM station_forecast").item() == "persistence"
        backfill = dg.DagsterRun("any", status=dg.DagsterRunStatus.STARTED, tags={"dagster/backfill": "one"})
        runner.instance.add_run(backfill)
        assert "waits for a backfill" in tick().skip_message
        runner.instance.delete_run(backfill.run_id)
        assert isinstance(tick(), dg.RunRequest)
        job = runner.definitions.resolve_job_def(sensor.job_name)
        assert job.execute_in_process(instance=runner.instance).success
        assert "ready" in tick().skip_message
        assert runner.definitions.resolve_schedule_def("monthly_training").job_name == job.name
    assert published(home, "SELECT active FROM forecast_models").item()


def test_the_default_model_forecasts_without_torch(trained):
    script = f"""
import sys
from pathlib import Path
from vkpipeline.settings.home import Home
from vkpipeline.pipeline.forecast import training as forecast_training
from vkpipeline.pipeline.forecast import issues as forecasts
from vkpipeline.common.times import Window
from vkpipeline.pipeline.step import RunCache
from vkpipeline.warehouse.files.build import Warehouse
home, window = Home(Path(sys.argv[1])), Window.parse("{START}", "{UNTIL}")
step = forecasts.STATION_STEP
(rows,) = step.compute(*step.read(RunCache(Warehouse(home)), window)).values()
print(rows["model"][0], "torch" in sys.modules)
"""
    assert (
        subprocess.check_output([sys.executable, "-c", script, trained.root], text=True) == "default False\n"
    )


def test_a_reanalysis_home_has_no_forecasts(home):
    home.settings_file.write_text(f'start = "{START}"\n[sources]\nweather = "reanalysis"\n')
    assert not {step.name for step in hourly_steps(Home(home.root))} & set(BOTH)
    with pytest.raises(InputError, match="need stations"):
        call(home, "train")
