"""`doctor` against loopback servers with synthetic files."""

import zipfile
from datetime import timedelta
from http.server import ThreadingHTTPServer

import polars as pl
import pytest

from tests.homes import START, hours, make_home, run
from tests.loopback import running, serve
from tests.service_files import CATALOGUE, write_mosmix, write_smard
from tests.sources.reanalysis.cds_server import KEY, serve_cds
from tests.sources.test_weather_models import OpenMeteoHandler
from vkpipeline.common.errors import LayoutError
from vkpipeline.orchestration.creation import create_home
from vkpipeline.orchestration.doctor import examine
from vkpipeline.orchestration.health import assess
from vkpipeline.pipeline.ingest.fleet import refresh_fleet
from vkpipeline.pipeline.ingest.stations import refresh_stations
from vkpipeline.settings.home import Home
from vkpipeline.sources.mastr import remote
from vkpipeline.sources.smard import api
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.sources.synthetic.registry import write_registry
from vkpipeline.sources.synthetic.weather import make_sites
from vkpipeline.sources.synthetic.weather_model import write_weather_model
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import publish

EXPORT = "mastr/Gesamtdatenexport_20240301_24.1.zip"
LIVE = ["MaStR", "DWD", "MOSMIX", "SMARD generation", "SMARD day-ahead", "SMARD price"]


@pytest.fixture
def server(tmp_path):
    site = tmp_path / "site"
    write_registry(site / EXPORT, turbines=40)
    write_dwd(site / "dwd", START - timedelta(days=1), START + timedelta(hours=6), stations=2)
    write_mosmix(site / "mosmix", make_sites(2, 0), START)
    for series in (api.ONSHORE_WIND, api.ONSHORE_DAY_AHEAD, api.PRICE):
        write_smard(site / "smard", series, "DE", pl.DataFrame({"hour": hours(0, 5).hours(), "value": 1.0}))
    with serve(site) as running_server:
        yield running_server


@pytest.fixture
def home(server, tmp_path):
    home, url = Home(tmp_path / "home"), server.url.replace("//", "//user:made-up-password@")
    sources = {"dwd": f"{url}dwd/", "mastr": f"{server.url}mastr/", "weather_model": "mosmix"}
    sources |= {"mosmix_url": f"{url}mosmix", "mosmix_catalogue_url": f"{url}mosmix/{CATALOGUE}"}
    market = {"smard_url": f"{url}smard", "smard_region": "DE", "day_ahead": "smard", "prices": "smard"}
    create_home(home, START.isoformat(), {"synthetic": True, "sources": sources, "generation": market})
    return home


def verdicts(home):
    return {verdict.name: (verdict.passed, "\n".join(verdict.lines)) for verdict in examine(home)}


def rename_in(file, old, new, encoding):
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old.encode(encoding), new.encode(encoding)))


def test_each_source_is_asked_for_little_and_the_home_stays_as_it_is(home, server, monkeypatch):
    monkeypatch.setattr(remote, "SAMPLE_BYTES", 20_000)
    monkeypatch.setattr("vkpipeline.sources.ages.utc_now", lambda: START + timedelta(hours=6))
    before, found = sorted(home.root.rglob("*")), verdicts(home)
    assert {name: passed for name, (passed, _) in found.items()} == dict.fromkeys(LIVE, True)
    assert 0 < int(found["MaStR"][1].split()[2]) < 40
    assert "5 hours up to 2024-03-01 04:00" in found["SMARD price"][1]
    assert len(server.requests) <= 17
    assert sorted(home.root.rglob("*")) == before


def test_the_command_shows_what_came_back_and_no_password(home, server):
    server.fail("", 503)
    done = run("doctor", home=home, status=1)
    assert done.stdout.count("FAILED") == done.stdout.count("Back soon") == len(server.requests) == len(LIVE)
    assert "duckdb 2." in done.stdout and ", ".join(LIVE) in done.stderr
    assert "made-up-password" not in done.stdout + done.stderr + run("status", home=home).stdout


