"""`status --check`, /metrics and the notifications, with a webhook on loopback."""

import json
import logging
import shutil
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.homes import compute, hours, make_home, observation_rows, run
from tests.loopback import running, serve
from tests.service_files import write_smard
from tests.web.sites import serving
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import HOUR, floor_hour, utc_now
from vkpipeline.orchestration import health, services, watch
from vkpipeline.orchestration.health import assess
from vkpipeline.orchestration.run_history import Run, last_run, standing_failures
from vkpipeline.orchestration.watch import Watcher, watched
from vkpipeline.settings.home import Home
from vkpipeline.sources.smard.api import PRICE

SECRET = "made-up-secret"


class Hook(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        refused = self.path in self.server.refusing
        self.server.messages += [] if refused else [message]
        self.send_response(403 if refused else 200)
        self.send_header("Content-Length", "0")
        self.end_headers()


@pytest.fixture
def hook(monkeypatch):
    with running(ThreadingHTTPServer(("127.0.0.1", 0), Hook)) as server:
        server.messages, server.refusing = [], []
        server.url = f"json://user:{SECRET}@127.0.0.1:{server.server_port}/{SECRET}"
        monkeypatch.setenv("VKPIPELINE_NOTIFY", server.url)
        yield server


def titles(hook):
    """Of the messages since the last call."""
    found, hook.messages = hook.messages, []
    return [message["title"].removeprefix("vkpipeline: ") for message in found]


def recent_home(folder, **settings):
    start = floor_hour(utc_now()) - 3 * HOUR
    home = make_home(
        folder, start, {"monitor": {"min_free_gb": 0}} | settings, observations=observation_rows(3, start)
    )
    compute(home, hours(0, 3, start))
    return home


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    return recent_home(tmp_path_factory.mktemp("fresh"))


@pytest.fixture
def home(fresh, tmp_path):
    return Home(shutil.copytree(fresh.root, tmp_path / "home", symlinks=True))


def let_pass(monkeypatch, count):
    monkeypatch.setattr(health, "utc_now", lambda: utc_now() + count * HOUR)


def gauges(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return {
        " ".join([one.name.removeprefix("vkpipeline_"), *one.labels.values()]): one.value for one in samples
    }


@pytest.mark.slow
def test_cron_is_told_of_a_failure_once_and_of_its_end(tmp_path, hook):
    home, file = recent_home(tmp_path), tmp_path / "stations.csv"
    content = file.read_text()
    file.write_text("nonsense")
    assert SECRET not in run("run", home=home, status=2).stderr
    assert "stations.csv" in hook.messages[0]["message"]
    Watcher(home).look()
    assert titles(hook) == ["A run of hourly_cycle failed"]
    told = json.loads(run("status", "--check", "--json", home=home, status=1).stdout)
    assert (told["ok"], told["status"], told["last_run"]["failed"]) == (False, "ok", True)
    file.write_text(content)
    run("run", home=home)
    assert titles(hook) == ["Resolved: A run of hourly_cycle failed"]
    assert "stations.csv" in run("status", "--check", home=home).stdout
    assert SECRET not in (home.root / "notified.json").read_text()


def test_old_data_fails_the_check_unless_the_settings_allow_it(tmp_path):
    home = make_home(tmp_path)
    assert [fault.title for fault in assess(home).faults()] == ["There is no data"]
    compute(home, hours(0, 2), hours(4, 1))
    assert "The data is stale" in run("status", "--check", home=home, status=1).stderr
    with serving(home) as client:
        found = gauges(client)
    assert (found["ok"], found["data_stale"], found["partitions missing"], found["turbines"]) == (0, 1, 2, 6)
    assert found["newest_estimate_timestamp_seconds"] == 1709269200
    assert "last_run_failed" not in found
    home.settings_file.write_text(home.settings_file.read_text() + "[monitor]\nstale_after_hours = 1e6\n")
    assert not assess(Home(home.root)).faults()


@pytest.mark.parametrize(
    ("history", "last", "standing"),
    [
        ("hourly_cycle! publish", "hourly_cycle!", ["hourly_cycle"]),
        ("hourly_cycle! backfill", "backfill", []),
        ("backfill! hourly_cycle", "hourly_cycle", []),
        ("hourly_cycle catch_up!", "catch_up!", ["catch_up"]),
        ("training! hourly_cycle", "hourly_cycle", ["training"]),
        ("wind_index_refresh! hourly_cycle", "hourly_cycle", ["wind_index_refresh"]),
        ("training! training! training", "training", []),
    ],
)
def test_which_runs_make_up_for_a_failure(history, last, standing):
    runs = [
        Run(word, word.rstrip("!"), datetime.min, "why" * ("!" in word) or None) for word in history.split()
    ]
    assert last_run(runs[::-1]).run_id == last
    assert [one.job for one in standing_failures(runs[::-1])] == standing


def test_stale_data_is_over_only_after_a_calm(home, hook, monkeypatch):
    watcher, clock = Watcher(home, calm_s=600), SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(watch, "time", clock)
    steps = [(0, 0, []), (4, 60, ["The data is stale"]), (0, 120, []), (5, 180, []), (0, 700, [])]
    for age_hours, seconds, expected in [*steps, (0, 800, ["Resolved: The data is stale"]), (0, 900, [])]:
        let_pass(monkeypatch, age_hours)
        clock.monotonic = lambda seconds=seconds: seconds
        watcher.look()
        assert titles(hook) == expected


def test_a_disk_near_its_limit_does_not_flap(home, hook, monkeypatch):
    needed, title = assess(home).needed_bytes, "The disk is running out"
    for share, expected in ((0.9, [title]), (1.1, []), (0.9, []), (1.3, [f"Resolved: {title}"])):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, share=share: SimpleNamespace(free=share * needed))
        Watcher(home).look()
        assert titles(hook) == expected


def test_a_changed_layout_is_told_and_a_missing_file_is_not(tmp_path, hook):
    (tmp_path / "smard").mkdir()
    with serve(tmp_path / "smard") as server:
        home = recent_home(tmp_path, generation={"prices": "smard", "smard_url": server.url})
        Watcher(home).look()
        assert ("404" in assess(home).source_problems["prices"], titles(hook)) == (True, [])
        rows = observation_rows(3, home.settings.start).select(hour="time", value=50.0).unique()
        write_smard(server.folder, PRICE, "DE", rows)
        server.fail("", "html")
        compute(home)
        Watcher(home).look()
        assert titles(hook) == [title := "The source of prices has an unknown layout"]
        with serving(home) as client:
            assert gauges(client)["source_failing layout prices"] == 1
        server.heal()
        compute(home)
    Watcher(home).look()
    assert titles(hook) == [f"Resolved: {title}"]


def test_a_recipient_that_fails_is_tried_again_alone_and_no_secret_is_logged(home, hook, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("VKPIPELINE_NOTIFY", f"nonsense://{SECRET} {hook.url} {hook.url}2")
    let_pass(monkeypatch, 9)
    for refusing, count in (([f"/{SECRET}"], 1), ([], 1), ([], 0)):
        hook.refusing = refusing
        Watcher(home).look()
        assert len(titles(hook)) == count
    assert "URL 1 (nonsense://)" in caplog.text and "URL 2 (json://)" in caplog.text
    assert SECRET not in caplog.text


def test_broken_settings_are_told_of_and_end_no_other_problem(home, hook, monkeypatch):
    let_pass(monkeypatch, 9)
    Watcher(home).look()
    home.settings_file.write_text("start = ")
    with pytest.raises(InputError), watched(home):
        assess(Home(home.root))
    assert titles(hook) == ["The data is stale", "The home cannot be read; A run of hourly_cycle failed"]


def test_up_watches_the_home_and_tells_when_a_service_dies(home, hook, monkeypatch):
    let_pass(monkeypatch, 9)
    dying = SimpleNamespace(poll=iter([None, 1]).__next__)
    with pytest.raises(Exception, match="Dagster stopped"):
        services._supervise(home, {"Dagster": dying})
    assert titles(hook) == ["The data is stale", "The services stopped"]


@pytest.mark.parametrize(
    ("host", "warned"), [("127.0.0.1", False), ("::1", False), ("localhost", False), ("0.0.0.0", True)]
)
def test_only_an_address_off_loopback_is_warned_of(host, warned, caplog):
    services.warn_if_shared(host, services.DASHBOARD_RISK)
    assert ("no login" in caplog.text) == warned


def test_the_dashboards_address_does_not_move_the_dagster_ui(home, monkeypatch):
    started = []
    monkeypatch.setattr(services, "require_free_port", lambda *_: None)
    monkeypatch.setattr(services.signal, "signal", lambda *_: None)
    monkeypatch.setattr(services, "_supervise", lambda *_: None)
    monkeypatch.setattr(services, "_stop", lambda *_: None)
    monkeypatch.setattr(services.subprocess, "Popen", lambda words, **_: started.append(" ".join(words)))
    services.run_services(home, 3000, 8000, dashboard_host="127.0.0.2")
    assert "-h 127.0.0.1 " in started[0] and "--host 127.0.0.2 " in started[1]
