"""Prepare a measured record for its spectrum: spikes, the sector, gap-free subsets and fluctuations."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from vkpipeline.models.turbulence.statistics import subsets

_SPIKE_SAMPLES = 7
_SPIKE_SIGMAS = 6.0
_LEAST_SPIKE_MS = 0.5
_SECTOR_MEAN_S = 60.0


class Record(NamedTuple):
    """A measured wind series of evenly spaced samples. One NaN speed stands for a gap of any length."""

    time: np.ndarray
    speed_ms: np.ndarray
    direction_deg: np.ndarray
    std_ms: np.ndarray

    @classmethod
    def with_gaps(cls, time: np.ndarray, values: list[np.ndarray], step_s: float) -> "Record":
        """Build a record from samples sorted by `time`, inserting one NaN sample in each gap.

        `values` holds the speed, the direction and the speed's standard deviation. Times may jitter by up to
        half of `step_s`.
        """
        apart = np.diff(time) / np.timedelta64(1, "s") / step_s
        gaps = np.flatnonzero(np.abs(apart - 1) > 0.5) + 1
        return cls(np.insert(time, gaps, time[gaps]), *(np.insert(x, gaps, np.nan) for x in values))


def moving_mean(values: np.ndarray, samples: int) -> np.ndarray:
    """The centred mean of `samples` values at each one. The window shrinks at a gap, and never crosses it."""
    known = np.isfinite(values)
    starts, ends = subsets(known)
    at = np.flatnonzero(known)
    first = np.maximum(at - samples // 2, np.repeat(starts, ends - starts))
    last = np.minimum(at + (samples + 1) // 2, np.repeat(ends, ends - starts))
    total = np.r_[0, np.cumsum(np.where(known, values, 0))]
    mean = np.full(len(values), np.nan)
    mean[at] = (total[last] - total[first]) / (last - first)
    return mean


def despiked(speed_ms: np.ndarray, samples: int) -> tuple[np.ndarray, int]:
    """Replace spikes of up to three samples by their neighbours' median. Return the speeds and the count.

    `samples` is the window over which the usual scatter is measured. The count is of replaced samples.
    """
    known = np.isfinite(speed_ms)
    median_ms = np.full(len(speed_ms), np.nan)
    median_ms[known] = median_filter(speed_ms[known], _SPIKE_SAMPLES, mode="mirror")
    # Taken from the medians, so that spikes do not hide each other.
    sigma_ms = np.sqrt(moving_mean((median_ms - moving_mean(median_ms, samples)) ** 2, samples).clip(0))
    apart_ms = np.abs(speed_ms - median_ms)
    noise_ms = np.sqrt(np.pi / 2) * moving_mean(apart_ms, samples)
    spikes = apart_ms > np.maximum(_SPIKE_SIGMAS * np.hypot(sigma_ms, noise_ms), _LEAST_SPIKE_MS)
    return np.where(spikes, median_ms, speed_ms), int(spikes.sum())


def in_sector(direction_deg: np.ndarray, sector_deg: tuple[float, float], step_s: float) -> np.ndarray:
    """True where the direction's 1-minute mean lies clockwise from the first angle to the second."""
    angle, samples = np.radians(direction_deg), max(1, round(_SECTOR_MEAN_S / step_s))
    mean_deg = np.degrees(np.arctan2(*(moving_mean(part(angle), samples) for part in (np.sin, np.cos))))
    start, end = sector_deg
    return (mean_deg - start).round(3) % 360 <= ((end - start) % 360 or 360)
