"""What the services do that a plain answer does not show: missing files, silent outages and limits."""

import json
from datetime import timedelta
from http.server import ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit
from zipfile import ZipFile

import polars as pl
import pytest
import stamina

from tests.homes import START, hours, make_home, turbine_rows
from tests.loopback import running, serve
from tests.service_files import CATALOGUE, write_mosmix, write_smard
from tests.sources.test_weather_models import OpenMeteoHandler
from vkpipeline.common.errors import SourceError
from vkpipeline.common.times import HOUR, floor_hour, utc_now
from vkpipeline.orchestration.creation import create_home
from vkpipeline.orchestration.doctor import examine
from vkpipeline.orchestration.status import describe
from vkpipeline.pipeline.forecast.training import load_period
from vkpipeline.pipeline.ingest.generation import refresh_generation
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.ingest.market import refresh_day_ahead
from vkpipeline.pipeline.ingest.open_meteo_places import open_meteo_places
from vkpipeline.pipeline.ingest.weather_model import refresh_weather_model
from vkpipeline.settings.home import Home
from vkpipeline.sources import open_meteo
from vkpipeline.sources.smard.api import ONSHORE_DAY_AHEAD, ONSHORE_WIND, PRICE
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.sources.synthetic.weather import Site
from vkpipeline.sources.weather_model.mosmix import parse_catalogue
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import publish

pytestmark = pytest.mark.slow


def mosmix_settings(server):
    urls = {"mosmix_url": server.url, "mosmix_catalogue_url": server.url + CATALOGUE}
    return {"sources": {"weather_model": "mosmix", **urls}}


def test_a_mosmix_point_without_a_file_gives_way_to_the_next(tmp_path):
    # Three points at station A, of which the first has ended and the second has no file.
    sites = [Site(number, 52.1 + number / 60, 13.0, 50, 10, 0.1) for number in range(3)]
    write_mosmix(site := tmp_path / "site", sites, floor_hour(utc_now()) - 2 * HOUR)
    (site / CATALOGUE).write_text((site / CATALOGUE).read_text().replace("S0000", "X001 "))
    next(site.glob("S0001/kml/*")).unlink()
    with serve(site) as server:
        warehouse = Warehouse(make_home(tmp_path, settings=mosmix_settings(server)))
        load_history(warehouse)
        assert [request.path.split("/")[1] for request in server.requests[1:]] == ["S0001", "S0002"]
        server.requests.clear()
        assert not refresh_weather_model(warehouse).findings and not server.requests
    assert warehouse.query("FROM model_points")["station_id"].to_list() == ["S0002"]
    assert warehouse.query("FROM source_files WHERE problem IS NOT NULL").is_empty()


def test_a_server_without_any_mosmix_file_is_an_outage(tmp_path):
    sites = [Site(number, 52.1 + number / 600, 13.0, 50, 10, 0.1) for number in range(30)]
    write_mosmix(tmp_path / "site", sites, floor_hour(utc_now()) - 2 * HOUR)
    with serve(tmp_path / "site") as server:
        server.fail(".kmz", 404)
        warehouse = Warehouse(make_home(tmp_path, settings=mosmix_settings(server)))
        load_history(warehouse)
        assert "404" in warehouse.query("SELECT max(problem) FROM source_files").item()
        assert len(server.requests) < 15
        server.heal()
        assert refresh_weather_model(warehouse).rows


def test_an_icao_code_is_not_taken_for_the_id():
    present = "12345 ABCD SOME TOWN            54.30    9.15     7\nP0001 ---- ELSE 52.00 13.30 5\n"
    old = "99801   490 12346 ABCE TOWN   54.30    9.15     7      1 LAND\n"
    old += "99812       E001  ---- FIELD 53.00 9.30 82 LAND"
    assert parse_catalogue(present + old).rows() == [
        ("12345", 54.5, 9.25),
        ("12346", 54.5, 9.25),
        ("E001", 53, 9.5),
        ("P0001", 52, 13.5),
    ]


