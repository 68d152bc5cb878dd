"""The real daemon, webserver and dashboard, with a real browser."""

import re
import subprocess
import sys
import time
from datetime import timedelta
from pathlib import Path

import duckdb
import httpx
import psutil
import pytest

from benchmarks.orchestration.speed_services import LAUNCH
from tests.browser import browser_page
from tests.homes import command, compute, hours, make_home, observation_rows, published
from tests.loopback import free_port
from vkpipeline.common.times import HOUR, floor_hour, utc_now
from vkpipeline.dagster_internals.hour_keys import partition_keys

pytestmark = pytest.mark.slow

PATIENCE_S = 240
RUNS = "{ runsOrError { ... on Runs { results { status tags { key } } } } }"
BACKFILL = """query($id: String!) {
    partitionBackfillOrError(backfillId: $id) { ... on PartitionBackfill { status } } }"""
GREEN = """{ assetNodeOrError(assetKey: {path: ["turbine_power"]}) {
    ... on AssetNode { partitionStats { numMaterialized numFailed } } } }"""


def eventually(look):
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        try:
            if look():
                return True
        except httpx.TransportError:
            pass
        time.sleep(0.5)
    return False


def succeeded(url, tag):
    runs = httpx.post(f"{url}/graphql", json={"query": RUNS}).json()["data"]["runsOrError"]["results"]
    assert "FAILURE" not in [run["status"] for run in runs]
    return any(run["status"] == "SUCCESS" and {"key": tag} in run["tags"] for run in runs)


def start_backfill(url, window):
    with browser_page() as page:
        page.set_default_timeout(1000 * PATIENCE_S)
        page.goto(f"{url}/locations/vkpipeline.definitions/jobs/hourly_cycle")
        page.get_by_role("button", name="Materialize all").click()
        # Dagster notes that the forecast model has not been trained.
        page.get_by_role("button", name="Confirm").click()
        field = page.get_by_role("dialog").get_by_role("textbox").first
        field.fill(f"[{window.start:%Y-%m-%d-%H:%M}...{window.end - HOUR:%Y-%m-%d-%H:%M}]")
        field.press("Tab")
        page.get_by_role("dialog").get_by_role("button", name=re.compile("Launch")).click()
        page.get_by_text(re.compile("Created backfill")).wait_for()


def test_a_tick_and_a_backfill_from_the_browser_succeed_while_a_client_holds_the_warehouse(tmp_path):
    # Dagster runs no tick from before it started.
    tick = (utc_now() + timedelta(seconds=120)).replace(second=0, microsecond=0)
    start = floor_hour(tick) - 72 * HOUR
    settings = {"schedule_minute": tick.minute, "catch_up_days": 1, "forecast": {"model": "persistence"}}
    rows = observation_rows(72, start)
    # With no hour between them and the last, the sensor cannot do the backfill's work.
    rows = rows.filter((rows["time"] < start + 6 * HOUR) | (rows["time"] == start + 71 * HOUR))
    home = make_home(tmp_path, start, settings, observations=rows)
    compute(home, hours(0, 1, start))
    compute(home, hours(71, 1, start), extras=["station_forecast", "power_forecast", "minute_wind"])
    port, dagster_port = free_port(), free_port()
    url, count = f"http://127.0.0.1:{dagster_port}", "SELECT count(*) FROM region_power"
    # As a shell starts a job in the background.
    deaf = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]
    up = psutil.Popen([*deaf, *command("up", "--port", port, "--dagster-port", dagster_port, home=home)])
    try:
        with duckdb.connect(str(home.published), read_only=True) as client:
            assert eventually(lambda: httpx.get(f"{url}/server_info").is_success)
            assert eventually(lambda: httpx.get(f"http://127.0.0.1:{port}/openapi.json").is_success)
            start_backfill(url, hours(1, 5, start))
            for tag in ("dagster/backfill", "dagster/schedule_name"):
                assert eventually(lambda tag=tag: succeeded(url, tag)), tag
                assert client.execute(count).fetchall() == [(2,)]
        assert published(home, count).item() == 7
    finally:
        children = up.children(recursive=True)
        up.terminate()
        status = up.wait(PATIENCE_S)
    assert status == 0
    assert eventually(
        lambda: not any(child.is_running() and child.status() != "zombie" for child in children)
    )


def ask(url, query, **variables):
    answer = httpx.post(f"{url}/graphql", json={"query": query, "variables": variables}, timeout=PATIENCE_S)
    return next(iter(answer.json()["data"].values()))


def test_a_backfill_from_the_graph_passes_an_empty_hour_a_broken_model_and_a_deleted_one(tmp_path):
    rows = observation_rows(4)
    settings = {"schedule_minute": (utc_now().minute + 30) % 60, "forecast": {"model": "persistence"}}
    home = make_home(tmp_path, settings=settings, observations=rows.filter(rows["time"] != hours(2, 1).start))
    home.sql.mkdir()
    for name, column in (("deleted", "hour"), ("broken", "nothing")):
        (home.sql / f"{name}.sql").write_text(f"SELECT {column} FROM region_power")
    compute(home)
    port = free_port()
    url, line = (
        f"http://127.0.0.1:{port}",
        command("up", "--port", free_port(), "--dagster-port", port, home=home),
    )
    hourly = ("station_wind", "turbine_wind", "hub_wind", "turbine_power")
    names = (
        *hourly,
        "stg_turbine_hours",
        "stg_region_hours",
        "region_power",
        "deleted",
        "broken",
        "warehouse",
    )
    params = {
        "assetSelection": [{"path": [name]} for name in names],
        "partitionNames": partition_keys(hours(0, 4)),
    }
    with subprocess.Popen(line) as up:
        try:
            assert eventually(
                lambda: (
                    {"assetKey": {"path": ["deleted"]}} in ask(url, "{ assetNodes { assetKey { path } } }")
                )
            )
            (home.sql / "deleted.sql").unlink()
            backfill = ask(url, LAUNCH, params=params)["backfillId"]
            assert eventually(lambda: ask(url, BACKFILL, id=backfill)["status"] != "REQUESTED")
            assert ask(url, BACKFILL, id=backfill)["status"] == "COMPLETED_SUCCESS"
            assert succeeded(url, "dagster/backfill")
            assert ask(url, GREEN)["partitionStats"] == {"numMaterialized": 3, "numFailed": 0}
        finally:
            up.terminate()
    assert published(home, "SELECT count(*) FROM region_power").item() == 3
    assert published(home, "SELECT name FROM own_models").item() == "broken"


def test_dagsters_own_command_loads_the_workspace(tmp_path, monkeypatch):
    monkeypatch.setenv("VKPIPELINE_HOME", str(make_home(tmp_path).root))
    workspace = Path(__file__).parents[2] / "workspace.yaml"
    (tmp_path / "dagster.yaml").write_text("telemetry: {enabled: false}")
    monkeypatch.setenv("DAGSTER_HOME", str(tmp_path))
    listing = [sys.executable, "-m", "dagster", "schedule", "list", "-w", workspace]
    done = subprocess.run(listing, capture_output=True, text=True, cwd=tmp_path)
    assert "hourly" in done.stdout, done.stderr
