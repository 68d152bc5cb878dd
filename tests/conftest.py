import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import pytest

from tests.loopback import free_port
from vkpipeline.common.garbage import collect_less_often

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_configure(config):
    """In the quick tier each worker keeps to one core: on tiny homes, thread pools only cost time."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker and config.option.markexpr == "not slow" and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})
    collect_less_often()


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the measured data is not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(autouse=True)
def _own_environment():
    """Opening a home's Dagster instance sets variables, which must not reach later tests."""
    with mock.patch.dict(os.environ):
        yield


@pytest.fixture(autouse=True)
def no_real_account(monkeypatch, tmp_path):
    """The developer's own key must not take a test to the live service."""
    monkeypatch.delenv("CDSAPI_KEY", raising=False)
    monkeypatch.delenv("VKPIPELINE_NOTIFY", raising=False)
    monkeypatch.delenv("CDSAPI_URL", raising=False)
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "cdsapirc"))


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and its two worker processes."""
    from distributed import Client

    port = free_port()
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny"]
    with ExitStack() as stack:
        processes = []
        for role in (["scheduler", "--port", str(port)], worker, worker):
            started = subprocess.Popen([sys.executable, "-m", "dask", *role, *local], cwd=tmp_path)
            processes.append(stack.enter_context(started))
            stack.callback(started.kill)
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
