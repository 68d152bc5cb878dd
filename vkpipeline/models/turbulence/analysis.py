"""Welch spectra of a measured record by speed and by time, and the parameters that describe them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from vkpipeline.models.turbulence.screening import Record, despiked, in_sector, moving_mean
from vkpipeline.models.turbulence.spectra import KOLMOGOROV_SLOPE, kaimal, von_karman
from vkpipeline.models.turbulence.spectral_fits import power_law, sigma_and_length
from vkpipeline.models.turbulence.statistics import periodograms, segment_starts

ALL = "all"
LEAST_SAMPLES = 16
# Longer steps average the turbulence away, and leave the mesoscale.
TURBULENT_STEP_S = 10.0
_DISTORTED = 2
_BATCH_VALUES = 1_000_000
_SEASONS = ("Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov")
# For each way to group segments: a function from times to group numbers, and one from a number to its label.
GROUPINGS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], Callable[[int], str]]] = {
    "time-of-day": (
        lambda time: time.astype("datetime64[h]").astype(int) % 24 // 3,
        lambda number: f"{3 * number:02}-{3 * number + 3:02} UTC",
    ),
    "season": (lambda time: (time.astype("datetime64[M]").astype(int) + 1) % 12 // 3, _SEASONS.__getitem__),
    "year": (lambda time: time.astype("datetime64[Y]").astype(int) + 1970, str),
}


class Spectrum(NamedTuple):
    """The mean spectrum and statistics of the segments in one group (such as a season) and speed bin.

    `bin_ms` is the lower edge of a bin 1 m/s wide, or None for all speeds.
    """

    group: str
    bin_ms: int | None
    segments: int
    speed_ms: float
    sigma_ms: float
    intensity: float
    integral_length_m: float
    density: np.ndarray


@dataclass(frozen=True)
class Analysis:
    """The spectral analysis of a measured wind series: the cleaned record, its fluctuations, and its spectra.

    `record` has its spikes replaced, and NaN speeds where no Welch segment uses it. The first spectrum is
    that of the whole record.
    """

    record: Record
    fluctuation_ms: np.ndarray
    spikes: int
    step_s: float
    samples: int
    spectra: list[Spectrum]

    @property
    def frequency_hz(self) -> np.ndarray:
        """The frequencies of each spectrum's `density`, without 0."""
        return fft.rfftfreq(self.samples, self.step_s)[1:]

    def band(self, limits_hz: tuple[float, float] | None) -> np.ndarray:
        """Return a mask of the frequencies within `limits_hz`, to which a spectrum's model is fitted.

        The default is 0.01 to 1 Hz, or all frequencies if the step is over 10 s. The lowest two are always
        left out, as subtracting a moving mean has distorted them.
        """
        low, high = limits_hz or ((0.01, 1.0) if self.step_s <= TURBULENT_STEP_S else (0.0, np.inf))
        return (self.frequency_hz >= max(low, self.frequency_hz[_DISTORTED])) & (self.frequency_hz <= high)

    def parameters(self, spectrum: Spectrum, limits_hz: tuple[float, float] | None) -> dict[str, float]:
        """Fit three models to `spectrum`, and return their parameters by name.

        They are a and p of the power law a f^p, and σ and L of von Kármán's and Kaimal's spectra. The power
        law is fitted within `limits_hz` (None for the default range); the other two also at lower
        frequencies, where their knee is.
        """
        band = self.band(limits_hz)
        scale, slope = power_law(self.frequency_hz[band], spectrum.density[band])
        found = {"a": scale, "p": slope, "p_minus_kolmogorov": slope - KOLMOGOROV_SLOPE}
        wide = slice(_DISTORTED, np.flatnonzero(band)[-1] + 1)
        for shape in (von_karman, kaimal):
            fit = sigma_and_length(shape, self.frequency_hz[wide], spectrum.density[wide], spectrum.speed_ms)
            found[f"{shape.__name__}_sigma_ms"], found[f"{shape.__name__}_length_m"] = fit
        return found


def segment_samples(step_s: float) -> int:
    """Return the samples in a Welch segment: 512 s, or two hours if `step_s` is over 10 s; at least 32."""
    return max(32, round((512 if step_s <= TURBULENT_STEP_S else 7200) / step_s))


