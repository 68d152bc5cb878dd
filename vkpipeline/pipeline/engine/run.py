"""The engine: fleets, weather, a period and groups go in, and sums come out, chunk by chunk.

No array of all turbines and hours is ever held, and no result depends on the number of threads or workers.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from vkpipeline.common.progress import track
from vkpipeline.common.threads import row_blocks
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.chain_steps import Steps
from vkpipeline.models.wind.weather import Weather
from vkpipeline.pipeline.cluster import run_shared
from vkpipeline.pipeline.engine.sums import Membership, PeriodSums, StepSums
from vkpipeline.pipeline.engine.weather import WeatherSource
from vkpipeline.settings.cluster import ClusterSettings

# Given a fleet's steps on one chunk of weather, returns the function that computes a block of its turbines.
# That function gives an array of turbines x hours for each quantity.
Quantities = Callable[[Steps], Callable[[slice], Sequence[np.ndarray]]]

# The most turbines x hours in one chunk. It bounds the work that is lost when a run stops.
TURBINE_HOURS = 32_000_000
# Turbines x hours in one block. With fewer, threads spend more of their time waiting for the interpreter.
BLOCK_VALUES = 500_000
# Bounds memory: the most groups x hours in one chunk.
GROUP_HOURS = 1_000_000
# A window is cut into at least this many chunks, to keep the cores busy, unless they would be under a month.
LEAST_CHUNKS, LEAST_HOURS = 8, 744


def stored_power(steps: Steps) -> Callable[[slice], Sequence[np.ndarray]]:
    """The quantity of most tallies: the power in kW, as the table `turbine_power` would store it."""
    return lambda rows: [steps.stored_power(rows, steps.stored_hub(rows))]


@dataclass(frozen=True)
class Tally:
    """What to sum: the `quantities` of the turbines of `chain`, by the groups of `members`."""

    chain: Chain
    members: Membership
    quantities: Quantities = stored_power

    @classmethod
    def whole(cls, chain: Chain, quantities: Quantities = stored_power) -> "Tally":
        """Sum all turbines of `chain`."""
        return cls(chain, Membership.whole(len(chain.fleet)), quantities)

    @classmethod
    def single(cls, chain: Chain, quantities: Quantities = stored_power) -> "Tally":
        """Keep each turbine of `chain` apart."""
        return cls(chain, Membership.single(len(chain.fleet)), quantities)

    def sums(self, weather: Weather) -> StepSums:
        """Compute the sums of each hour of `weather`, in the calling thread."""
        compute, sums = self.quantities(Steps.of(self.chain, weather)), None
        for rows in row_blocks(len(self.chain.fleet), len(weather.hours), BLOCK_VALUES):
            values = compute(rows)
            sums = sums or StepSums.zeros(
                weather.hours, len(values), self.members.count, weather.price_eur_mwh
            )
            self.members.add(sums, rows, values, self.chain.fleet.rated_kw)
        assert sums is not None
        return sums

    def complete_hours(self, sums: StepSums) -> pl.DataFrame:
        """Return `hour` and `power_kw` of all groups, for the hours in which every turbine has wind."""
        is_whole = np.isclose(sums.capacity_kw.sum(axis=0), self.chain.fleet.rated_kw.sum(), rtol=1e-9)
        return pl.DataFrame({"hour": sums.times, "power_kw": sums.values[0].sum(axis=0)}).filter(is_whole)


def chunks_of(window: Window, weather: WeatherSource, tallies: Sequence[Tally]) -> list[Window]:
    """Cut `window` into the chunks in which to compute `tallies`. Only the job's size decides."""
    hours = min(
        weather.most_hours,
        TURBINE_HOURS // sum(len(tally.chain.fleet) for tally in tallies),
        GROUP_HOURS // sum(tally.members.count for tally in tallies),
        max(LEAST_HOURS, -(-len(window) // LEAST_CHUNKS)),
    )
    return list(window.split(max(1, hours)))


def run_fleet(
    tallies: Sequence[Tally],
    weather: WeatherSource,
    window: Window | Sequence[Window],
    label: str,
    finish: Callable[..., Any] = lambda *sums: sums,
    cluster: ClusterSettings | None = None,
) -> Iterator[Any]:
    """Compute `tallies` on each chunk of `window`, and yield the results in time order.

    A result is `finish(*sums)`, with one `StepSums` for each tally, or None for a chunk without wind.
    `finish` runs where the chunk was computed, so it can shrink the sums or write them. `window` may be a
    list of chunks from `chunks_of`. With the `cluster`'s scheduler the work runs on dask, else on this
    machine's cores. `label` names the progress bar.
    """
    chunks = chunks_of(window, weather, tallies) if isinstance(window, Window) else window
    job = _Job(tallies, weather.read if weather.is_portable else None, finish)
    tasks = (partial(_Job.run, given=one if weather.is_portable else weather.read(one)) for one in chunks)
    results = run_shared(cluster or ClusterSettings(), job, tasks)
    for _, result in zip(track(chunks, label), results, strict=True):
        yield result


def period_sums(
    tallies: Sequence[Tally], weather: WeatherSource, window: Window, starts: np.ndarray, label: str
) -> list[PeriodSums] | None:
    """Return each tally's sums over all periods of `window`, or None if no hour has wind.

    `starts` has the sorted first hour of each period, as datetime64; the first is that of `window`, or
    earlier.
    """
    totals = None
    for parts in filter(None, run_fleet(tallies, weather, window, label, partial(_by_period, starts))):
        totals = totals or [
            PeriodSums(
                np.arange(len(starts)),
                *(np.zeros((*array.shape[:-1], len(starts)), array.dtype) for array in part[1:]),
            )
            for part in parts
        ]
        for total, part in zip(totals, parts, strict=True):
            for whole, own in zip(total[1:], part[1:], strict=True):
                whole[..., part.period] += own
    return totals


def _by_period(starts: np.ndarray, *sums: StepSums) -> list[PeriodSums]:
    return [one.by_period(starts) for one in sums]


@dataclass(frozen=True)
class _Job:
    """What all chunks of a run share. `read` loads the weather, if workers do that for themselves."""

    tallies: Sequence[Tally]
    read: Callable[[Window], Weather] | None
    finish: Callable[..., Any]

    def run(self, given: Window | Weather) -> Any:
        weather = self.read(given) if self.read and isinstance(given, Window) else given
        assert isinstance(weather, Weather)
        if not weather.has_wind.any():
            return None
        return self.finish(*(tally.sums(weather) for tally in self.tallies))
