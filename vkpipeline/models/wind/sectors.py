"""Values by wind direction, in sectors that are evenly spaced from north."""

import numpy as np

from vkpipeline.models.compiled import compiled
from vkpipeline.models.pairs import fetch_pairs


def closed(table: np.ndarray) -> np.ndarray:
    """Prepare a table (... x sectors) for `at_direction`, by appending two columns.

    The first repeats north, which closes the circle. The second is the mean over all sectors.
    """
    parts = [table, table[..., :1], table.mean(axis=-1, keepdims=True)]
    return np.concatenate(parts, axis=-1, dtype=np.float32)


@compiled(nogil=True, error_model="numpy")
def at_direction(table: np.ndarray, period: np.ndarray, direction_deg: np.ndarray) -> np.ndarray:
    """Look up a value for each wind direction (places x times), interpolating between sectors.

    `table` is places x periods x sectors, as `closed` returns it. `period` gives each time's index on its
    second axis. A NaN direction gets the mean of all sectors.
    """
    values, times = np.empty(direction_deg.shape, np.float32), direction_deg.shape[1]
    width = table.shape[2]
    per_degree, last, zero = np.float32((width - 2) / 360), np.float32(width - 2 - 1e-3), np.float32(0)
    first, mean = (period * width).astype(np.int32), np.int32(width - 2)
    below, ends = np.empty(times, np.uint32), np.empty(2 * times, np.float32)
    # Three loops, so that the compiler can vectorise the two around the lookup.
    for place in range(direction_deg.shape[0]):
        own, directions, result = table[place].ravel(), direction_deg[place], values[place]
        for time in range(times):
            position = directions[time] * per_degree
            position = last if position > last else position
            sector = np.int32(position if position > zero else zero)
            below[time] = first[time] + (sector if position >= zero else mean)
            result[time] = position - np.float32(sector) if position >= zero else np.float32(np.nan)
        fetch_pairs(own, below, ends)
        for time in range(times):
            low, high = ends[2 * time], ends[2 * time + 1]
            result[time] = high if np.isnan(result[time]) else low + result[time] * (high - low)
    return values