@pytest.mark.parametrize(("age_days", "is_late"), [(0, False), (12, True)])
def test_a_service_that_answers_is_judged_by_its_newest_value(tmp_path, age_days, is_late):
    now, site = floor_hour(utc_now()), tmp_path / "site"
    last = now - timedelta(days=age_days, hours=2)
    write_dwd(site / "dwd", last - timedelta(days=1), last, stations=2)
    write_mosmix(site, [Site(0, 52.5, 13.5, 50, 10, 0.1)], last)
    values = pl.DataFrame({"hour": hours(0, 20 * 24, now - timedelta(days=20)).hours()})
    for series in (ONSHORE_WIND, ONSHORE_DAY_AHEAD, PRICE):
        write_smard(
            site,
            series,
            "DE",
            values.with_columns(value=pl.when(pl.col("hour") < last).then(1.0).otherwise(7.0)),
        )
    for file in site.glob("*/DE/*_DE_*.json"):
        file.write_text(file.read_text().replace("7.0", "null"))
    turbine_rows().write_csv(tmp_path / "turbines.csv")
    with serve(site) as server:
        sources = {"turbines": str(tmp_path / "turbines.csv"), "dwd": f"{server.url}dwd/", "margin_km": 500}
        market = {"smard_url": server.url, "smard_region": "DE", "day_ahead": "smard", "prices": "smard"}
        values = {"sources": sources | mosmix_settings(server)["sources"], "generation": market}
        create_home(home := Home(tmp_path / "home"), (now - timedelta(days=15)).isoformat(), values)
        load_history(warehouse := Warehouse(home))
        assert (
            bool(refresh_generation(warehouse).findings)
            == bool(refresh_day_ahead(warehouse).findings)
            == is_late
        )
        failed = [verdict.lines[0] for verdict in examine(home) if not verdict.passed]
    assert len(failed) == 5 * is_late and all("may have an outage" in text for text in failed)
    publish(warehouse)
    late = [text.partition(":")[0] for label, text in describe(home) if label == "Not delivered"]
    assert late == ["model_wind", "observations", "prices"] * is_late


def test_historical_files_wait_for_the_training_if_recent_holds_the_hours(tmp_path):
    end = START.replace(month=6)
    write_dwd(tmp_path / "site", end - timedelta(days=560), end, stations=2)
    turbine_rows().write_csv(tmp_path / "turbines.csv")
    # This station has no recent file, so its history comes from the historical one.
    next(tmp_path.glob("site/10_minutes/wind/recent/*90002*")).unlink()
    with serve(tmp_path / "site") as server:

        def fetched():
            names = sorted(
                one.path.split("/")[-1][15:-27] for one in server.requests if one.path.endswith("_hist.zip")
            )
            server.requests.clear()
            return names

        sources = {"turbines": str(tmp_path / "turbines.csv"), "dwd": server.url, "margin_km": 500}
        create_home(
            home := Home(tmp_path / "home"), (end - timedelta(days=7)).isoformat(), {"sources": sources}
        )
        load_history(warehouse := Warehouse(home))
        assert fetched() == ["wind_90002"]
        assert warehouse.query("SELECT min(hour) FROM observations").item() == end.replace(
            month=5
        ) - timedelta(days=365)
        load_period(warehouse, end)
        assert len(fetched()) == 5
        load_history(warehouse)
        assert fetched() == []
        # Hours of the home's own take the checked values.
        create_home(older := Home(tmp_path / "older"), "2023-12-30", {"sources": sources})
        load_history(Warehouse(older))
        assert len(fetched()) == 6


class LimitedHandler(OpenMeteoHandler):
    """Counts calls as Open-Meteo does, on the server's `clock`."""

    def do_GET(self):
        server, places = self.server, parse_qs(urlsplit(self.path).query)["latitude"][0].count(",") + 1
        server.calls = [call for call in server.calls if call[0] > server.clock.now - 60]
        if sum(count for _, count in server.calls) < server.limit:
            server.calls.append((server.clock.now, places * 31 / 14 * 0.6))
            return super().do_GET()
        server.refusals += 1
        body = json.dumps({"error": True, "reason": server.reason}).encode()
        self.send_response(429)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return self.wfile.write(body)


