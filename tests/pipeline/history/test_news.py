"""What each kind of news changes, and what it leaves alone."""

import random
import shutil
from datetime import date, datetime, timedelta

import polars as pl
import pytest

from benchmarks.pipeline.history_world import World
from tests.homes import (
    START,
    catch_up,
    compute,
    hours,
    let_a_day_pass,
    make_home,
    observation_rows,
    published,
    station_rows,
    turbine_rows,
    write_inputs,
)
from vkpipeline.orchestration.creation import create_home
from vkpipeline.orchestration.status import describe
from vkpipeline.pipeline.gaps import Scope, late_windows
from vkpipeline.pipeline.ingest import departures
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.pipeline.validate.calibration import calibrate_to_total
from vkpipeline.settings.home import Home
from vkpipeline.warehouse import schema
from vkpipeline.warehouse.files import layout
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow

ALL, NOW = hours(0, 72), START + timedelta(hours=72)
TIME, STATION, TURBINE = pl.col("time"), pl.col("station_id"), pl.col("turbine_id")
POWER = "SELECT hour, power_mw FROM region_power ORDER BY hour"
FORECASTS = ("station_forecast", "power_forecast")


def waiting(home):
    load_history(Warehouse(home))
    return late_windows(Warehouse(home), [step for step in hourly_steps(home) if not step.extra], NOW)


def with_speed(speed_ms, hour, stations="A", rows=None):
    there = (hours(hour, 1).start == TIME) & STATION.is_in(list(stations))
    rows = observation_rows() if rows is None else rows
    return rows.with_columns(speed_ms=pl.when(there).then(speed_ms).otherwise("speed_ms"))


@pytest.fixture(scope="module")
def computed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("computed")
    names = {name: f"../{name}.csv" for name in write_inputs(folder)}
    (folder / "home").mkdir()
    compute(make_home(folder, settings={"sources": names}), ALL)
    return folder


@pytest.fixture
def home(computed, tmp_path):
    """A copy with its files, to change."""
    shutil.copytree(computed, tmp_path, symlinks=True, dirs_exist_ok=True)
    return Home(tmp_path / "home")


def test_the_same_change_in_two_rows_is_noticed(home, tmp_path):
    write_inputs(tmp_path, stations=station_rows().with_columns(sensor_height_m=pl.Series([30, 30, 10, 10])))
    assert waiting(home) == [ALL]
    assert Warehouse(home).query("SELECT sum(sensor_height_m) FROM station_periods").item() == 80


def test_news_of_the_fleet_touches_only_the_days_on_which_it_acts(home, tmp_path):
    def with_new_turbine(day):
        new = turbine_rows(1).with_columns(turbine_id=pl.lit("NEW"), commissioned=day)
        write_inputs(tmp_path, pl.concat([turbine_rows(), new], how="diagonal"))

    marts = "FROM hour_log WHERE table_name = 'stg_region_hours' ORDER BY hour"
    before = published(home, marts)
    with_new_turbine(date(2024, 3, 4))
    assert waiting(home) == []
    compute(home)
    assert published(home, marts).equals(before)
    with_new_turbine(date(2024, 3, 3))
    assert waiting(home) == [hours(48, 24)]
    compute(home)
    assert dict(describe(home))["Revised"].startswith("24 hours")


def test_a_new_district_changes_the_marts_and_no_estimate(home, tmp_path):
    write_inputs(tmp_path, turbine_rows().with_columns(district=pl.lit("East")))
    assert waiting(home) == []
    compute(home)
    assert published(home, "SELECT DISTINCT district FROM district_power").item() == "East"


def test_a_row_removed_from_the_users_file_is_removed_from_the_past(home, tmp_path):
    write_inputs(tmp_path, turbine_rows().filter(TURBINE != "T0"))
    catch_up(home, NOW)
    assert published(home, "SELECT count(*), count(DISTINCT turbine_id) FROM turbine_power").row(0) == (
        360,
        5,
    )


