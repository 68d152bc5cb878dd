"""The quick form of `python -m benchmarks.pipeline.history`."""

import pytest

from benchmarks.pipeline.history import live_through
from benchmarks.pipeline.history_world import KINDS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(len(KINDS)), ids=KINDS)
def test_a_home_that_has_caught_up_equals_a_fresh_one(seed):
    assert live_through(seed, 20) == []
