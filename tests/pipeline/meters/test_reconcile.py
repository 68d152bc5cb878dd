"""Hours that are corrected with the area's measured generation, and what each label then says."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from tests.homes import START, catch_up, compute, hours, make_home, observation_rows, published, run
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import HOUR
from vkpipeline.models.meters.stops import stop_numbers
from vkpipeline.models.wind.breaks import find_breaks
from vkpipeline.pipeline.gaps import late_windows
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse

DAYS = hours(0, 48)
MEASURED_MW = 7 + 6.5 * np.sin(np.arange(48) / 5)


def measure(folder, power_mw):
    folder.mkdir(exist_ok=True)
    pl.DataFrame({"time": hours(0, len(power_mw)).hours(), "power_mw": power_mw}).write_csv(
        folder / "area.csv"
    )
    return folder / "area.csv"


def home_with(folder, power_mw, reconcile=True, **frames):
    generation = {"file": str(measure(folder, power_mw)), "reconcile": reconcile}
    return make_home(folder, settings={"generation": generation, "method": {"losses": "speed"}}, **frames)


def test_hours_and_minutes_sum_to_the_meter_and_the_last_error_fades(tmp_path):
    home = home_with(tmp_path, MEASURED_MW[:30])
    compute(home, DAYS, extras=["minute_wind"])
    rows = published(home, "FROM region_power ORDER BY hour")
    assert rows["power_mw"].to_list()[:30] == pytest.approx(MEASURED_MW[:30], abs=0.001)
    assert rows["reconciled"].to_list() == [True] * 30 + [False] * 18
    assert (rows["p90_mw"] == rows["p10_mw"]).to_list() == rows["reconciled"].to_list()
    assert (rows["power_mw"] != rows["weather_mw"]).to_list()[30:] == [True] * 11 + [False] * 7
    assert rows["curtailed_mw"].sum() == 0
    assert published(home, "SELECT max(power_kw) FROM turbine_power").item() <= 2300
    minutes = published(
        home, "SELECT avg(power_mw) FROM region_minutes GROUP BY date_trunc('hour', time) ORDER BY min(time)"
    )
    assert minutes.to_series().to_list() == pytest.approx(rows["power_mw"].to_list(), abs=0.002)


def test_a_late_or_revised_measurement_is_news_for_its_own_hours_alone(tmp_path):
    home, revised = (
        home_with(tmp_path / "lived", MEASURED_MW[:30]),
        np.r_[MEASURED_MW[:29], 3, MEASURED_MW[30:33]],
    )
    compute(home, DAYS)
    measure(tmp_path / "lived", revised)
    compute(home)
    (due,) = late_windows(Warehouse(home), [step for step in hourly_steps(home) if not step.extra], DAYS.end)
    assert (due.start, due.end) == (START + 29 * HOUR, START + 44 * HOUR)
    catch_up(home, DAYS.end)
    compute(fresh := home_with(tmp_path / "fresh", revised), DAYS)
    for table in ("turbine_power", "region_power"):
        assert published(home, f"FROM {table} ORDER BY ALL").equals(
            published(fresh, f"FROM {table} ORDER BY ALL")
        )


@pytest.mark.slow
def test_turning_it_on_changes_no_hour_and_no_score_sees_its_own_measurement(tmp_path):
    home, scores = home_with(tmp_path, MEASURED_MW, reconcile=False), []
    compute(home, DAYS)
    for _ in range(2):
        run("validate", "--from", "2024-03-01", "--to", "2024-03-03", home=home)
        scores.append(published(home, "FROM validation_scores ORDER BY ALL"))
        home.settings_file.write_text(
            home.settings_file.read_text().replace("reconcile = false", "reconcile = true")
        )
        compute(home := Home(home.root))
        assert not late_windows(
            Warehouse(home), [step for step in hourly_steps(home) if not step.extra], DAYS.end
        )
        compute(home, DAYS)
        assert published(home, "SELECT bool_and(reconciled) FROM region_power").item()
    assert scores[0].equals(scores[1]) and scores[0]["rmse_pct"].max() > 10


def test_another_areas_series_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"reaches 135\.0 MW, and the turbines have 13\.8"):
        home_with(tmp_path, 10 * MEASURED_MW)
    home = home_with(tmp_path, MEASURED_MW)
    measure(tmp_path, 10 * MEASURED_MW)
    compute(home, DAYS)
    assert published(home, "SELECT count(*), count_if(reconciled) FROM region_power").row(0) == (48, 0)
    assert "cannot be reconciled" in run("status", home=home).stdout


def test_turbines_reach_their_rating_and_the_losses_cost_about_as_much(tmp_path):
    stormy = observation_rows().with_columns(pl.col("speed_ms") * 1.5)
    found = {}
    for losses in ("power", "speed"):
        compute(
            home := make_home(
                tmp_path / losses, settings={"method": {"losses": losses}}, observations=stormy
            ),
            DAYS,
        )
        found[losses] = published(home, "SELECT max(power_kw) / 2300, sum(power_kw) FROM turbine_power").row(
            0
        )
    assert found["power"][0] < 0.91 and 0.98 < found["speed"][0] <= 1
    assert found["speed"][1] == pytest.approx(found["power"][1], rel=0.08)


@pytest.mark.slow
def test_errors_belong_to_the_method_and_the_turbines_that_they_were_measured_on(tmp_path):
    home, month = make_home(tmp_path, observations=observation_rows(20 * 24)), hours(0, 20 * 24)
    compute(home, month)
    span, before = ["--from", "2024-03-01", "--to", "2024-03-21"], published(home, "FROM region_power")

    def stated():
        return {subject: basis for subject, _, basis, *_ in published(home, "FROM stated_errors").rows()}

    one = published(
        home, "SELECT hour AS time, turbine_id, power_kw FROM turbine_power WHERE turbine_id = 'T0'"
    )
    is_stopped = pl.col("time").is_between(START + timedelta(days=5), START + timedelta(days=9), "left")
    one.with_columns(pl.col("power_kw") * ~is_stopped).write_csv(tmp_path / "one.csv")
    shown = run("validate", "--generation", tmp_path / "one.csv", *span, home=home).stdout
    assert stated() == dict.fromkeys(("area", "district", "turbine"), "published") | {
        "metered_turbine": "validation"
    }
    assert "| T0         | 1     | 96 " in shown

    run("validate", "--generation", measure(tmp_path, before["power_mw"] / 5), *span, home=home)
    assert set(stated().values()) == {"published"}

    run("calibrate", "--generation", measure(tmp_path, before["power_mw"] * 0.8), *span, home=home)
    assert published(home, "FROM region_power").equals(before) and stated()["area"] == "published"
    run("export", *span, "-o", tmp_path / "out.parquet", home=home)
    about = pl.read_parquet_metadata(tmp_path / "out.parquet")
    assert "not calibrated" in about["Calibration"] and "unknown" in about["Curtailment"]
    assert pl.read_parquet(tmp_path / "out.parquet")["curtailed_mwh"].to_list() == [None]
    compute(home, month)
    assert stated()["area"] == "calibration"
    assert set(published(home, "FROM region_power")["band_basis"]) == {"calibration"}

    run("calibrate", "--generation", tmp_path / "one.csv", *span, home=home)
    compute(home, month)
    fitted_kw = published(home, "SELECT sum(power_kw) FROM turbine_power WHERE turbine_id = 'T0'").item()
    assert fitted_kw == pytest.approx(one["power_kw"].sum(), rel=0.02)


def test_a_calm_is_no_stop():
    measured = np.array([[0, 0, 0.5, 0, 0, 0.4], [0, 0, 0.5, 0.3, 0.4, 0.4]])
    assert (stop_numbers(measured, np.full((2, 6), 0.1)) > 0).tolist() == [[0, 0, 0, 1, 1, 0], [0] * 6]


@pytest.mark.parametrize(("stations", "evidence"), [(5, "neighbours"), (1, "its own record")])
def test_a_step_in_a_record_is_found_and_a_windy_year_is_not(stations, evidence):
    random, apart_km = np.random.default_rng(5), np.abs(np.subtract.outer(range(stations), range(stations)))
    climate = 4 * (1 + 0.2 * np.cos(np.arange(240) * np.pi / 6)) * random.normal(1, 0.08, 240)
    climate[200:212] *= 1.08
    mean_ms = climate * random.normal(1, 0.02, (stations, 240))
    assert find_breaks(mean_ms, apart_km, set()) == []
    mean_ms[0, :100] *= 1.15
    (found,) = find_breaks(mean_ms, apart_km, set())
    assert (found.station, found.evidence) == (0, evidence) and abs(found.month - 100) <= 6
    assert found.factor == pytest.approx(1 / 1.15, abs=0.03)