def test_renamed_fields_are_a_changed_layout_and_a_cut_file_is_not(home, server):
    rename_in(server.folder / EXPORT, "Breitengrad", "Breite", "utf-16-le")
    winds = list(server.folder.glob("dwd/10_minutes/wind/now/*.zip"))
    for file in winds:
        rename_in(file, "FF_10", "FF_XX", "latin-1")
    rename_in(next(server.folder.glob("mosmix/*/kml/*.kmz")), '"FF"', '"XX"', "latin-1")
    server.fail(".json", "html")
    server.fail(".kmz", "html")
    found = verdicts(home)
    assert all(not passed and LayoutError.is_told_by(text) for passed, text in found.values())
    assert "Breitengrad" in found["MaStR"][1] and "FF_10" in found["DWD"][1]
    for file in winds:
        file.write_bytes(file.read_bytes()[:100])
    passed, text = verdicts(home)["DWD"]
    assert not passed and not LayoutError.is_told_by(text)


def test_a_registry_that_is_bridged_by_its_cache_still_shows_as_a_problem(home, server):
    def refresh():
        for stamp in home.cache.glob("mastr/*.next"):
            stamp.unlink()
        refresh_fleet(Warehouse(home))
        publish(Warehouse(home))
        return [problem.key for problem in assess(home).problems() if problem.kind == "layout"]

    assert refresh() == []
    server.fail("mastr/", "html")
    assert refresh() == ["layout turbines"]
    server.heal()
    assert refresh() == []


def test_a_station_list_that_is_bridged_by_its_cache_still_shows_as_a_problem(home, server):
    def refresh():
        refresh_stations(Warehouse(home))
        publish(Warehouse(home))
        return [problem.key for problem in assess(home).problems() if problem.kind == "layout"]

    refresh_fleet(Warehouse(home))
    assert refresh() == []
    lists = {file: file.read_bytes() for file in server.folder.rglob("*_Beschreibung_Stationen.txt")}
    for file in lists:
        file.write_text("id,name\n1,Somewhere\n")
    assert refresh() == ["layout stations"]
    for file, content in lists.items():
        file.write_bytes(content)
    assert refresh() == []


def test_local_files_are_read_and_no_server_is_asked(tmp_path, monkeypatch):
    monkeypatch.setattr("httpx.Client", None)
    series = tmp_path / "series.csv"
    series.write_text("time,power_mw,price_eur_mwh\n2024-03-01T00:00Z,3,50\n2024-03-01T01:00Z,4,60\n")
    write_weather_model(model := tmp_path / "model.parquet", START, START, stations=2)
    market = dict.fromkeys(("file", "day_ahead", "prices"), str(series))
    home = make_home(tmp_path, settings={"generation": market, "sources": {"weather_model": str(model)}})
    (tmp_path / "stations.csv").unlink()
    found = {name: passed for name, (passed, _) in verdicts(home).items()}
    assert found == {"Stations": False} | dict.fromkeys(
        ("Turbines", "Observations", "Weather model", "Generation", "Day-ahead", "Prices"), True
    )


def test_open_meteo_is_checked_in_its_three_roles(tmp_path):
    with running(ThreadingHTTPServer(("127.0.0.1", 0), OpenMeteoHandler)) as server:
        sources = {"weather_model": "open-meteo", "era5": "open-meteo"}
        sources["open_meteo_url"] = f"http://127.0.0.1:{server.server_port}"
        home = make_home(tmp_path, settings={"sources": sources})
        for server.unit, expected in (("m/s", True), ("km/h", False)):
            found = [passed for name, (passed, _) in verdicts(home).items() if "Open-Meteo" in name]
            assert found == [expected] * 3


def test_the_cds_key_is_checked_without_a_job_and_is_never_shown(tmp_path, monkeypatch):
    home = make_home(tmp_path, settings={"sources": {"cds": True}})
    with serve_cds(tmp_path) as server:
        monkeypatch.setenv("CDSAPI_URL", f"{server.url}/api")
        for key, expected in ((KEY, True), ("another-token", False)):
            monkeypatch.setenv("CDSAPI_KEY", key)
            passed, text = verdicts(home)["CDS"]
            assert passed == expected and key not in text
    assert "<key>" in text and not server.jobs
