import pytest

from vkpipeline.models.forecast.trainer import one_thread


@pytest.fixture(scope="module", autouse=True)
def single_threaded():
    with one_thread():
        yield