def analyse(
    record: Record,
    step_s: float,
    samples: int,
    sector_deg: tuple[float, float] | None = None,
    by: str | None = None,
    track: Callable[[range], Iterable[int]] = iter,
) -> Analysis:
    """Despike a measured wind `record`, and compute its Welch spectra, overall and by speed bin.

    `samples` is a segment's length; there are no spectra if no segment is free of gaps. `sector_deg` keeps
    only wind from that range of directions. `by` adds spectra per "time-of-day", "season" or "year". `track`
    wraps the loop to show progress. After Garcia, Mohanty and Stelson, "Variability in the Wind Spectrum
    between 10⁻² Hz and 1 Hz" (2023).
    """
    speed_ms, spikes = despiked(record.speed_ms, samples)
    if sector_deg:
        speed_ms[~in_sector(record.direction_deg, sector_deg, step_s)] = np.nan
    fluctuation_ms = speed_ms - moving_mean(speed_ms, samples)
    starts, batch = segment_starts(np.isfinite(speed_ms), samples), max(1, _BATCH_VALUES // samples)
    used = np.zeros(len(speed_ms), bool)
    sums: dict[tuple[int, int], np.ndarray] = {}
    for first in track(range(0, len(starts), batch)):
        at = starts[first : first + batch, None] + np.arange(samples)
        used[at] = True
        mean_ms = speed_ms[at].mean(axis=1)
        terms = _terms(mean_ms, fluctuation_ms[at], record.std_ms[at], step_s)
        groups = GROUPINGS[by][0](record.time[at[:, samples // 2]]) if by else np.zeros(len(at), int)
        cells = np.column_stack([groups, mean_ms.astype(int)])
        for group, bin_ms in np.unique(cells, axis=0).tolist():
            own = terms[(cells == (group, bin_ms)).all(axis=1)].sum(axis=0)
            sums[group, bin_ms] = sums.get((group, bin_ms), 0) + own
    speed_ms[~used] = fluctuation_ms[~used] = np.nan
    spectra = _spectra(ALL, sums, step_s, samples)
    for group in sorted({group for group, _ in sums}) if by else ():
        own_sums = {cell: terms for cell, terms in sums.items() if cell[0] == group}
        spectra += _spectra(GROUPINGS[str(by)][1](group), own_sums, step_s, samples)
    return Analysis(record._replace(speed_ms=speed_ms), fluctuation_ms, spikes, step_s, samples, spectra)


def _terms(mean_ms: np.ndarray, fluctuation_ms: np.ndarray, std_ms: np.ndarray, step_s: float) -> np.ndarray:
    """Return one row of statistics per Welch segment, to be summed and averaged over groups of segments.

    The first four columns are 1 (a count), the segment's `mean_ms`, its σ, and `mean_ms` again; the last two
    of them are 0 where σ is unknown. Then come the spectral density by frequency and the autocovariance by
    lag. `fluctuation_ms` and `std_ms` are segments x samples. σ comes from the fluctuations or, if `step_s`
    is over 10 s, from `std_ms`, the logged σ within each step.
    """
    samples = fluctuation_ms.shape[1]
    power = np.abs(fft.rfft(fluctuation_ms, 2 * samples)) ** 2
    covariance = fft.irfft(power)[:, : samples // 2] / (samples - np.arange(samples // 2))
    sigma_ms = np.sqrt(covariance[:, 0]) if step_s <= TURBULENT_STEP_S else std_ms.mean(axis=1)
    known = np.isfinite(sigma_ms)
    scalars = [np.ones_like(mean_ms), mean_ms, np.where(known, sigma_ms, 0), mean_ms * known]
    return np.column_stack([*scalars, periodograms(fluctuation_ms, step_s), covariance])


def _spectra(
    name: str, sums: dict[tuple[int, int], np.ndarray], step_s: float, samples: int
) -> list[Spectrum]:
    """Return the mean spectra of a group of Welch segments: one for all speeds, then one per 1 m/s bin.

    `name` labels the group. `sums` maps (group number, speed bin) to its segments' summed count, speed, σ,
    density and autocovariance. `samples` is a segment's length.
    """
    spectra = []
    for bin_ms in (None, *sorted({bin_ms for _, bin_ms in sums})) if sums else ():
        total = np.sum([terms for cell, terms in sums.items() if bin_ms in (None, cell[1])], axis=0)
        (_, speed_ms, sigma_ms, of_ms), density, covariance = np.split(
            total / total[0], [4, 4 + samples // 2]
        )
        intensity = sigma_ms / of_ms if of_ms > 0 else np.nan
        length_m = speed_ms * step_s * _integral_steps(covariance)
        spectra.append(
            Spectrum(
                name, bin_ms, int(total[0]), speed_ms, np.sqrt(covariance[0]), intensity, length_m, density
            )
        )
    return spectra


def _integral_steps(covariance: np.ndarray) -> float:
    """Return the integral time scale in steps: the area under the autocorrelation, up to its first zero."""
    if covariance[0] < 1e-12:
        return np.nan
    positive = np.logical_and.accumulate(covariance > 0)
    return float(covariance[positive].sum() / covariance[0] - 0.5)