def test_a_unit_that_leaves_the_registry_keeps_its_past(tmp_path, monkeypatch, caplog):
    world, home = World(tmp_path, "DWD and registry", random.Random(0)), Home(tmp_path / "home")
    world.now, start = datetime(2024, 3, 1), datetime(2024, 2, 28)
    world.write()
    create_home(home, start.isoformat(), world.settings())
    monkeypatch.setattr(departures, "utc_now", lambda: datetime(2024, 2, 29, 9))
    compute(home, hours(0, 48, start))
    before = published(home, POWER)
    monkeypatch.setattr(departures, "utc_now", lambda: datetime(2024, 3, 7, 9))
    del world.turbines["T2"]
    world.write()
    catch_up(home, world.now)
    ended = published(home, "SELECT turbine_id, decommissioned FROM turbines WHERE left_registry IS NOT NULL")
    assert ended.rows() == [("T2", date(2024, 2, 29))]
    assert published(home, POWER).head(24).equals(before.head(24))
    assert (
        published(home, "SELECT turbines FROM region_power ORDER BY hour")["turbines"].to_list()
        == [5] * 24 + [4] * 24
    )
    assert "such as T2, are no longer in the registry" in caplog.text


def test_an_emptied_value_goes_even_from_the_last_hour(home, tmp_path):
    write_inputs(
        tmp_path,
        observations=with_speed(None, 71, "ABCD").with_columns(
            pl.when(pl.col("speed_ms") >= 0).then("direction_deg")
        ),
    )
    catch_up(home, NOW)
    assert published(home, "SELECT max(hour) FROM region_power").item() == hours(70, 1).start


def test_a_fit_changes_no_stored_hour_until_the_user_applies_it(home, tmp_path):
    before = published(home, POWER)
    calibrate_to_total(Warehouse(home), before["power_mw"].sum() * 0.75e-3, ALL)
    assert published(home, "SELECT count(*) FROM outdated_hours").item() == 72
    write_inputs(tmp_path, observations=with_speed(3.0, 66, rows=with_speed(3.0, 56)))
    catch_up(home, NOW)
    assert (published(home, POWER)["power_mw"] != before["power_mw"]).arg_true().to_list() == [56, 66]
    assert dict(describe(home))["Out of date"].startswith(
        "70 hours are on an older method (changed since: calibration)"
    )
    compute(home, ALL, scope=Scope.OUTDATED)
    assert published(home, "FROM outdated_hours").is_empty()
    assert published(home, POWER)["power_mw"].sum() == pytest.approx(
        0.75 * before["power_mw"].sum(), rel=0.02
    )


def test_a_new_setting_is_counted_at_once(home):
    with home.settings_file.open("a") as file:
        file.write("\n[minutes]\nseed = 1\n")
    assert dict(describe(Home(home.root)))["Out of date"] == "none"
    home.settings_file.write_text(home.settings_file.read_text().replace("# wakes = true", "wakes = false"))
    assert (
        "72 hours are on an older method (changed since: settings)"
        in dict(describe(Home(home.root)))["Out of date"]
    )
    assert waiting(Home(home.root)) == []


def test_another_hash_function_recomputes_nothing_and_forgets_no_news(home, tmp_path, monkeypatch):
    write_inputs(tmp_path, observations=with_speed(3.0, 60))
    assert waiting(home) == [hours(60, 12)]
    hashes = "SELECT content_hash FROM hour_log WHERE table_name = 'turbine_power' ORDER BY hour"
    before, usual = Warehouse(home).query(hashes), schema.Table.hash_sql.fget
    monkeypatch.setattr(
        schema.Table, "hash_sql", property(lambda table: usual(table).replace("hash(hash(", "hash(7, hash("))
    )
    monkeypatch.setattr(layout, "hashing_fingerprint", lambda: "another")
    assert waiting(home) == [hours(60, 12)]
    assert not (Warehouse(home).query(hashes) == before).to_series().any()
    catch_up(home, NOW)
    assert waiting(home) == []


def test_a_new_layout_never_publishes_empty_marts(home):
    with Warehouse(home).writing() as connection:
        connection.execute("UPDATE warehouse_info SET layout = 'older'")
    calibrate_to_total(Warehouse(home), 0.25, ALL)
    assert len(published(home, POWER)) == 72


