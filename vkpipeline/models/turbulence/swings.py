"""The swings of the wind over one to six hours, which a reanalysis or a weather model is too smooth to hold.

They are random, like the minutes: their statistics are realistic, their timing is not. The constants were
fitted to the hourly ramps of the Kelmarsh wind farm in the first half of 2018.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from vkpipeline.models.turbulence.hours import bounded
from vkpipeline.models.turbulence.noise import Noise, Places
from vkpipeline.models.turbulence.spectra import HOUR_S
from vkpipeline.models.turbulence.synthesis import amplitudes

# `Noise` makes blocks that stand for an hour. Here each stands for this many, so its longest wave is a day.
_BLOCK_HOURS = 12
# The spectrum's slope in the mesoscale, and the longest wave that the weather lacks: a swing is half a wave.
_SLOPE, _LONGEST_WAVE_HOURS = -5 / 3, 12


class Swings(NamedTuple):
    """The swings' standard deviation is `sigma_ms`, whatever the speed.

    It varies log-normally from day to day, with `intermittency` as the standard deviation of its logarithm.
    """

    sigma_ms: float = 0.7
    intermittency: float = 0.3

    def of(self, speed_ms: np.ndarray, places: Places, first_hour: int, seed: int) -> np.ndarray:
        """Return swings in m/s for the hourly `speed_ms` (turbines x hours), from `first_hour` since 1970.

        They depend only on seed, place and time. Neighbours' swings are coherent by the same law as their
        minutes.
        """
        first, skipped = divmod(first_hour, _BLOCK_HOURS)
        blocks = -(-(skipped + speed_ms.shape[1]) // _BLOCK_HOURS)
        nearer = Places(*(metres / np.float32(_BLOCK_HOURS) for metres in places))
        noise = Noise(seed, first, blocks, _BLOCK_HOURS, nearer)
        swings, spells = (
            noise.band(name, shape).reshape(len(speed_ms), -1)[:, skipped:][:, : speed_ms.shape[1]]
            for name, shape in zip(("swings", "spells of swings"), _shapes(), strict=True)
        )
        strength = np.exp(self.intermittency * spells - self.intermittency**2)
        return swings * strength * self.sigma_ms


def with_daily_energy(power_kw: np.ndarray, estimate_kw: np.ndarray, rated_kw: np.ndarray) -> np.ndarray:
    """Adjust `power_kw` so that each day has the energy of `estimate_kw`. Both are turbines x hours.

    The power stays between 0 and `rated_kw`, or the estimate if that is higher. A day with a gap gets the
    estimate.
    """
    days_kw, result_kw = power_kw.reshape(-1, 24), estimate_kw.reshape(-1, 24).copy()
    ceiling_kw = np.fmax(rated_kw.repeat(power_kw.shape[1] // 24), result_kw.max(axis=1)).astype(np.float32)
    whole = ~np.isnan(result_kw).any(axis=1)
    result_kw[whole] = bounded(days_kw[whole], result_kw[whole].mean(axis=1), ceiling_kw[whole])
    return result_kw.reshape(power_kw.shape)


@cache
def _shapes() -> tuple[np.ndarray, np.ndarray]:
    """Return the Fourier amplitudes of the swings and of their varying strength, each with σ = 1."""
    harmonic = np.arange(_BLOCK_HOURS + 1)
    is_lacking = harmonic >= 2 * _BLOCK_HOURS / _LONGEST_WAVE_HOURS
    densities = (np.maximum(harmonic, 1) ** _SLOPE * is_lacking, 1.0 * (harmonic == 1))
    swings, spells = (
        amplitudes(density * 2 * _BLOCK_HOURS * HOUR_S / density.sum(), 2 * _BLOCK_HOURS, HOUR_S)
        for density in densities
    )
    return swings, spells
