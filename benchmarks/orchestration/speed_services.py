"""Backfills through other processes: launched as the Dagster UI launches them, and on dask workers."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dagster as dg
import httpx
import stamina
from distributed import Client

from benchmarks.common import command
from tests.loopback import free_port
from vkpipeline.assets.jobs import HOURLY_JOB, PUBLISHING
from vkpipeline.common.times import Window
from vkpipeline.dagster_internals.hour_keys import partition_keys
from vkpipeline.orchestration.runner import runner_for
from vkpipeline.settings.home import Home

LAUNCH = """mutation($params: LaunchBackfillParams!) {
    launchPartitionBackfill(backfillParams: $params) { ... on LaunchBackfillSuccess { backfillId } } }"""
RUNS = "query($filter: RunsFilter) { runsOrError(filter: $filter) { ... on Runs { results { status } } } }"
REPOSITORY = "{ repositoriesOrError { ... on RepositoryConnection { nodes { name location { name } } } } }"
WAITING = ["QUEUED", "NOT_STARTED", "STARTING", "STARTED"]


def backfill_from_ui_s(home: Home, window: Window) -> float:
    """Seconds from the launch in the job's page until `turbine_power` and the marts are published."""
    with runner_for(home) as runner:
        keys = (dg.AssetSelection.assets("turbine_power").upstream() | PUBLISHING).resolve(runner.graph)
    port = free_port()

    @stamina.retry(on=httpx.TransportError, attempts=None, timeout=120, wait_max=1)
    def ask(query: str, **variables: Any) -> Any:
        body = {"query": query, "variables": variables}
        answer = httpx.post(f"http://127.0.0.1:{port}/graphql", json=body, timeout=120)
        return next(iter(answer.json()["data"].values()))

    line = command(home, "up", "--dagster-port", port, "--port", free_port())
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as up:
        try:
            repository = ask(REPOSITORY)["nodes"][0]
            # The sensors' first runs are no part of the backfill.
            time.sleep(20)
            while ask(RUNS, filter={"statuses": WAITING})["results"]:
                time.sleep(1)
            names = {
                "repositoryName": repository["name"],
                "repositoryLocationName": repository["location"]["name"],
            }
            params = {
                "selector": {"partitionSetName": f"{HOURLY_JOB}_partition_set", "repositorySelector": names},
                "assetSelection": [{"path": key.path} for key in keys],
                "partitionNames": partition_keys(window),
            }
            runs: list[dict[str, str]] = []
            started_s = time.perf_counter()
            tag = {"key": "dagster/backfill", "value": ask(LAUNCH, params=params)["backfillId"]}
            while not runs or any(run["status"] in WAITING for run in runs):
                time.sleep(1)
                runs = ask(RUNS, filter={"tags": [tag]})["results"]
            assert all(run["status"] == "SUCCESS" for run in runs), runs
            return time.perf_counter() - started_s
        finally:
            up.terminate()


@contextmanager
def two_workers() -> Iterator[str]:
    """The address of a dask scheduler on loopback."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny"]
    with ExitStack() as stack:
        for role in (["scheduler", "--port", str(port)], worker, worker):
            started = subprocess.Popen(
                [sys.executable, "-m", "dask", *role, *local], stderr=subprocess.DEVNULL
            )
            stack.enter_context(started)
            stack.callback(started.kill)
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address
