import os
from pathlib import Path
from unittest import mock

import pytest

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
