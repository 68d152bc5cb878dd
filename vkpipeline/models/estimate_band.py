"""The P10-P90 band around an estimate. Its half-width is spread x `error_shape` x capacity."""

from collections.abc import Callable
from typing import Any

import numpy as np

# Default spreads, for a home that has not measured its own errors: for one or a few farms, and for a region.
FARM_SPREAD, REGION_SPREAD = 0.5, 0.29
# A fleet with at least this many turbines counts as a region.
REGION_TURBINES = 100


def error_shape(share: Any, maximum: Callable[[Any, Any], Any] = np.maximum) -> Any:
    """Return how a power estimate's error varies with its `share` s of capacity: (s (1 - 0.6 s))^0.75 + 0.02.

    Times a fitted spread and the capacity, it is half the width of the P10-P90 band. `share` is an array, or
    a SQL expression if `maximum` is SQL's element-wise maximum.
    """
    return maximum(share * (1 - 0.6 * share), 0) ** 0.75 + 0.02