@pytest.fixture
def limited(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr("time.sleep", lambda seconds: setattr(clock, "now", clock.now + seconds))
    monkeypatch.setattr(
        open_meteo, "time", SimpleNamespace(monotonic=lambda: clock.now, sleep=open_meteo.time.sleep)
    )
    with running(ThreadingHTTPServer(("127.0.0.1", 0), LimitedHandler)) as server, stamina.set_testing(False):
        vars(server).update(
            unit="m/s", clock=clock, calls=[], limit=600, refusals=0, reason="Minutely limit exceeded."
        )
        yield server, open_meteo.OpenMeteo(f"http://127.0.0.1:{server.server_port}")


GRID = open_meteo.places_for(pl.DataFrame({"latitude": [50 + n / 4 for n in range(40)], "longitude": 13.0}))


def test_open_meteos_limit_per_minute_is_waited_out_and_then_kept(limited):
    server, service = limited
    for _ in range(30):
        assert len(service.era5(GRID, hours(0, 31 * 24))) == 40 * 31 * 24
    assert server.refusals == 1 and 120 <= server.clock.now < 240


def test_a_longer_limit_is_not_waited_for_and_its_reason_is_shown(limited, monkeypatch):
    server, service = limited
    monkeypatch.setenv(open_meteo.KEY_VARIABLE, "made-up-key")
    server.limit, server.reason = 0, "Daily limit exceeded for made-up-key."
    with pytest.raises(SourceError, match=r"Its reason: Daily limit exceeded for <key>\.$"):
        service.forecast(GRID)
    assert (server.refusals, server.clock.now) == (1, 0)


def test_the_zones_fleet_does_not_coarsen_the_grid_of_the_homes_own(tmp_path):
    warehouse = Warehouse(make_home(tmp_path, turbines=turbine_rows(50)))
    load_history(warehouse)
    own = open_meteo_places(warehouse)
    with warehouse.writing() as connection:
        connection.execute(
            "INSERT INTO zone_turbines BY NAME SELECT * EXCLUDE (x, y) REPLACE (50 + y / 2 AS latitude,"
            " 10 + x / 2 AS longitude) FROM (FROM turbines LIMIT 1), range(10) AS a(x), range(10) AS b(y)"
        )
    with_zone = open_meteo_places(warehouse)
    assert set(own.rows()) < set(with_zone.rows()) and len(with_zone) <= 2 * open_meteo.MAX_PLACES


def test_a_long_closed_stations_zip_is_downloaded_only_once_its_years_are_asked_for(tmp_path):
    site = tmp_path / "site"
    write_dwd(site, START - timedelta(days=5), START, stations=2)
    for file in site.glob("10_minutes/**/*90002*"):
        file.unlink()
    old = site / "hourly/wind/historical/stundenwerte_FF_90002_20100101_20100101_hist.zip"
    old.parent.mkdir(parents=True)
    with ZipFile(old, "w") as archive:
        archive.writestr("produkt_ff.txt", "STATIONS_ID;MESS_DATUM;QN_3;F;D\n90002;2010010112;1;4.0;90\n")
        archive.writestr(
            "Metadaten_Geraete_Windgeschwindigkeit.txt",
            "Geberhoehe ueber Grund [m];Von_Datum;Bis_Datum\n24;19900101;\n",
        )
    turbine_rows().write_csv(tmp_path / "turbines.csv")
    height = "SELECT max(sensor_height_m) FROM station_periods WHERE station_id = '90002'"
    with serve(site) as server:
        sources = {"turbines": str(tmp_path / "turbines.csv"), "dwd": server.url, "margin_km": 500}
        create_home(home := Home(tmp_path / "home"), START.isoformat(), {"sources": sources})
        load_history(warehouse := Warehouse(home))
        assert not any(one.path.endswith("_hist.zip") for one in server.requests)
        load_history(warehouse, START.replace(year=2009))
        assert warehouse.query(height).item() == 24
        load_history(warehouse)
        assert warehouse.query(height).item() == 24
