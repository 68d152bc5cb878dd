import os
from pathlib import Path
from unittest import mock

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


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
