"""Turn the east and north parts of the wind into directions, for arrays of many turbines and hours.

NumPy's `arctan2` is not vectorised on most processors, and would take as long as all other steps of the
chain.
"""

import numpy as np

from vkpipeline.models.compiled import compiled

# arctan(x) / x as a polynomial in x² for x from 0 to 1, highest power first. It interpolates at Chebyshev
# points.
_ARCTAN = np.array(
    [
        0.00276628348, -0.015731249, 0.0421376235, -0.0745685481, 0.106183706, -0.141977978, 0.19991872,
        -0.333330367, 0.999999982,
    ],
    np.float32,
)  # fmt: skip


@compiled(nogil=True, error_model="numpy")
def directions_deg(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """Return where the wind comes from, 0 to 360 degrees, for its components as places x hours.

    It agrees with `weather.direction_from` to 0.0001 degrees. NaN stays NaN.
    """
    result_deg, zero, half_turn = np.empty(east.shape, np.float32), np.float32(0), np.float32(np.pi)
    for place in range(len(east)):
        easts, norths, result = east[place], north[place], result_deg[place]
        for hour in range(len(result)):
            across, along = abs(easts[hour]), abs(norths[hour])
            is_steep = across > along
            larger = across if is_steep else along
            ratio = (along if is_steep else across) / (np.float32(1) if larger == zero else larger)
            square = ratio * ratio
            # Estrin's scheme, whose halves do not wait for each other.
            c, fourth = _ARCTAN, square * square
            high = (c[0] * fourth + (c[1] * square + c[2])) * fourth + (c[3] * square + c[4])
            low = (c[5] * square + c[6]) * fourth + (c[7] * square + c[8])
            angle = (high * (fourth * fourth) + low) * ratio
            angle = np.float32(np.pi / 2) - angle if is_steep else angle
            angle = half_turn - angle if norths[hour] < zero else angle
            angle = -angle if easts[hour] < zero else angle
            result[hour] = angle * np.float32(180 / np.pi) + np.float32(180)
    return result_deg
