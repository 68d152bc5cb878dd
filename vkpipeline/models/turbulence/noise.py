"""Noise that is a function of seed, place and time, so that any hour can be made alone and in any order.

Each hour boundary has a two-hour Fourier series. Sine windows join them into one stationary series.
Coefficients come from a hash, not from a stream.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from hashlib import blake2s
from typing import NamedTuple

import numpy as np
from scipy import fft

from vkpipeline.common.geo import EARTH_RADIUS_KM

_ODD = np.array([0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35], np.uint32)
# The standard deviation of the sum of two random bytes, times √2. Dividing by it gives a complex coefficient
# a mean square of 1.
_SPREAD = np.float32(np.sqrt(4 * (256**2 - 1) / 12))


class Places(NamedTuple):
    """Positions on a plane, in metres east and north."""

    east_m: np.ndarray
    north_m: np.ndarray

    @classmethod
    def at(cls, latitude: np.ndarray, longitude: np.ndarray) -> "Places":
        """Project latitudes and longitudes to metres.

        Each 10° of latitude has a fixed scale, so that a position does not depend on the rest of the fleet.
        """
        metres_per_degree = np.radians(1000 * EARTH_RADIUS_KM)
        east_m = longitude * metres_per_degree * np.cos(np.radians(np.round(latitude, -1)))
        return cls(east_m.astype(np.float32), (latitude * metres_per_degree).astype(np.float32))


@dataclass(frozen=True)
class Noise:
    """Reproducible random noise for `hours` hours of `steps` values, from `first_hour` (counted from 1970).

    It depends only on seed, place and time, so any hour can be made alone. With `places` there is one series
    per place, coherent between neighbours; without, a single series.
    """

    seed: int
    first_hour: int
    hours: int
    steps: int
    places: Places | None = None

    def band(self, name: str, amplitudes: np.ndarray) -> np.ndarray:
        """Return noise with the given Fourier `amplitudes`, as series x hours x steps.

        Each `name` gives independent noise. `amplitudes` are for the harmonics of a two-hour period; the
        highest ones may be left out, and then count as 0.
        """
        stream = (f"{self.seed} {name}", self.first_hour, self.hours + 1, len(amplitudes))
        bits = _keys(*stream)[None] if self.places is None else _keys_at(self.places, stream)
        # The sum of two bytes is close enough to normal, as every value of the series adds up many.
        pairs = bits.view(np.uint16)
        values = ((pairs >> 8) + (pairs & 255)).astype(np.float32)
        values -= 255
        values *= np.repeat(amplitudes / _SPREAD, 2)
        blocks = fft.irfft(values.view(np.complex64), 2 * self.steps, overwrite_x=True)
        blocks *= _window(self.steps)
        return blocks[:, :-1, self.steps :] + blocks[:, 1:, : self.steps]


def _keys(name: str, first_boundary: int, boundaries: int, harmonics: int) -> np.ndarray:
    """Return a reproducible random uint32 per Fourier coefficient of a noise, as boundaries x harmonics.

    The noise is built from two-hour blocks, each centred on a full hour. `first_boundary` is the first of
    those hours, counted from 1970, and `boundaries` their number. A value is a hash of only its hour, its
    harmonic and the noise's `name`.
    """
    key = np.frombuffer(blake2s(name.encode(), digest_size=8).digest(), "<u4")
    boundary = (first_boundary + np.arange(boundaries)).astype(np.uint32)
    return _mix(_mix(boundary ^ key[0])[:, None] + _mix(np.arange(harmonics, dtype=np.uint32) ^ key[1]))


def _keys_at(places: Places, stream: tuple[str, int, int, int]) -> np.ndarray:
    from vkpipeline.models.turbulence.cells import cell_keys

    return _mix(cell_keys(*_cells(stream), *places)).reshape(-1, *stream[2:])


@lru_cache(16)
def _cells(stream: tuple[str, int, int, int]) -> tuple[np.ndarray, np.ndarray]:
    from vkpipeline.models.turbulence.cells import DRAWS, cell_borders

    keys = _keys(*stream)
    bits = _mix(keys + _ODD[0] * np.arange(1, DRAWS + 1, dtype=np.uint32)[:, None, None])
    return keys.ravel(), cell_borders((bits + 0.5) / 2**32)


def _mix(bits: np.ndarray) -> np.ndarray:
    """Scramble 32-bit values in place, so that each bit depends on all."""
    for shift, odd in ((16, _ODD[1]), (13, _ODD[2])):
        bits ^= bits >> np.uint32(shift)
        bits *= odd
    bits ^= bits >> np.uint32(16)
    return bits


@cache
def _window(steps: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(2 * steps) + 0.5) / (2 * steps)).astype(np.float32)
