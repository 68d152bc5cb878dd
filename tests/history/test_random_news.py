"""The quick form of `python -m benchmarks.history`."""

import pytest

from benchmarks.history import live_through
from benchmarks.history_world import KINDS


@pytest.mark.parametrize("seed", range(len(KINDS)), ids=KINDS)
def test_a_home_that_has_caught_up_equals_a_fresh_one(seed):
    assert live_through(seed, 20) == []
