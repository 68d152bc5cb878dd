"""Noise that is a function of seed, place and time, so that any hour can be made alone and in any order.

Each hour boundary has a two-hour Fourier series. Sine windows join them into one stationary series.
Coefficients come from a hash, not from a stream. For each coefficient the plane is cut into random cells,
and places in one cell share its value. With gamma-distributed cell sizes the chance of that, and so the
coherence, falls exponentially with distance. No matrix is needed, and no place depends on the others.
"""

from dataclasses import dataclass
from functools import cache
from hashlib import blake2s
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from vkpipeline.geo import EARTH_RADIUS_KM
from vkpipeline.turbulence.spectra import HOUR_S

COHERENCE_DECAY = 6.0
COHERENCE_SPEED_MS = 8.0
# The mean of |cos| + |sin|: a pair of places has two sets of cell borders to cross.
_CROSSINGS = 4 / np.pi
_ODD = np.array([0x9E3779B1, 0x85EBCA77, 0xC2B2AE3D, 0x27D4EB2F], np.uint32)


class Places(NamedTuple):
    east_m: np.ndarray
    north_m: np.ndarray

    @classmethod
    def at(cls, latitude: np.ndarray, longitude: np.ndarray) -> "Places":
        """On a plane per 10° of latitude, so that a place's coordinates do not depend on its fleet."""
        metres_per_degree = np.radians(1000 * EARTH_RADIUS_KM)
        east_m = longitude * metres_per_degree * np.cos(np.radians(np.round(latitude, -1)))
        return cls(east_m.astype(np.float32), (latitude * metres_per_degree).astype(np.float32))


@dataclass(frozen=True)
class Noise:
    """The noise of `hours` hours from `first_hour`, counted from 1970, at some places or for one series."""

    seed: int
    first_hour: int
    hours: int
    steps: int
    places: Places | None = None

    def band(self, name: str, amplitudes: np.ndarray) -> np.ndarray:
        """Series x hours x steps. `amplitudes` belong to two hours of steps; trailing ones may be left out."""
        coefficients = self._coefficients(name, len(amplitudes))
        coefficients *= amplitudes
        blocks = fft.irfft(coefficients, 2 * self.steps, overwrite_x=True)
        blocks *= _window(self.steps)
        return blocks[:, :-1, self.steps :] + blocks[:, 1:, : self.steps]

    def _coefficients(self, name: str, count: int) -> np.ndarray:
        key = np.frombuffer(blake2s(f"{self.seed} {name}".encode(), digest_size=8).digest(), "<u4")
        boundary = (self.first_hour + np.arange(self.hours + 1)).astype(np.uint32)
        harmonic = np.arange(count, dtype=np.uint32)
        keys = _mix(_mix(boundary ^ key[0])[:, None] + _mix(harmonic ^ key[1]))
        bits = keys[None] if self.places is None else _cell_keys(keys, self.places)
        return _normal_values().take(bits.view(np.uint16), mode="wrap").view(np.complex64)


def _cell_keys(keys: np.ndarray, places: Places) -> np.ndarray:
    """Places x boundaries x harmonics: a hash of the key and of the cell that the place lies in."""
    draws = (_mix(keys + _ODD[0] * np.arange(1, 8, dtype=np.uint32)[:, None, None]) + 0.5) / 2**32
    frequency_hz = np.maximum(np.arange(keys.shape[1]), 0.25) / (2 * HOUR_S)
    reach_m = _CROSSINGS * COHERENCE_SPEED_MS / (COHERENCE_DECAY * frequency_hz)
    east_m, north_m = (axis[:, None, None] for axis in places)
    bits = np.broadcast_to(keys, (len(east_m), *keys.shape)).copy()
    for axis in range(2):
        angle = np.pi * (draws[6] + axis / 2)
        size_m = np.maximum(-reach_m * np.log(draws[axis] * draws[2 + axis]), 1.0)
        cell = east_m * (np.cos(angle) / size_m).astype(np.float32)
        cell += north_m * (np.sin(angle) / size_m).astype(np.float32)
        cell += draws[4 + axis].astype(np.float32)
        index = np.floor(cell, out=cell).astype(np.int32).view(np.uint32)
        index *= _ODD[1 + axis]
        bits += index
    return _mix(bits)


def _mix(bits: np.ndarray) -> np.ndarray:
    """Scramble 32-bit values in place, so that each bit depends on all."""
    for shift, odd in ((16, _ODD[1]), (13, _ODD[2])):
        bits ^= bits >> np.uint32(shift)
        bits *= odd
    bits ^= bits >> np.uint32(16)
    return bits


@cache
def _normal_values() -> np.ndarray:
    """Quantiles for 16 bits, of variance 1/2: two make a complex coefficient."""
    return (special.ndtri((np.arange(2**16) + 0.5) / 2**16) * np.sqrt(0.5)).astype(np.float32)


@cache
def _window(steps: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(2 * steps) + 0.5) / (2 * steps)).astype(np.float32)
