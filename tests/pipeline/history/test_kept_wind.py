from datetime import timedelta

import polars as pl

from tests.homes import catch_up, compute, hours, make_home, observation_rows, published, run, write_inputs
from vkpipeline.pipeline.gaps import late_windows
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse

ALL = hours(0, 72)
POWER = "FROM turbine_power ORDER BY ALL"


def kept_hours(home):
    return [
        published(home, f"SELECT DISTINCT hour FROM {name}").height for name in ("turbine_wind", "hub_wind")
    ]


def keep_a_day(home):
    home.settings_file.write_text("keep_wind_days = 1\n" + home.settings_file.read_text())
    return Home(home.root)


def test_old_wind_goes_and_power_stays_and_is_still_revised(tmp_path):
    full, short = make_home(tmp_path / "full"), keep_a_day(make_home(tmp_path / "short"))
    for home in (full, short):
        compute(home, ALL)
    assert kept_hours(short) == [24, 24]
    assert published(short, POWER).equals(before := published(full, POWER))
    assert not late_windows(Warehouse(short), hourly_steps(short)[:3], ALL.end + timedelta(hours=1))

    is_old = pl.col("time").is_between(hours(5, 3).start, hours(5, 3).end)
    revised = observation_rows().with_columns(pl.col("speed_ms") + 2 * is_old)
    for home in (full, short):
        write_inputs(home.root.parent, observations=revised)
        catch_up(home, ALL.end + timedelta(hours=1))
    assert not published(full, POWER).equals(before)
    assert published(short, POWER).equals(published(full, POWER))
    assert kept_hours(short) == [24, 24]


def test_minutes_of_forgotten_hours_are_the_same_and_the_setting_can_come_later(tmp_path):
    home = make_home(tmp_path)
    compute(home, hours(0, 71))
    words = ("minutes", "--from", "2024-03-01T06", "--to", "2024-03-01T08", "--group", "T1", "-o")
    run(*words, tmp_path / "before.csv", home=home)
    compute(home := keep_a_day(home), hours(71, 1))
    assert kept_hours(home) == [24, 24]
    run(*words, tmp_path / "after.csv", home=home)
    assert (tmp_path / "after.csv").read_text() == (tmp_path / "before.csv").read_text()
