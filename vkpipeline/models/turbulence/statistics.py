"""Measures of how alike two wind series are. Arrays of hours x steps have NaN in gaps."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from vkpipeline.models.turbulence.spectra import HOUR_S

_SPEED_CLASSES = 20
_LEAST_SHARE = 1e-4


class Variability(NamedTuple):
    """How much a wind varies within the hour: its spread and its ramps.

    `spread_ms` is the root mean square deviation from the hour's mean. A ramp is the change from one step to
    the next: `ramp_ms` is their root mean square, and `ramp_p99_ms` the 99th percentile of their size.
    """

    spread_ms: float
    ramp_ms: float
    ramp_p99_ms: float


def variability(speed_ms: np.ndarray) -> Variability:
    """Measure the spread and the ramps of speeds given as hours x steps. Ramps across hours count too."""
    hours = speed_ms[np.isfinite(speed_ms).any(axis=1)]
    ramps = np.abs(np.diff(speed_ms.ravel()))
    ramps = ramps[np.isfinite(ramps)]
    if not ramps.size:
        return Variability(np.nan, np.nan, np.nan)
    spread_ms = np.sqrt(np.nanvar(hours, axis=1).mean())
    return Variability(float(spread_ms), float(np.sqrt((ramps**2).mean())), float(np.quantile(ramps, 0.99)))


def coarser(speed_ms: np.ndarray, steps: int) -> np.ndarray:
    """Average hours x steps down to `steps` values per hour."""
    return speed_ms.reshape(len(speed_ms), steps, -1).mean(axis=2)


def subsets(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and end indices (end exclusive) of each run of True in `known`."""
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
    return edges[::2], edges[1::2]


def segment_starts(known: np.ndarray, samples: int) -> np.ndarray:
    """Return the start indices of gap-free Welch segments of length `samples`, which overlap by half."""
    starts, ends = subsets(known)
    long = ends - starts >= samples
    runs = [
        np.arange(a, b - samples + 1, samples // 2) for a, b in zip(starts[long], ends[long], strict=True)
    ]
    return np.concatenate([np.zeros(0, int), *runs])


def periodograms(segments: np.ndarray, step_s: float) -> np.ndarray:
    """Each row's one-sided density in m²/s²/Hz under a Hann window, without the frequency 0."""
    samples = segments.shape[-1]
    window = np.hanning(samples + 1)[:-1]
    deviations = segments - segments.mean(axis=-1, keepdims=True)
    return np.abs(fft.rfft(deviations * window)[..., 1:]) ** 2 * (2 * step_s / (window**2).sum())


def welch(series: np.ndarray, step_s: float, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Welch's spectrum: the frequencies in Hz, and the mean density of the gap-free segments.

    Segments are `samples` long. The density is NaN if there is none.
    """
    frequency_hz = fft.rfftfreq(samples, step_s)[1:]
    starts = segment_starts(np.isfinite(series), samples)
    if not starts.size:
        return frequency_hz, np.full_like(frequency_hz, np.nan)
    return frequency_hz, periodograms(series[starts[:, None] + np.arange(samples)], step_s).mean(axis=0)


def octave_ratios(simulated: np.ndarray, measured: np.ndarray) -> dict[str, float]:
    """Return the ratio of simulated to measured spectral density per octave of period, keyed like "2-4 min".

    Both speeds are hours x steps. The octaves run from 2 to 32 minutes, as far as the step resolves them.
    """
    steps = measured.shape[1]
    frequency_hz, ours = welch(simulated.ravel(), HOUR_S / steps, 2 * steps)
    theirs = welch(measured.ravel(), HOUR_S / steps, 2 * steps)[1]
    minutes = (1 / (60 * frequency_hz)).round(6)
    octaves = {f"{low}-{2 * low} min": (minutes >= low) & (minutes < 2 * low) for low in (2, 4, 8, 16)}
    return {
        name: float(ours[chosen].sum() / theirs[chosen].sum())
        for name, chosen in octaves.items()
        if theirs[chosen].sum() > 0
    }


def errors(simulated: np.ndarray, measured: np.ndarray) -> dict[str, float]:
    """RMSE, MAE, mean bias and R² = 1 - MSE / measured variance, over the steps that both series have."""
    both = np.isfinite(simulated) & np.isfinite(measured)
    error, variance = (simulated - measured)[both], measured[both].var()
    return {
        "RMSE m/s": float(np.sqrt((error**2).mean())),
        "MAE m/s": float(np.abs(error).mean()),
        "MBE m/s": float(error.mean()),
        "R²": float(1 - (error**2).mean() / variance) if variance else np.nan,
    }


def distances(speed_ms: np.ndarray, reference_ms: np.ndarray) -> dict[str, float]:
    """Return three distances between the distributions of `speed_ms` and `reference_ms`, by name.

    They are the population stability index (PSI), the Kullback-Leibler divergence (KL) and the
    Kolmogorov-Smirnov distance (KS).
    """
    ours, theirs = (np.sort(values[np.isfinite(values)]) for values in (speed_ms, reference_ms))
    edges = np.unique(np.quantile(theirs, np.linspace(0, 1, _SPEED_CLASSES + 1)[1:-1]))
    share, expected = (
        np.maximum(
            np.diff(np.searchsorted(values, edges), prepend=0, append=len(values)) / len(values), _LEAST_SHARE
        )
        for values in (ours, theirs)
    )
    both = np.concatenate([ours, theirs])
    apart = np.searchsorted(ours, both, "right") / len(ours) - np.searchsorted(theirs, both, "right") / len(
        theirs
    )
    return {
        "PSI": float(((share - expected) * np.log(share / expected)).sum()),
        "KL": float((expected * np.log(expected / share)).sum()),
        "KS": float(np.abs(apart).max()),
    }


def weibull(speed_ms: np.ndarray) -> tuple[float, float]:
    """Shape k and scale A in m/s, by maximum likelihood on the speeds above 0. NaN if they do not vary."""
    from scipy.optimize import brentq

    logs = np.log(speed_ms[speed_ms > 0].astype(float))
    if logs.size < 2 or logs.std() < 1e-4:
        return np.nan, np.nan
    below = logs - logs.max()

    def score(shape: float) -> float:
        return float(np.average(below, weights=np.exp(shape * below)) - below.mean() - 1 / shape)

    shape = brentq(score, 1e-3, 1e8, xtol=1e-5)
    return shape, float(np.exp(logs.max()) * np.exp(shape * below).mean() ** (1 / shape))
