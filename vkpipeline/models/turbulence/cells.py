"""Random cells that make neighbours' noise coherent.

For each Fourier coefficient the plane is cut into cells, and places in one cell share its value. With
gamma-distributed cell sizes the chance of that, and so the coherence, falls exponentially with distance.
No matrix is needed, and no place depends on which others there are.
"""

import numpy as np

from vkpipeline.models.compiled import compiled
from vkpipeline.models.turbulence.spectra import HOUR_S

COHERENCE_DECAY = 6.0
COHERENCE_SPEED_MS = 8.0
# The mean of |cos| + |sin|: a pair of places has two sets of borders to cross.
_CROSSINGS = 4 / np.pi
DRAWS = 7


def cell_borders(uniform: np.ndarray) -> np.ndarray:
    """Draw a randomly rotated grid on the map for each Fourier coefficient of a simulated wind's noise.

    Places in the same grid cell share that coefficient's random value, which makes neighbours' wind coherent.
    Lower frequencies get larger cells. `uniform` holds uniform random numbers, as 7 draws x time blocks x
    harmonics. The result is 6 x (time blocks * harmonics): for each of a grid's two axes, the cells per metre
    east, the cells per metre north, and a shift.
    """
    frequency_hz = np.maximum(np.arange(uniform.shape[-1]), 0.25) / (2 * HOUR_S)
    reach_m = _CROSSINGS * COHERENCE_SPEED_MS / (COHERENCE_DECAY * frequency_hz)
    rows = []
    for axis in range(2):
        angle = np.pi * (uniform[6] + axis / 2)
        size_m = np.maximum(-reach_m * np.log(uniform[axis] * uniform[2 + axis]), 1.0)
        rows += [np.cos(angle) / size_m, np.sin(angle) / size_m, uniform[4 + axis]]
    return np.array(rows, np.float32).reshape(len(rows), -1)


@compiled(nogil=True)
def cell_keys(keys: np.ndarray, borders: np.ndarray, east_m: np.ndarray, north_m: np.ndarray) -> np.ndarray:
    """Return a hash key for each place and Fourier coefficient of the noise, shared by places in one cell.

    `keys` has one key per coefficient. `borders` (6 x coefficients) defines each coefficient's random grid of
    cells. Places with the same key get the same random value, which makes neighbours' wind coherent.
    """
    result = np.empty((len(east_m), len(keys)), np.uint32)
    for place in range(len(east_m)):
        east, north, row = east_m[place], north_m[place], result[place]
        for at in range(len(keys)):
            first = np.int32(np.floor(east * borders[0, at] + north * borders[1, at] + borders[2, at]))
            second = np.int32(np.floor(east * borders[3, at] + north * borders[4, at] + borders[5, at]))
            row[at] = np.uint32(keys[at] + first * 0x27D4EB2F + second * 0x165667B1)
    return result
