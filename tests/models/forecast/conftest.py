import time

import pytest

from tests.models.forecast.weather import history
from vkpipeline.models.forecast.model import PERSISTENCE, fit, split
from vkpipeline.models.forecast.trainer import Deadline, one_thread


@pytest.fixture(scope="package", autouse=True)
def single_threaded():
    with one_thread():
        yield


@pytest.fixture(scope="package")
def models(single_threaded):
    """The default trains until it stops by itself; the published ones get a few batches."""
    budgets_s = {"default": 600, "bilstm": 0.5, "patchtst": 0.5}
    return {"persistence": PERSISTENCE} | {
        name: fit(
            name,
            *split(name, history(2000 if name == "default" else 700)),
            Deadline.after(seconds, time.process_time),
        )
        for name, seconds in budgets_s.items()
    }
