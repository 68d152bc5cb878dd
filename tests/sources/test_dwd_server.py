"""The live path, against a loopback server with a synthetic mirror."""

import os
import shutil
from datetime import datetime, timedelta

import polars as pl
import pytest
import stamina

from tests import loopback
from tests.sources.files.saving import zipped
from vkpipeline.common.errors import SourceError
from vkpipeline.sources.dwd import Dwd
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.sources.synthetic.weather import make_sites, weather

START, END = datetime(2024, 2, 28), datetime(2024, 3, 1, 6)
STATIONS = ["90001", "90002"]
WIND = "10_minutes/wind/recent/10minutenwerte_wind_90001_akt.zip"
FAULTS = {429: "429", 500: "500", "stall": "in time", "cut": "cut off", "html": "zip", "empty": "zip"}


@pytest.fixture(scope="module")
def mirror(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mirror")
    write_dwd(folder, START, END, stations=2)
    return folder


@pytest.fixture
def server(mirror, tmp_path):
    shutil.copytree(mirror, tmp_path / "site")
    with stamina.set_testing(True, attempts=2), loopback.serve(tmp_path / "site") as server:
        yield server


@pytest.fixture
def look(server, tmp_path):
    """Opens the source afresh, as each run does, on one cache."""
    return lambda timeout_s=30: Dwd(server.url, tmp_path / "cache", timeout_s)


def read_all(dwd):
    with dwd:
        return {file.path: dwd.read(file, START).rows.rows() for file in dwd.files(STATIONS, START)}


def file_at(dwd, path):
    return next(file for file in dwd.files(STATIONS, START) if file.path == path)


def downloads(server):
    paths = [request.path for request in server.requests if request.method == "GET"]
    server.requests.clear()
    return [path for path in paths if not path.endswith("/")]


def touch(path):
    os.utime(path, (path.stat().st_mtime + 3600,) * 2)


def test_the_server_gives_the_weather_that_was_written(look, mirror, tmp_path):
    site = make_sites(2, seed=0)[0]
    written = weather(site, pl.datetime_range(START, END, "10m", eager=True), seed=0)
    with look() as dwd:
        assert dwd.stations()["station_id"].to_list() == STATIONS
        assert dwd.periods("90002")["sensor_height_m"][-1] == 12
        hours = dwd.read(file_at(dwd, WIND), START).rows
    assert hours.height == 48
    assert hours["speed_ms"][0] == pytest.approx(written["speed_ms"][:6].mean(), abs=0.05)
    assert read_all(look()) == read_all(Dwd(mirror, tmp_path))


def test_only_changed_files_are_downloaded(server, look):
    first = read_all(look())
    assert len(downloads(server)) == 12
    assert read_all(look()) == first
    assert downloads(server) == []
    write_dwd(server.folder, START, END + timedelta(hours=1), stations=2)
    later = read_all(look())
    assert [path[-8:] for path in downloads(server)] == ["_now.zip"] * 6
    assert sum(map(len, later.values())) == sum(map(len, first.values())) + 6


def test_a_listing_without_sizes_is_asked_file_by_file(server, look, monkeypatch):
    def bare_listing(path, entries):
        return "".join(f'<li><a href="{entry.name}">{entry.name}</a></li>\n' for entry in entries).encode()

    monkeypatch.setattr(loopback, "listing", bare_listing)
    assert len(read_all(look())) == len(downloads(server)) == 12
    touch(server.folder / WIND)
    read_all(look())
    assert downloads(server) == [f"/{WIND}"]


@pytest.mark.parametrize("fault", [429, 500, "cut"])
@pytest.mark.parametrize("ending", [WIND, "/wind/recent/"])
def test_a_passing_fault_loses_nothing(server, look, mirror, tmp_path, fault, ending):
    server.fail(ending, fault, times=1)
    assert read_all(look()) == read_all(Dwd(mirror, tmp_path))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failing_file_is_named_keeps_its_copy_and_comes_later(server, look, tmp_path, fault):
    before = read_all(look())
    cached = (tmp_path / "cache" / WIND).read_bytes()
    touch(server.folder / WIND)
    server.fail(WIND, fault)
    timeout_s = 1 if fault == "stall" else 30
    with look(timeout_s) as dwd, pytest.raises(SourceError, match=f"DWD: .*{WIND}.*{FAULTS[fault]}.*later"):
        dwd.read(file_at(dwd, WIND), START)
    assert (tmp_path / "cache" / WIND).read_bytes() == cached
    assert not list(tmp_path.rglob(".part*"))
    server.heal()
    assert read_all(look()) == before


@pytest.mark.parametrize(
    "spoil", [lambda data: data[:-30], lambda data: data[:200] + data[210:], lambda data: zipped()]
)
def test_a_broken_zip_is_not_cached_and_spares_the_other_station(server, look, tmp_path, spoil):
    (server.folder / WIND).write_bytes(spoil((server.folder / WIND).read_bytes()))
    with look() as dwd:
        with pytest.raises(SourceError, match=f"cannot read {WIND}"):
            dwd.read(file_at(dwd, WIND), START)
        assert dwd.read(file_at(dwd, WIND.replace("90001", "90002")), START).rows.height == 48
    assert not (tmp_path / "cache" / WIND).exists()


def test_a_damaged_cache_mends_itself(look, tmp_path):
    before = read_all(look())
    cached = tmp_path / "cache" / WIND
    status = cached.stat()
    cached.write_bytes(bytes(status.st_size))
    os.utime(cached, (status.st_mtime,) * 2)
    assert read_all(look()) == before


@pytest.mark.parametrize(
    ("fault", "cause"), [(500, "500"), ("html", "not a list"), ("empty", "can be empty")]
)
def test_listings_that_fail_are_an_error_and_cost_no_download(server, look, fault, cause):
    before = read_all(look())
    server.fail("/", fault)
    with look() as dwd, pytest.raises(SourceError, match=f"DWD: .*{cause}.*again later"):
        dwd.stations()
    server.heal()
    server.requests.clear()
    assert read_all(look()) == before
    assert downloads(server) == []


def test_wind_goes_on_without_gusts(server, look, caplog):
    server.fail("extreme_wind/recent/", 500)
    assert WIND in read_all(look())
    assert "Going on without 10_minutes/extreme_wind/recent" in caplog.text


def test_a_cached_station_list_stands_in(server, look, caplog):
    with look() as dwd:
        before = dwd.stations()
    for path in server.folder.rglob("*Stationen.txt"):
        touch(path)
    server.fail("Stationen.txt", "html")
    with look() as dwd:
        assert dwd.stations().equals(before)
    assert "cached copy" in caplog.text


@pytest.mark.parametrize(("ending", "tried"), [("", 3), (".zip", 12)])
def test_only_a_server_that_is_down_altogether_is_given_up(server, look, ending, tried):
    with look() as dwd:
        files = dwd.files(STATIONS, START)
        server.fail(ending, 503)
        for file in files:
            with pytest.raises(SourceError, match="503"):
                dwd.read(file, START)
    assert len(set(downloads(server))) == tried


def test_a_renamed_historical_file_replaces_its_cached_copy(server, look, tmp_path):
    old = server.folder / "10_minutes/wind/historical/10minutenwerte_wind_90001_20200101_20241231_hist.zip"
    old.parent.mkdir()
    shutil.copy(server.folder / WIND, old)
    read_all(look())
    new = old.rename(old.with_name(old.name.replace("2024", "2025")))
    read_all(look())
    assert [path.name for path in (tmp_path / "cache").rglob("*_hist.zip")] == [new.name]
    with look() as dwd:
        wind = [file.path for file in dwd.files(["90001"], START) if "/wind/" in file.path]
        assert [path.split("/")[2] for path in wind] == ["now", "recent", "historical"]
        assert not any("hist" in file.path for file in dwd.files(STATIONS, datetime(2026, 1, 1)))
