"""The inner loop of a linear interpolation in a table, which the processor cannot vectorise."""

import numpy as np

from vkpipeline.models.compiled import compiled


@compiled(inline="always")
def fetch_pairs(table: np.ndarray, below: np.ndarray, ends: np.ndarray) -> None:
    """Copy the value of `table` at each index in `below`, and the one after it, side by side into `ends`."""
    for time in range(len(below)):
        index = np.uint64(below[time])
        ends[2 * time], ends[2 * time + 1] = table[index], table[index + np.uint64(1)]
