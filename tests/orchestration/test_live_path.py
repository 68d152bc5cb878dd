"""The live sources, played by a loopback server with synthetic files in the agencies' formats."""

from datetime import timedelta
from functools import partial

import pytest
import stamina

from benchmarks.orchestration.kills import stored_hours
from tests.homes import START, compute, hours, published, run
from tests.loopback import serve
from vkpipeline.common.errors import SourceError
from vkpipeline.common.times import HOUR, floor_hour, utc_now
from vkpipeline.orchestration.creation import create_home
from vkpipeline.pipeline.ingest import stations
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.settings.home import Home
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.sources.synthetic.registry import write_registry
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow

EXPORT = "mastr/Gesamtdatenexport_20240301_24.1.zip"


@pytest.fixture
def server(tmp_path):
    write_registry(tmp_path / "site" / EXPORT, turbines=20)
    with serve(tmp_path / "site") as running:
        yield running


def offer(server, start, end):
    write_dwd(server.folder / "dwd", start - timedelta(days=1), end, stations=12)


def live_home(folder, server):
    home, sources = Home(folder), {"dwd": f"{server.url}dwd/", "mastr": f"{server.url}mastr/"}
    create_home(home, START.isoformat(), {"synthetic": True, "sources": sources})
    return home


def test_from_init_to_a_cycle_that_fetches_only_what_is_new(server, tmp_path):
    home, now = Home(tmp_path / "home"), floor_hour(utc_now())
    start = now - 30 * HOUR
    offer(server, start, now - 3 * HOUR)
    sources = ["--dwd", f"{server.url}dwd/", "--mastr", f"{server.url}mastr/"]
    run("init", *sources, "--start", start.isoformat(), home=home)
    run("run", home=home)
    assert published(home, "SELECT count(*) FROM turbine_power").item() == 20 * 27
    assert all("range" in request.headers for request in server.requests if request.path.endswith(EXPORT))

    offer(server, start, now)
    server.requests.clear()
    run("run", home=home)
    assert published(home, "SELECT count(*) FROM turbine_power").item() == 20 * 30
    fetched = {request.path for request in server.requests if request.path.endswith(".zip")}
    # Around midnight the day's values also move to the recent files.
    moving = ("_now.zip", "_akt.zip") if now.hour < 3 else "_now.zip"
    assert fetched and all(path.endswith(moving) for path in fetched)
    for table in ("station_forecast", "power_forecast", "minute_wind", "district_power"):
        assert published(home, f"SELECT count(*) FROM {table}").item()

    write_registry(server.folder / EXPORT, turbines=21)
    with Warehouse(home).writing() as connection:
        connection.execute("UPDATE warehouse_info SET registry_seen = registry_seen - 7")
    next(home.cache.glob("mastr/*.next")).unlink()
    run("run", home=home)
    assert published(home, "SELECT count(DISTINCT turbine_id) FROM turbine_power").item() == 21


def test_a_source_that_is_down_is_named_and_nothing_is_made_up(server, tmp_path):
    home = live_home(tmp_path / "home", server)
    server.fail("/wind/now/", 503)
    failed = run("backfill", "--from", "2024-03-01", "--to", "2024-03-02", home=home, status=1)
    assert f"Error: DWD: {server.url}dwd/10_minutes/wind/now/ answered 503" in failed.stderr
    assert not home.published.exists()
    assert "answered 503" in run("status", home=home).stdout


def test_server_faults_lose_nothing_and_a_later_run_mends_them(server, tmp_path, monkeypatch):
    monkeypatch.setattr(stations, "Dwd", partial(stations.Dwd, timeout_s=0.5))
    offer(server, START, START + 6 * HOUR)
    home, undisturbed = (live_home(tmp_path / name, server) for name in "ab")
    compute(home, hours(0, 6))
    before = stored_hours(home)
    offer(server, START, START + 12 * HOUR)
    with stamina.set_testing(True, attempts=1):
        for fault in (429, 500, "stall", "cut", "html", "empty"):
            server.fail("", fault)
            with pytest.raises(SourceError, match="DWD"):
                load_history(Warehouse(home))
        for fault in (429, 500, "cut", "html", "empty"):
            server.heal()
            server.fail("_now.zip", fault)
            compute(home, hours(0, 6))
            assert stored_hours(home) == before
    server.heal()
    server.fail("_now.zip", 429, times=2)
    for each in (home, undisturbed):
        compute(each, hours(0, 12))
    assert stored_hours(home) == stored_hours(undisturbed) > before


def test_one_broken_station_does_not_stop_the_rest(server, tmp_path, caplog):
    offer(server, START, START + 6 * HOUR)
    next(server.folder.glob("dwd/10_minutes/wind/now/*90001*")).write_bytes(b"no zip")
    home = live_home(tmp_path / "home", server)
    compute(home, hours(0, 6))
    reporting = published(home, "SELECT DISTINCT station_id FROM station_wind ORDER BY ALL")
    assert "90001" not in reporting.to_series()
    assert published(home, "SELECT count(*) FROM region_power").item() == 6
    assert "90001_now.zip" in caplog.text
