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