def test_an_issued_forecast_stays_unless_it_is_forced(home, tmp_path):
    issues = "FROM region_forecast ORDER BY ALL"
    compute(home, hours(60, 2), extras=FORECASTS)
    before = published(home, issues)
    assert before["replayed"].all() and not before["in_training"].any()
    write_inputs(tmp_path, observations=with_speed(9.0, 60, "ABCD"))
    calibrate_to_total(Warehouse(home), 0.25, ALL)
    compute(home, hours(60, 2), extras=FORECASTS)
    assert published(home, issues).equals(before)
    compute(home, hours(60, 2), extras=FORECASTS, scope=Scope.FORCED)
    after = published(home, issues)
    assert after["power_mw"][0] > before["power_mw"][0]
    assert after["in_training"].all()


def test_live_forecasts_are_scored_apart(home, monkeypatch):
    compute(home, hours(50, 3), extras=FORECASTS)
    monkeypatch.setattr(
        "vkpipeline.pipeline.forecast.stations.utc_now", lambda: START + timedelta(hours=54, minutes=35)
    )
    compute(home, hours(53, 1), extras=FORECASTS)
    scores = "SELECT replayed, cases FROM {} WHERE lead_hours = 1".format
    assert published(home, scores("all_forecast_scores")).rows() == [(False, 4), (True, 12)]
    assert published(home, scores("forecast_scores")).rows() == [(False, 4)]


def test_revised_old_minutes_reach_the_region_and_store_no_turbines_rows(home, tmp_path):
    compute(home, hours(2, 2), extras=["minute_wind"])
    let_a_day_pass(home)
    compute(home, hours(70, 2), extras=["minute_wind"])
    assert published(home, "SELECT min(time) FROM minute_wind").item() == hours(70, 1).start
    write_inputs(tmp_path, observations=with_speed(9.0, 2, "ABCD"))
    catch_up(home, NOW + timedelta(days=2))
    logged = "SELECT hour, row_count FROM hour_log WHERE table_name = 'minute_wind' ORDER BY hour"
    assert published(home, logged)["row_count"].to_list() == [0, 0, 360, 360]
    mean_mw = published(home, f"SELECT avg(power_mw) FROM region_minutes WHERE time < '{hours(3, 1).start}'")
    assert mean_mw.item() == pytest.approx(published(home, POWER)["power_mw"][2], abs=0.01)


def test_a_spike_is_flagged_and_counts_as_missing(home, tmp_path):
    gap = make_home(tmp_path / "gap", observations=with_speed(None, 20))
    compute(gap, ALL)
    write_inputs(tmp_path, observations=with_speed(40.0, 20))
    catch_up(home, NOW)
    assert published(home, "SELECT station_id, speed_ms FROM station_wind WHERE spike").rows() == [("A", 40)]
    assert published(home, POWER).equals(published(gap, POWER))


def test_a_bad_hour_fails_alone(tmp_path):
    method = {"screen_stations": False, "shear": "fixed", "shear_exponent": 0.5}
    home = make_home(tmp_path, settings={"method": method}, observations=with_speed(74.0, 3, "ABCD"))
    compute(home, hours(0, 6))
    assert [time.hour for time in published(home, POWER)["hour"]] == [0, 1, 2, 4, 5]
    assert "hub_wind" in dict(describe(home))["Failed hours"]
    assert late_windows(Warehouse(home), hourly_steps(home)[:4], NOW + timedelta(days=90)) == []


def test_silent_neighbours_leave_the_total_whole_and_are_reported(tmp_path):
    latitudes = [52.5 + 0.001 * number for number in range(130)] + [48.0]
    stations = pl.DataFrame({"station_id": range(131), "latitude": latitudes, "longitude": 13.5})
    far = observation_rows(1).head(1).with_columns(station_id=130)
    home = make_home(tmp_path, stations=stations, observations=far)
    load_history(Warehouse(home))
    findings = [
        found.check.name
        for step in hourly_steps(home)[:1]
        for found in step.run(Warehouse(home), hours(0, 1)).findings
    ]
    compute(home, hours(0, 1))
    assert "stations_near" in findings
    assert published(home, "SELECT turbines FROM region_power").item() == 6
