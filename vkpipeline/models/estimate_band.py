"""The width of the P10-P90 band around an estimate: spread x `error_shape` x capacity, to each side."""

from collections.abc import Callable
from typing import Any

import numpy as np

# The spread of a home that has not measured its own: of a single farm or a few, and of a region.
FARM_SPREAD, REGION_SPREAD = 0.5, 0.29
# A fleet with at least this many turbines counts as a region.
REGION_TURBINES = 100


def error_shape(share: Any, maximum: Callable[[Any, Any], Any] = np.maximum) -> Any:
    """How an estimate's error grows with its `share` of capacity: (s (1 - 0.6 s))^0.75 + 0.02.

    `share` is an array. The mart `region_power` passes a SQL expression, with SQL's own `maximum`.
    """
    return maximum(share * (1 - 0.6 * share), 0) ** 0.75 + 0.02
