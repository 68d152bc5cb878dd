from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from windpowerlib import ModelChain, WindTurbine

from tests.homes import START, compute, hours, make_home, observation_rows, published, turbine_rows
from vkpipeline.pipeline.gaps import late_windows, unfinished_hours
from vkpipeline.pipeline.ingest.observations import refresh_observations
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.warehouse.files.build import Warehouse

TABLES = ("station_wind", "turbine_wind", "hub_wind", "turbine_power", "region_power", "turbine_daily")


def estimate_steps(home):
    return [step for step in hourly_steps(home) if not step.extra]


def test_rerunning_a_window_changes_nothing(tmp_path):
    home = make_home(tmp_path)
    compute(home, hours(0, 24))
    snapshot, before = home.published.resolve(), home.published.read_bytes()
    compute(home, hours(3, 12))
    assert home.published.resolve() == snapshot
    assert home.published.read_bytes() == before


@pytest.mark.parametrize("preset", ["default", "published"])
def test_a_range_equals_its_hours_run_singly_in_any_order(tmp_path, preset):
    settings = {"method": {"preset": preset}}
    ranged, singly = (make_home(tmp_path / name, settings=settings) for name in "ab")
    compute(ranged, hours(22, 4))
    compute(singly, *(hours(first, 1) for first in (24, 22, 25, 23)))
    for table in TABLES:
        rows = published(ranged, f"FROM {table} ORDER BY ALL")
        assert len(rows)
        assert_frame_equal(rows, published(singly, f"FROM {table} ORDER BY ALL"), check_exact=True)


def test_power_agrees_with_windpowerlib(tmp_path):
    home = make_home(tmp_path, settings={"method": {"preset": "published", "speed_step_ms": 0}})
    compute(home, hours(0, 72))
    rows = published(
        home,
        "SELECT speed_ms, power_kw, hub_height_m FROM turbine_wind"
        " JOIN turbine_power USING (hour, turbine_id) JOIN turbines USING (turbine_id)"
        " WHERE turbine_id = 'T0'",
    )
    weather = pd.DataFrame({("wind_speed", 10): rows["speed_ms"].to_numpy(), ("roughness_length", 0): 0.1})
    turbine = WindTurbine(hub_height=rows["hub_height_m"][0], turbine_type="E-82/2300")
    peer = ModelChain(turbine, wind_speed_model="hellman", hellman_exp=0.14).run_model(weather)
    assert rows["power_kw"].max() > 1000
    # Stored speeds are rounded to 0.01 m/s, which is worth 2 kW where the curve is steepest.
    np.testing.assert_allclose(rows["power_kw"], np.minimum(peer.power_output / 1000, 2300), atol=2.5)


def test_an_hour_without_data_is_missing_and_a_missing_station_drops_out(tmp_path):
    time, station = pl.col("time"), pl.col("station_id")
    gone = (time == START + timedelta(hours=2)) | ((time == START) & (station != "A"))
    home = make_home(
        tmp_path, observations=observation_rows().filter(~gone), settings={"method": {"preset": "published"}}
    )
    compute(home, hours(0, 4))
    assert [time.hour for time in published(home, "FROM region_power ORDER BY hour")["hour"]] == [0, 1, 3]
    first = published(home, f"SELECT DISTINCT speed_ms FROM turbine_wind WHERE hour = '{START}'")
    assert first.item() == pytest.approx(observation_rows()["speed_ms"][0])


def test_a_turbine_counts_from_commissioning_to_shutdown(tmp_path):
    day = date(2024, 3, 2)
    turbines = turbine_rows(3).with_columns(
        commissioned=pl.Series([day, None, None]), decommissioned=pl.Series([None, day, None])
    )
    home = make_home(tmp_path, turbines=turbines)
    compute(home, hours(23, 2))
    found = published(
        home, "SELECT list(turbine_id ORDER BY turbine_id) FROM turbine_power GROUP BY hour ORDER BY hour"
    )
    assert found.to_series().to_list() == [["T1", "T2"], ["T0", "T2"]]
    assert published(home, "SELECT capacity_mw FROM region_power").to_series().to_list() == [4.6, 4.6]


def test_missed_and_revised_hours_are_found_and_mended(tmp_path):
    home = make_home(tmp_path, settings={"method": {"preset": "published"}})
    compute(home, hours(0, 24))
    now, steps = START + timedelta(hours=72), estimate_steps(home)
    assert late_windows(Warehouse(home), steps, now) == [hours(24, 48)]
    assert late_windows(Warehouse(home), steps, now + timedelta(days=90)) == []

    before = published(home, "SELECT power_mw FROM region_power ORDER BY hour").to_series()
    revised = pl.when(pl.col("time") == START + timedelta(hours=5)).then(1.0).otherwise("speed_ms")
    observation_rows().with_columns(speed_ms=revised).write_csv(tmp_path / "observations.csv")
    refresh_observations(Warehouse(home))
    assert late_windows(Warehouse(home), steps, now + timedelta(days=90)) == [hours(5, 13)]
    compute(home, hours(5, 13))
    after = published(home, "SELECT power_mw FROM region_power ORDER BY hour").to_series()
    assert (before != after).arg_true().to_list() == [5]
    assert unfinished_hours(Warehouse(home), steps, hours(0, 24)) == set()


def test_every_estimate_is_traced_to_its_method(tmp_path):
    home = make_home(tmp_path, settings={"method": {"idw_power": 1.25}})
    compute(home, hours(0, 2))
    traced = published(
        home,
        "SELECT parameters->>'$.method.idw_power' FROM hour_log JOIN methods USING (method_id)"
        " WHERE table_name = 'turbine_power'",
    )
    assert traced.to_series().to_list() == ["1.25", "1.25"]


def test_rows_deleted_from_a_users_file_go_but_hours_outside_it_stay(tmp_path):
    home, time = make_home(tmp_path), pl.col("time")
    compute(home, hours(0, 6))
    kept = (time >= START + timedelta(hours=2)) & (time != START + timedelta(hours=4))
    observation_rows().filter(kept).write_csv(tmp_path / "observations.csv")
    compute(home, hours(0, 6))
    assert [time.hour for time in published(home, "FROM region_power ORDER BY hour")["hour"]] == [
        0,
        1,
        2,
        3,
        5,
    ]


def test_minutes_are_missed_only_in_the_last_day(tmp_path):
    home = make_home(tmp_path)
    compute(home, hours(0, 72))
    now, steps = START + timedelta(hours=72), [s for s in hourly_steps(home) if s.name == "minute_wind"]
    assert late_windows(Warehouse(home), steps, now) == [hours(48, 24)]
    steps[0].run(Warehouse(home), hours(30, 2))
    assert late_windows(Warehouse(home), steps, now) == [hours(48, 24)]


def test_a_large_chunk_gives_the_rows_of_a_small_one(tmp_path, monkeypatch):
    """It comes in several bands of turbines, and computes its wind again where a small one reads it back."""
    small, large = make_home(tmp_path / "a"), make_home(tmp_path / "b")
    compute(small, hours(0, 48))
    monkeypatch.setattr("vkpipeline.pipeline.estimate.hours.RECOMPUTED_FROM_ROWS", 1)
    monkeypatch.setattr("vkpipeline.pipeline.grids.BAND_TURBINES", 2)
    monkeypatch.setattr("vkpipeline.pipeline.estimate.hours.read_wind", None)
    compute(large, hours(0, 48))
    for table in ("hub_wind", "turbine_power"):
        assert published(small, f"FROM {table} ORDER BY ALL").equals(
            published(large, f"FROM {table} ORDER BY ALL")
        )
