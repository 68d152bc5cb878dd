import json
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import httpx
import polars as pl
import pytest
import stamina

from tests.homes import (
    command,
    compute,
    hours,
    make_home,
    observation_rows,
    published,
    run,
    turbine_rows,
    write_inputs,
)
from tests.web.sites import NEWEST, serving
from vkpipeline.common.errors import InputError
from vkpipeline.settings.document import validate_settings
from vkpipeline.web.boundaries import read_boundaries
from vkpipeline.web.data import minutes, power
from vkpipeline.web.data.store import Store

pytestmark = pytest.mark.slow

SQUARE = [[13.0, 52.0], [14.0, 52.0], [14.0, 53.0], [13.0, 52.0]]


def eventually(action, error):
    return stamina.retry(on=error, attempts=None, timeout=120, wait_max=0.2, wait_jitter=0)(action)()


def test_the_command_serves_until_it_is_stopped_and_refuses_a_busy_port(web_home):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "--port" in run("serve", "--port", port, home=web_home, status=2).stderr
    with subprocess.Popen(command("serve", "--port", port, home=web_home), stderr=subprocess.PIPE) as server:
        try:
            url = f"http://127.0.0.1:{port}/api/v1/health"
            answer = eventually(lambda: httpx.get(url, trust_env=False), httpx.TransportError)
        finally:
            server.terminate()
        assert b"Traceback" not in server.communicate(timeout=120)[1]
    assert (answer.json()["newest_hour"], server.returncode) == (NEWEST, 0)


@pytest.mark.parametrize("links", [True, False])
def test_no_request_fails_while_snapshots_are_published(tmp_path, monkeypatch, links):
    def refuse(*_):
        raise OSError("no links")

    if not links:
        monkeypatch.setattr(Path, "symlink_to", refuse)
    home, done = make_home(tmp_path), threading.Event()

    def ask(path):
        statuses = set()
        while not done.wait(0.05):
            statuses.add(site.get(path).status_code)
        return statuses

    with serving(home) as site, ThreadPoolExecutor() as pool:
        assert site.get("/api/v1/health").json()["status"] == "empty"
        clients = [pool.submit(ask, path) for path in ("/", "/api/v1/turbines")]
        try:
            for hour in range(3):
                compute(home, hours(hour, 1))
                assert len(site.get("/api/v1/turbines/T0/series").json()["rows"]) == hour + 1
        finally:
            done.set()
        assert [client.result() for client in clients] == [{200}, {200}]


def test_hours_held_in_memory_follow_revised_weather_and_a_changed_fleet(tmp_path, monkeypatch):
    monkeypatch.setattr(power, "HELD_BYTES", 4 * 6 * 2)
    home, window = make_home(tmp_path), hours(0, 4)
    store, seen = Store(home), []
    stormy = observation_rows().with_columns(pl.col("speed_ms") + 1)
    for inputs in ({}, {"observations": stormy}, {"observations": stormy, "turbines": turbine_rows()[1:]}):
        write_inputs(tmp_path, **inputs)
        compute(home, window)
        with store.reading() as reader:
            while power.preload_power(reader):
                pass
            assert sorted(reader.power_kw) == window.hours()[2:]
            seen.append([row["power_kw"] for row in power.turbine_series(reader, "T3", window)])
        stored = published(home, "FROM turbine_power WHERE turbine_id = 'T3' ORDER BY hour")
        assert seen[-1] == pytest.approx(stored["power_kw"].to_list(), abs=0.01)
    store.release()
    assert seen[0] != seen[1]


def test_minutes_held_in_memory_equal_the_stored_ones(web_home):
    store, window = Store(web_home), hours(46, 2)
    with store.reading() as reader:
        stored = minutes.turbine_minutes(reader, "T3", window)
        while minutes.preload_minutes(reader):
            pass
    store.release()
    assert len(stored) == 120 and minutes.turbine_minutes(reader, "T3", window) == stored


def test_an_idle_server_lets_others_open_the_file_and_outlives_a_damaged_one(tmp_path):
    home = make_home(tmp_path)
    compute(home, hours(0, 2))
    with serving(home) as site:
        assert site.get("/").status_code == 200
        eventually(lambda: duckdb.connect(home.published).close(), duckdb.Error)
        home.published.resolve().write_bytes(b"not a database")
        for path in ("/", "/api/v1/health"):
            answer = site.get(path)
            assert answer.status_code == 503 and str(tmp_path) not in answer.text
        compute(home, hours(2, 1))
        assert len(site.get("/api/v1/region").json()["rows"]) == 3


def test_the_map_gets_the_homes_boundaries_and_their_credit(tmp_path):
    shapes = [
        {"type": "MultiPolygon", "coordinates": [[SQUARE]]},
        {"type": "LineString", "coordinates": SQUARE},
        None,
    ]
    features = [{"type": "Feature", "geometry": shape} for shape in shapes]
    file = tmp_path / "kreise.geojson"
    file.write_text(json.dumps({"type": "FeatureCollection", "attribution": "Survey", "features": features}))
    home = make_home(tmp_path, settings={"web": {"boundaries": "../kreise.geojson"}})
    compute(home, hours(0, 1))
    with serving(home) as site:
        outlines = site.get("/map/boundaries").json()
        assert (outlines["areas"], outlines["lines"]) == ([[SQUARE]], [[SQUARE]])
        assert '<p class="credit">Survey</p>' in site.get("/").text


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("id,name\n1,a", "not valid GeoJSON"),
        ("[1, 2]", "not valid GeoJSON"),
        ('{"type": "Topology"}', "unknown type 'Topology'"),
        ('{"type": "Polygon", "coordinates": [[13, 52]]}', "not valid GeoJSON"),
        ('{"type": "Point", "coordinates": [13, 52]}', "no polygons or lines"),
        ('{"type": "LineString", "coordinates": [[392000, 5820000], [393000, 5821000]]}', "WGS 84"),
    ],
)
def test_bad_boundaries_are_refused_with_the_reason(tmp_path, text, reason):
    (tmp_path / "bad.geojson").write_text(text)
    with pytest.raises(InputError, match=reason):
        read_boundaries(tmp_path / "bad.geojson")


@pytest.mark.parametrize(
    ("web", "reason"),
    [
        ({"tiles": "http://127.0.0.1/{z}/{x}/{y}.png"}, "must be credited"),
        ({"tiles": "http://127.0.0.1/{z}.png", "tiles_credit": "Us"}, "write it like"),
    ],
)
def test_tiles_need_a_template_and_a_credit(web, reason):
    with pytest.raises(InputError, match=reason):
        validate_settings({"start": "2024-03-01T00:00", "web": web}, "test")
