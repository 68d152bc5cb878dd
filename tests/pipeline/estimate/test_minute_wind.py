import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.homes import compute, hours, let_a_day_pass, make_home, observation_rows, published, run
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import HOUR, floor_hour, utc_now
from vkpipeline.pipeline.estimate.minutes import turbine_minutes
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.warehouse.files.build import Warehouse

EXTRAS = ("minute_wind",)
ROWS = "FROM minute_wind ORDER BY time, turbine_id"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("minutes"), settings={"minutes": {"keep_hours": 100}})
    compute(home, hours(0, 48), extras=EXTRAS)
    return home


def test_minutes_average_to_the_hourly_wind_and_power(home):
    rows = published(
        home,
        """
        SELECT count(*) AS minutes, avg(m.speed_ms - h.speed_ms) AS speed,
            avg(m.power_kw - p.power_kw) AS power,
            min(m.power_kw) AS least, max(m.power_kw) AS most, stddev(m.speed_ms) AS spread
        FROM hub_wind h JOIN turbine_power p USING (hour, turbine_id)
        JOIN minute_wind m ON m.turbine_id = h.turbine_id AND date_trunc('hour', time) = hour
        GROUP BY hour, h.turbine_id
        """,
    )
    assert rows["minutes"].to_list() == [60] * 48 * 6
    assert rows["speed"].abs().max() < 0.01
    assert rows["power"].abs().max() < 0.2
    assert 0 <= rows["least"].min() < rows["most"].max() <= 2300
    assert rows["spread"].min() > 0.1


def test_the_regions_sum_and_ramps_follow_the_turbines(home):
    summed = published(home, "SELECT sum(power_kw) / 1000 FROM minute_wind GROUP BY time ORDER BY time")
    region_mw = published(home, "FROM region_minutes ORDER BY time")["power_mw"].to_numpy()
    np.testing.assert_allclose(region_mw, summed.to_series(), atol=1e-4)
    ramps_mw = published(home, "FROM region_ramps ORDER BY hour")["ramp_up_mw"]
    np.testing.assert_allclose(ramps_mw, np.diff(region_mw.reshape(-1, 60)).max(axis=1), atol=2e-4)


def test_hours_are_the_same_alone_and_in_any_order(home, tmp_path):
    other = make_home(tmp_path)
    compute(other, hours(12, 1), hours(10, 2), hours(13, 1), extras=EXTRAS)
    ours = published(other, ROWS)
    assert ours.height == 4 * 60 * 6
    assert_frame_equal(ours, published(home, ROWS).join(ours, on="time", how="semi"), check_exact=True)


def test_the_command_regenerates_stored_rows_and_goes_beyond_them(home, tmp_path):
    window = ("--from", "2024-03-02T20:00", "--to", "2024-03-03T04:00")
    run("minutes", "T4", "T1", *window, "-o", tmp_path / "out.csv", home=home)
    ours = pl.read_csv(tmp_path / "out.csv")
    stored = published(home, ROWS).filter(pl.col("turbine_id").is_in(["T1", "T4"])).tail(4 * 60 * 2)
    assert ours.height == 8 * 60 * 2
    assert_frame_equal(ours.head(stored.height).drop("time"), stored.drop("time"), check_dtypes=False)


def test_the_published_preset_keeps_its_minutes(tmp_path):
    home = make_home(tmp_path, settings={"method": {"preset": "published"}})
    compute(home, hours(10, 1))
    rows = turbine_minutes(Warehouse(home), ["T1"], hours(10, 1)).gather_every(29)
    assert rows["speed_ms"].to_list() == pytest.approx([9.95, 8.9, 10.44], abs=0.011)
    assert rows["power_kw"].to_list() == pytest.approx([1644.9, 1198.3, 1760.6], abs=0.11)


def test_spectrum_of_a_turbine(home, tmp_path):
    window = ("--from", "2024-03-01", "--to", "2024-03-04")
    assert "Simulated" in run("spectrum", "--turbine", "T1", *window, "-o", tmp_path, home=home).stdout
    assert -2 < pl.read_csv(tmp_path / "parameters.csv")["p"][0] < -0.6


@pytest.mark.parametrize(
    ("turbine_id", "window", "message"),
    [
        ("T9", hours(0, 1), "no turbine 'T9'"),
        ("T1", hours(500, 2), "no wind"),
        ("T1", hours(0, 10**7), "at most"),
    ],
)
def test_what_cannot_be_regenerated_is_refused(home, turbine_id, window, message):
    with pytest.raises(InputError, match=message):
        turbine_minutes(Warehouse(home), [turbine_id], window)


def test_old_minutes_go_but_for_chosen_turbines_and_the_region(tmp_path):
    home = make_home(tmp_path, settings={"minutes": {"keep_hours": 2, "keep_turbines": ["T3"]}})
    compute(home, hours(0, 5), extras=EXTRAS)
    let_a_day_pass(home)
    compute(home, hours(5, 1), extras=EXTRAS)
    kept = dict(published(home, "SELECT turbine_id, count(*) FROM minute_wind GROUP BY ALL").rows())
    assert kept == {f"T{number}": 360 if number == 3 else 120 for number in range(6)}
    assert published(home, "FROM region_minutes").height == 360


@pytest.mark.slow
def test_the_hourly_cycle_includes_the_minutes(tmp_path):
    start = floor_hour(utc_now()) - 3 * HOUR
    home = make_home(tmp_path, start, observations=observation_rows(3, start))
    assert next(step for step in hourly_steps(home) if step.name == "minute_wind").extra
    run("run", home=home)
    assert published(home, "SELECT max(date_trunc('hour', time)) FROM minute_wind").item() == start + 2 * HOUR
