import gzip
import json
import shutil
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import polars as pl
import pytest
import stamina

from tests.homes import START, hours, make_home, turbine_rows
from tests.loopback import running, serve
from tests.service_files import CATALOGUE, write_mosmix
from vkpipeline.common.errors import InputError, SourceError
from vkpipeline.common.times import EPOCH, HOUR, floor_hour, utc_now
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.ingest.weather_model import refresh_weather_model
from vkpipeline.sources.files.market import read_day_ahead, read_prices
from vkpipeline.sources.http import Http
from vkpipeline.sources.synthetic.weather import Site
from vkpipeline.sources.weather_model.files import read_model_file
from vkpipeline.sources.weather_model.kml import NoMosmix, read_kml
from vkpipeline.sources.weather_model.mosmix import Mosmix, parse_catalogue
from vkpipeline.sources.weather_model.runs import model_runs
from vkpipeline.warehouse.files.build import Warehouse

# At a station, beside it, beyond the stations, and out of reach.
PLACES = [(52.1, 13.0), (52.15, 13.1), (52.5, 14.6), (48.0, 9.0)]
SITES = [Site(number, *place, 50, 10, 0.1) for number, place in enumerate(PLACES)]


@pytest.fixture(autouse=True)
def no_waiting():
    with stamina.set_testing(True, attempts=1):
        yield


def test_real_mosmix_files_are_read_also_through_a_server(shared_data, tmp_path):
    samples = shared_data / "weather-models/samples"
    for file in samples.glob("MOSMIX*"):
        wind = model_runs(read_kml(file.read_bytes())).wind
        assert 0.5 < wind["speed_ms"].mean() < 15, file
        assert (wind["time"] - wind["issued_at"]).max() <= 72 * HOUR
    (tmp_path / "X/kml").mkdir(parents=True)
    shutil.copy(samples / "MOSMIX_L_LATEST.kmz", tmp_path / "X/kml/MOSMIX_L_LATEST_X.kmz")
    shutil.copy(samples / "mosmix_stationskatalog.cfg", tmp_path / CATALOGUE)
    with serve(tmp_path) as server, Http("test") as http:
        mosmix = Mosmix(server.url, server.url + CATALOGUE, tmp_path)
        assert mosmix.fetch_point(http, "X")["speed_ms"].count() > 70
        catalogue = parse_catalogue(mosmix.fetch_catalogue(http))
    potsdam = catalogue.filter(station_id="10379").row(0)
    assert len(catalogue) > 5000
    assert potsdam[1:] == pytest.approx((52.383, 13.067), abs=1e-3)


def test_a_file_that_unpacks_without_end_is_refused():
    with pytest.raises(NoMosmix, match="unpacks to more"):
        read_kml(gzip.compress(b"<a>" + b"<b/>" * 100_000), most_bytes=10_000)


def test_an_answer_beyond_its_limit_is_refused(tmp_path):
    (tmp_path / "big").write_bytes(bytes(3_000_000))
    with (
        serve(tmp_path) as server,
        Http("test", max_bytes=1_000_000) as http,
        pytest.raises(SourceError, match="more than 1 MB"),
    ):
        http.get(server.url + "big")


def test_mosmix_keeps_every_run_and_asks_once_when_there_is_none(tmp_path):
    first = floor_hour(utc_now()) - 14 * HOUR
    write_mosmix(tmp_path / "site", SITES, first)
    with serve(tmp_path / "site") as server:
        sources = {
            "weather_model": "mosmix",
            "mosmix_url": server.url,
            "mosmix_catalogue_url": server.url + CATALOGUE,
        }
        warehouse = Warehouse(make_home(tmp_path, settings={"sources": sources}))
        load_history(warehouse)
        assert sorted(warehouse.query("FROM model_points")["station_id"]) == ["S0000", "S0002"]
        server.requests.clear()
        refresh_weather_model(warehouse)
        assert len(server.requests) == 1

        write_mosmix(tmp_path / "site", SITES, first + 6 * HOUR)
        for fault in (500, "html", "cut", "empty"):
            server.fail("", fault)
            assert refresh_weather_model(warehouse).findings
        server.heal()
        assert not refresh_weather_model(warehouse).findings
    issued = warehouse.query("SELECT DISTINCT issued_at FROM model_wind ORDER BY 1").to_series()
    assert issued.to_list() == [first + HOUR, first + 7 * HOUR]


