"""Second-scale wind at the hub and over the rotor, from hourly means and their spread.

Each hour gets a stationary block of its own spectrum. Blocks overlap by ten minutes and fade into each other
with weights whose squares add up to 1, so neither the wind nor its variance jumps. Arrays are hours x steps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from vkpipeline.common.progress import track
from vkpipeline.models.plant.gusts import fit_hours, positive
from vkpipeline.models.plant.intensity import Hours
from vkpipeline.models.turbulence import hours as curves
from vkpipeline.models.turbulence import spectra
from vkpipeline.models.turbulence.spectra import HOUR_S
from vkpipeline.models.turbulence.synthesis import correlated, frequencies_hz, shaped, white_coefficients

ALONG, LATERAL, VERTICAL, _MESOSCALE, _ROTOR, _GRID = range(6)
# Per component: the formula, σ against that along the wind, and the length against IEC's Λ.
MODELS = {
    "kaimal": ((spectra.kaimal, 1.0, 8.1), (spectra.kaimal, 0.8, 2.7), (spectra.kaimal, 0.5, 0.66)),
    "von-karman": ((spectra.von_karman, 1.0, 3.5), *2 * [(spectra.von_karman_transverse, 1.0, 1.75)]),
}
_OVERLAP_S = 600.0
_SHORTEST_MESOSCALE_S = 120.0
# The lowest speed at which eddies drift past, even in a calm; and the highest turbulence intensity, which is
# bounded because no speed is negative.
_SLOWEST_DRIFT_MS, _MOST_INTENSITY = 1.0, 0.8
_NEGLIGIBLE_COHERENCE = 1e-3
_MATRIX_VALUES = 1_000_000


class _Block(NamedTuple):
    """One hour of simulated wind plus its overlap with the hours beside it, which are cross-faded.

    `span` is its place in the whole series, and `weight` fades it in and out. `drift_ms` is the speed at
    which eddies pass.
    """

    hour: int
    drift_ms: float
    span: slice  # Of the whole series. The block's first samples fill it.
    weight: np.ndarray


@dataclass(frozen=True, eq=False)
class Profile:
    """Simulated turbulent wind for a series of hours, at the hub and over the rotor.

    `step_s` must divide the hour. A `seed` gives the same wind at the hub, whatever else is asked for.
    """

    hours: Hours
    hub_height_m: float
    step_s: float
    spectrum: str = "kaimal"
    seed: int = 0

    @cached_property
    def speed_ms(self) -> np.ndarray:
        """Hours x steps: the speed along the mean wind at the hub, with each hour's mean and gust."""
        speed_ms = positive(self._slow_ms, self._turbulence(ALONG))
        fit_hours(speed_ms, self.hours.speed_ms, self.hours.gust_ms, self.step_s)
        return speed_ms

    @cached_property
    def interpolated_ms(self) -> np.ndarray:
        """Hours x steps: a smooth curve with each hour's mean, and no turbulence."""
        start, middle, end = curves.speed_knots(self.hours.speed_ms, causal=False)
        # A front cannot have arrived in an hour whose gust does not show it.
        ceiling_ms = (middle + self.hours.gust_ms) / 2
        start = np.fmin(start, np.fmin(ceiling_ms, curves.shifted(ceiling_ms, 1)))
        end = np.fmin(end, np.fmin(ceiling_ms, curves.shifted(ceiling_ms, -1)))
        return curves.parabolas(curves.Knots(start, middle, end), self._steps).clip(0)

    def cross_ms(self, component: int) -> np.ndarray:
        """Return the simulated crosswind at the hub, as hours x steps.

        `component` is LATERAL (positive to the left, looking downwind) or VERTICAL.
        """
        return self._turbulence(component)

    def rotor_effective_ms(self, diameter_m: float) -> np.ndarray:
        """Return the speed averaged over the rotor's disc, as hours x steps.

        Its turbulence is a part that is coherent with the hub's, plus an independent rest.
        """
        swing_ms = np.zeros_like(self.speed_ms)
        for block in self._blocks("Rotor"):
            decay = -np.log(self._coherence(block, diameter_m / 1000)) * 1000
            with_hub, with_itself = (np.interp(decay, _DISC_DECAYS, table) for table in _disc_coherences())
            rest = self._shaped(block, ALONG, self._white(block, _ROTOR), with_itself - with_hub**2)
            self._add(swing_ms, block, self._following_hub(block, with_hub) + rest)
        speed_ms = positive(self._slow_ms, swing_ms)
        fit_hours(speed_ms, self.hours.speed_ms, np.full(len(speed_ms), np.nan), self.step_s)
        return speed_ms

    def field_ms(self, diameter_m: float, points: int, shear: float) -> np.ndarray:
        """Return the wind on a square grid around the hub, as components x heights x lateral places x times.

        The grid has an odd number of `points` per side, and `shear` is the power law's exponent. As in IEC
        61400-1, only the component along the wind is coherent between points.
        """
        offsets_m = np.linspace(-diameter_m / 2, diameter_m / 2, points)
        places_m = (offsets_m[None, :] + 1j * offsets_m[:, None]).ravel()
        hub, count = len(places_m) // 2, len(places_m)
        field = np.zeros((3, count, *self.speed_ms.shape), np.float32)
        for block in self._blocks("Grid"):
            white = self._white(block, _GRID, (3, count))
            white[ALONG] = self._unexplained(block, white[ALONG], places_m, hub)
            following = self._following_hub(block, self._coherence(block, np.abs(places_m)[:, None]))
            self._add(field[ALONG], block, following + self._shaped(block, ALONG, white[ALONG]))
            for component in (LATERAL, VERTICAL):
                self._add(field[component], block, self._shaped(block, component, white[component]))
        heights = 1 + places_m.imag / self.hub_height_m
        field[ALONG] += (heights**shear).astype(np.float32)[:, None, None] * self._slow_ms
        field[:, hub] = self.speed_ms, self.cross_ms(LATERAL), self.cross_ms(VERTICAL)
        return field.reshape(3, points, points, -1)

    @cached_property
    def _steps(self) -> int:
        return round(HOUR_S / self.step_s)

    @cached_property
    def _margin(self) -> int:
        return round(_OVERLAP_S / 2 / self.step_s)

    @cached_property
    def _samples(self) -> int:
        return fft.next_fast_len(self._steps + 2 * self._margin, real=True)

    @cached_property
    def _frequency_hz(self) -> np.ndarray:
        return frequencies_hz(self._samples, self.step_s)

    @cached_property
    def _sigmas_ms(self) -> tuple[np.ndarray, np.ndarray]:
        """Each hour's standard deviation of the mesoscale (slow) fluctuations, and that of the turbulence.

        The share `hours.slow_share` of the variance is slow. The hour's own trend uses up a part of that
        share, and the mesoscale gets the rest.
        """
        variance = np.minimum(self.hours.sigma_ms, _MOST_INTENSITY * self.hours.speed_ms) ** 2
        if not (share := self.hours.slow_share):
            return 0 * variance, np.sqrt(variance)
        trend = self.interpolated_ms.var(axis=1)
        slow = np.maximum(share * variance - trend, share / 4 * variance)
        return np.sqrt(slow), np.sqrt(np.maximum(variance - trend - slow, variance / 4))

    @cached_property
    def _sigma_ms(self) -> np.ndarray:
        return self._level(self._sigmas_ms[1])

    @cached_property
    def _slow_ms(self) -> np.ndarray:
        """The speed without turbulence, which the whole rotor shares, as hours x steps.

        It is a smooth curve through the hourly means, plus random mesoscale fluctuations.
        """
        band = spectra.mesoscale(self._frequency_hz, 1.0) * (self._frequency_hz < 1 / _SHORTEST_MESOSCALE_S)
        swing = self._blended("Mesoscale", lambda block: self._series(self._white(block, _MESOSCALE), band))
        return positive(self.interpolated_ms, curves.without_mean(swing * self._level(self._sigmas_ms[0])))

    def _level(self, hourly: np.ndarray) -> np.ndarray:
        return curves.plateaus(curves.level_knots(hourly, causal=False), self._steps)

    def _turbulence(self, component: int) -> np.ndarray:
        return self._blended(
            "Wind", lambda block: self._shaped(block, component, self._white(block, component))
        )

    def _blocks(self, task: str) -> Iterator[_Block]:
        known = np.pad(np.isfinite(self.hours.speed_ms), 1)
        steps, margin = self._steps, self._margin
        rise = np.sin(np.pi / 2 * (np.arange(2 * margin) + 0.5) / (2 * margin)).astype(np.float32)
        for hour in track(np.flatnonzero(known[1:-1]).tolist(), task):
            before, after = int(margin * known[hour]), int(margin * known[hour + 2])
            weight = np.ones(before + steps + after, np.float32)
            weight[: 2 * before] = rise[: 2 * before]
            weight[len(weight) - 2 * after :] = rise[: 2 * after][::-1]
            drift_ms = max(float(self.hours.speed_ms[hour]), _SLOWEST_DRIFT_MS)
            span = slice(hour * steps - before, (hour + 1) * steps + after)
            yield _Block(hour, drift_ms, span, weight)

    def _blended(self, task: str, make: Callable[[_Block], np.ndarray]) -> np.ndarray:
        total = 0 * self.interpolated_ms
        for block in self._blocks(task):
            self._add(total, block, make(block))
        return total

    def _add(self, total: np.ndarray, block: _Block, series: np.ndarray) -> None:
        total.reshape(*total.shape[:-2], -1)[..., block.span] += (
            series[..., : len(block.weight)] * block.weight
        )

    def _white(self, block: _Block, stream: int, shape: tuple[int, ...] = ()) -> np.ndarray:
        return white_coefficients(
            np.random.default_rng((self.seed, block.hour, stream)), shape, self._samples
        )

    def _series(self, white: np.ndarray, density: np.ndarray) -> np.ndarray:
        return shaped(white, density, self._samples, self.step_s)

    def _shaped(
        self, block: _Block, component: int, white: np.ndarray, share: np.ndarray | float = 1.0
    ) -> np.ndarray:
        formula, sigma, length = MODELS[self.spectrum][component]
        density = formula(self._frequency_hz, sigma, length * self._scale_m, block.drift_ms)
        series = self._series(white, density * np.maximum(share, 0))
        return series[..., : len(block.weight)] * self._sigma_ms.reshape(-1)[block.span]

    @cached_property
    def _scale_m(self) -> float:
        return float(spectra.iec_scale_m(self.hub_height_m))

    def _coherence(
        self, block: _Block, distance_m: np.ndarray | float, at: slice = slice(None)
    ) -> np.ndarray:
        return spectra.coherence(self._frequency_hz[at], distance_m, block.drift_ms, 12, 8.1 * self._scale_m)

    def _following_hub(self, block: _Block, coherence: np.ndarray) -> np.ndarray:
        """Return the part of the turbulence at other points that is coherent with the hub's, in m/s by step.

        `block` is the hour to compute, and `coherence` the points' coherence with the hub by frequency. It
        uses the hub's final series, so a fitted gust reaches the rotor too.
        """
        swing_ms = self.speed_ms.reshape(-1)[block.span] - self._slow_ms.reshape(-1)[block.span]
        hub = fft.rfft(swing_ms * block.weight, self._samples)
        return fft.irfft(hub * coherence.astype(np.float32), self._samples)[..., : len(block.weight)]

    def _unexplained(self, block: _Block, white: np.ndarray, places_m: np.ndarray, hub: int) -> np.ndarray:
        """Return Fourier coefficients for the part of a grid's turbulence that is independent of the hub's.

        `white` (points x frequencies) is white noise, and is made coherent between points in place, for the
        hour `block`. `places_m` are the points as lateral + i vertical, and `hub` is the hub's index. With
        the hub ordered first, the part left out is the first column of the Cholesky factor.
        """
        order = np.roll(np.arange(len(places_m)), -hub)
        distance_m = np.abs(places_m[order, None] - places_m[order])[..., None]
        white[hub] = 0
        # Most frequencies are incoherent even between neighbours, and need no factorisation.
        coherent = int((self._coherence(block, abs(places_m[1] - places_m[0])) > _NEGLIGIBLE_COHERENCE).sum())
        batch = max(1, _MATRIX_VALUES // distance_m.size)
        for first in range(0, coherent, batch):
            at = slice(first, min(first + batch, coherent))
            matrices = np.moveaxis(self._coherence(block, distance_m, at), -1, 0)
            white[order, at] = correlated(white[order, at], matrices)
        return white


_DISC_DECAYS = np.append(0, np.geomspace(1e-3, 1e4, 400))


@cache
def _disc_coherences() -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the wind's mean coherence over a rotor disc: with its centre, and between any two points.

    The coherence of two points is exp(-decay x distance / diameter). Each table has one value per decay in
    `_DISC_DECAYS`, from 0 to 10,000.
    """
    share = np.geomspace(1e-6, 1, 600)
    between = 16 / np.pi * share * (np.arccos(share) - share * np.sqrt(1 - share**2))
    fading = np.exp(-_DISC_DECAYS[:, None] * share)
    return np.trapezoid(2 * share * np.sqrt(fading), share), np.trapezoid(between * fading, share)
