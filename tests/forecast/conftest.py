import time

import pytest
import torch

from tests.forecast.weather import history
from vkpipeline.forecast.model import PERSISTENCE, fit, split
from vkpipeline.forecast.trainer import Deadline


@pytest.fixture(scope="package", autouse=True)
def one_thread():
    """Beside other test processes, torch's threads would wait for each other."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.fixture(scope="package")
def models(one_thread):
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
