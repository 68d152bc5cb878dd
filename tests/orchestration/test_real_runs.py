"""The main job on real stations and real fleets."""

import pytest

from tests.homes import published, run
from vkpipeline.settings.home import Home

pytestmark = pytest.mark.slow


def test_schleswig_holstein_in_june_2020(tmp_path, shared_data):
    home, fleet = Home(tmp_path), shared_data / "fleets/schleswig_holstein.csv"
    run("init", "--dwd", shared_data / "dwd", "--turbines", fleet, "--start", "2020-06-01", home=home)
    run("backfill", "--from", "2020-06-01", "--to", "2020-07-01", home=home)
    counts = "SELECT count(DISTINCT turbine_id), count(DISTINCT hour), count(*) FROM turbine_power"
    assert published(home, counts).row(0) == (3442, 720, 3442 * 720)
    assert 0.1 < published(home, "SELECT avg(power_mw / capacity_mw) FROM region_power").item() < 0.3


def test_brandenburg_from_a_portal_export_and_two_stations(tmp_path, shared_data):
    home, export = Home(tmp_path), shared_data / "mastr/portal_brandenburg_2026-04.csv"
    sources = ["--region", "brandenburg", "--dwd", shared_data / "dwd", "--mastr", export]
    run("init", *sources, "--start", "2024-03-01", home=home)
    done = run("backfill", "--from", "2024-03-01", "--to", "2024-03-08", home=home)
    assert "Too few stations" in " ".join(done.stderr.split())
    assert published(home, "SELECT count(*) FROM region_power").item() == 168
    later = "SELECT count(*) FROM turbines {} WHERE commissioned >= '2024-03-08'"
    assert published(home, later.format("")).item() > 100
    assert published(home, later.format("JOIN turbine_power USING (turbine_id)")).item() == 0
