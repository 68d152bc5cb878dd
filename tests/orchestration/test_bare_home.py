"""A home with no options, against loopback servers with synthetic files in the services' layouts."""

from datetime import timedelta

import pytest

from tests.homes import published, run
from tests.loopback import serve
from tests.services import offer, point_at
from vkpipeline.common.times import floor_hour, utc_now
from vkpipeline.orchestration.creation import with_services
from vkpipeline.orchestration.status import describe
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.ingest.ledger import replace_ledger
from vkpipeline.pipeline.validate import self_calibration
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow


def test_init_and_run_end_with_a_calibrated_week_its_scores_and_50_hours(tmp_path, monkeypatch, caplog):
    home = Home(tmp_path / "home")
    offer(tmp_path / "site", floor_hour(utc_now()))
    with serve(tmp_path / "site") as server:
        run("init", home=home)
        point_at(home, server.url)
        run("run", home=home)
        print(f"{len(server.requests)} requests, {server.bytes_sent / 1e6:.1f} MB")
        methods = "SELECT DISTINCT parameters->>'calibrated_on' FROM hour_log JOIN methods USING (method_id)"
        assert published(home, f"{methods} WHERE table_name = 'turbine_power'").item()
        assert published(home, "SELECT count(*) FROM region_power").item() >= 7 * 24
        scores = published(home, "FROM validation_scores WHERE grouping = 'overall'").row(0, named=True)
        assert scores["r"] > 0.7 and not scores["overlaps_fit"]
        newest = published(
            home, "FROM region_forecast QUALIFY issued_at = max(issued_at) OVER () ORDER BY hour"
        )
        assert len(newest) == 50 and newest["inputs"][0] == "stations, weather_model, measured, day_ahead"

        server.fail(".json", 404)
        run("run", home=home)
        assert "measured_generation" in " ".join(
            text for label, text in describe(home) if label == "Not delivered"
        )

        server.heal()
        warehouse = Warehouse(home)
        load_history(warehouse)
    # A month on, a fit that is no better on later hours is not kept.
    good = warehouse.query("FROM calibration")
    with warehouse.writing() as connection:
        connection.execute("UPDATE calibration SET fitted_until = fitted_until - INTERVAL 20 DAY")
    monkeypatch.setattr(self_calibration, "LEAST_FITTED", timedelta(days=10))
    for spoilt in (False, True):
        replace_ledger(warehouse, self_calibration.SOURCE, [])
        with warehouse.writing() as connection:
            connection.execute(
                "UPDATE calibration SET value = 0.5 WHERE parameter = 'speed_factor' AND ?", [spoilt]
            )
            connection.execute(
                "UPDATE measured_generation SET power_mw = power_mw * ? WHERE hour < now() - INTERVAL 15 DAY",
                [2 if spoilt else 0.5],
            )
        assert bool(self_calibration.keep_calibrated(warehouse).rows) == spoilt
    assert len(warehouse.query("FROM calibration")) == len(good)


def test_services_are_defaults_only_where_dwd_is_live(tmp_path):
    def chosen(**sources):
        values = with_services(
            Home(tmp_path), {"weather": "stations", **sources}, "default", None, None, None, None
        )
        return (
            values["sources"].get("weather_model"),
            values["generation"].get("smard_region"),
            values["generation"].get("prices"),
        )

    assert chosen() == ("mosmix", "50Hertz", "smard")
    assert chosen(region="Bayern") == ("mosmix", "DE", "smard")
    assert chosen(turbines="own.csv") == ("mosmix", None, "smard")
    assert (
        chosen(dwd="mirror")
        == chosen(stations="own.csv")
        == chosen(weather="reanalysis")
        == (None, None, None)
    )
