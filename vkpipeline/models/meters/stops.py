"""Find the hours in which a turbine stood still although there was wind, from its hourly measured power."""

import numpy as np
from scipy.ndimage import label

# A turbine stands still below this share of its rating.
STILL_SHARE = 0.005
# A standstill is a stop if the other turbines of the file make this share of their rating on average,
RUNNING_SHARE = 0.1
# or if the weather gives this share on average. The weather is less certain than a neighbour.
WINDY_SHARE = 0.25


def stop_numbers(measured: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Number the stops from 1, as an array of turbines x hours that is 0 outside a stop.

    `measured` and `expected` are power as a share of the rating, turbines x hours, NaN where unknown. A stop
    is a run of hours at a standstill, over which the other turbines or the weather show that there was wind.
    """
    known = ~np.isnan(measured + expected)
    still = known & (measured < STILL_SHARE)
    runs, count = label(still, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    others = np.nansum(measured, axis=0) / np.maximum(known.sum(axis=0) - 1, 1)
    run, hours = runs[still], np.maximum(np.bincount(runs[still], minlength=count + 1), 1)
    by_others, by_weather = (
        np.bincount(run, values[still], count + 1) / hours
        for values in (np.broadcast_to(others, still.shape), expected)
    )
    # No calm lasts three days.
    is_stop = (by_others > RUNNING_SHARE) | (by_weather > WINDY_SHARE) | ((hours > 72) & (by_weather > 0.05))
    return np.where(is_stop[runs], runs, 0)
