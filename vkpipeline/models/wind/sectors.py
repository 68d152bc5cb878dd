"""Values by wind direction, in sectors that are evenly spaced from north."""

import numpy as np

from vkpipeline.models.compiled import compiled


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
    values = np.empty(direction_deg.shape, np.float32)
    sectors = table.shape[2] - 2
    per_degree, last = np.float32(sectors / 360), np.float32(sectors - 1e-3)
    for place in range(direction_deg.shape[0]):
        rows = table[place]
        for time in range(direction_deg.shape[1]):
            position, row = direction_deg[place, time] * per_degree, np.uint32(period[time])
            if position >= 0:
                position = min(position, last)
                below = np.uint32(position)
                rise = rows[row, below + np.uint32(1)] - rows[row, below]
                values[place, time] = rows[row, below] + (position - np.float32(below)) * rise
            else:
                values[place, time] = rows[row, sectors + 1]
    return values