class OpenMeteoHandler(BaseHTTPRequestHandler):
    """Answers like Open-Meteo: 5 m/s at 10 m and 8 at 100 m, and 1 more for each day of a forecast's age."""

    def log_message(self, *arguments):
        pass

    def do_GET(self):
        query = {name: values[0] for name, values in parse_qs(urlsplit(self.path).query).items()}
        today = floor_hour(utc_now()).replace(hour=0)
        first = datetime.fromisoformat(query.get("start_date", today.isoformat()))
        last = datetime.fromisoformat(query.get("end_date", (today + timedelta(days=3)).isoformat()))
        times = list(
            range(int((first - EPOCH).total_seconds()), int((last - EPOCH).total_seconds()) + 86_400, 3600)
        )
        levels = {"wind_speed_10m": 5, "wind_speed_100m": 8, "temperature_2m": 10, "surface_pressure": 1000}
        hourly = {"time": times}
        for name in query["hourly"].split(","):
            plain, _, days = name.partition("_previous_day")
            hourly[name] = [levels.get(plain, 270) + int(days or 0)] * len(times)
        one = {"hourly_units": dict.fromkeys(hourly, self.server.unit), "hourly": hourly}
        count = len(query["latitude"].split(","))
        body = json.dumps(one if count == 1 else [one] * count).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def open_meteo():
    with running(ThreadingHTTPServer(("127.0.0.1", 0), OpenMeteoHandler)) as server:
        server.unit, server.url = "m/s", f"http://127.0.0.1:{server.server_port}"
        yield server


def test_open_meteo_gives_forecasts_an_archive_without_hindsight_and_era5(tmp_path, open_meteo, caplog):
    start = floor_hour(utc_now()) - 10 * 24 * HOUR
    sources = {
        "weather": "reanalysis",
        "weather_model": "open-meteo",
        "era5": "open-meteo",
        "open_meteo_url": open_meteo.url,
    }
    caplog.set_level("INFO")
    warehouse = Warehouse(make_home(tmp_path, start, {"sources": sources}, turbines=turbine_rows(2)))
    assert "non-commercial" in caplog.text
    load_history(warehouse)
    ages = warehouse.query(
        "SELECT date_diff('hour', issued_at, time), speed_ms FROM model_wind WHERE time = ? GROUP BY "
        "ALL ORDER BY 1",
        [start],
    )
    assert ages.rows() == [(-6, 8), (18, 9), (42, 10), (66, 11)]
    assert warehouse.query("SELECT max(time) FROM model_wind").item() > utc_now() + 48 * HOUR
    era5 = warehouse.query(
        "SELECT DISTINCT speed_ms, speed_10m_ms, direction_deg FROM reanalysis WHERE hour = ?", [start]
    )
    assert era5.rows() == [(8, 5, 270)]


def test_open_meteo_in_another_unit_is_refused(tmp_path, open_meteo):
    open_meteo.unit = "km/h"
    sources = {"weather": "model", "weather_model": "open-meteo", "open_meteo_url": open_meteo.url}
    with pytest.raises(SourceError, match="km/h"):
        load_history(Warehouse(make_home(tmp_path, settings={"sources": sources})))


def test_coarse_steps_become_hours_and_an_unknown_place_needs_coordinates(tmp_path):
    file = tmp_path / "model.csv"
    rows = {
        "issued_at": START,
        "time": hours(0, 4).hours()[::3],
        "station_id": "427",
        "speed_ms": [3, 6],
        "direction_deg": [350, 20],
    }
    pl.DataFrame(rows).write_csv(file)
    stations = pl.DataFrame({"station_id": ["00427"], "latitude": 52.4, "longitude": 13.5})
    wind = model_runs(read_model_file(file, stations, None)).wind
    assert wind.select("speed_ms", "direction_deg").rows() == [(3, 350), (4, 0), (5, 10), (6, 20)]
    with pytest.raises(InputError, match=r"line 2: '427' is none of the home's stations"):
        read_model_file(file, stations.clear(), None)


def test_a_day_is_known_from_18_local_time_and_quarters_are_averaged(tmp_path):
    (tmp_path / "day.csv").write_text("time,power_mw\n2024-07-01T21:00Z,1\n2024-07-01T22:00Z,2\n")
    assert read_day_ahead(tmp_path / "day.csv")["issued_at"].to_list() == [
        datetime(2024, 6, 30, 16),
        datetime(2024, 7, 1, 16),
    ]
    (tmp_path / "price.csv").write_text("time,price_eur_mwh\n2024-07-01T21:00Z,-10\n2024-07-01T21:30Z,30\n")
    assert read_prices(tmp_path / "price.csv").rows() == [(datetime(2024, 7, 1, 21), 10)]
