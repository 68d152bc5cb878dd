"""Simulate the summed power of groups of turbines by the minute, for any period of a home's weather."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.levels import Level
from vkpipeline.common.progress import track
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.meters.reconcile import corrected_kw
from vkpipeline.models.turbulence.noise import Places
from vkpipeline.models.turbulence.swings import Swings, with_daily_energy
from vkpipeline.models.wind.weather import Weather, Wind
from vkpipeline.pipeline.engine.sums import Membership, StepSums
from vkpipeline.pipeline.estimate.minutes import EARLIER_HOURS, hourly_corrections, within_hours
from vkpipeline.pipeline.estimate.wind_input import pieces_of
from vkpipeline.pipeline.groups import Groups, group_names
from vkpipeline.pipeline.ingest.history import load_unless_estimated
from vkpipeline.pipeline.inputs import load_chain, load_raw_weather
from vkpipeline.pipeline.step import RunCache
from vkpipeline.warehouse.files.build import Warehouse

# Bounds memory: about this many turbine-minutes are simulated at once.
PIECE_MINUTES = 6_000_000
# The weather is read for about this many days at once, or for one piece if that is longer.
_READ_DAYS = 16
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class GroupMinutes:
    """The minutes of some `groups` (key, name). `chain` is the model of their turbines."""

    warehouse: Warehouse
    chain: Chain
    groups: pl.DataFrame
    members: Membership
    seed: int
    swings: Swings = Swings()  # noqa: RUF009

    @classmethod
    def load(
        cls, warehouse: Warehouse, window: Window, by: Level, group: str | None, seed: int | None = None
    ) -> "GroupMinutes":
        """Load a home's weather of `window`, and prepare the groups of the level `by` within `group`.

        `seed` replaces that of the home's minutes.
        """
        pieces_of(window)  # Called only to reject a period of over a century.
        load_unless_estimated(warehouse, window)
        with warehouse.locked_connection() as connection:
            known = Groups.of_home(warehouse.home, connection)
        members = known.members(by, known.choose(group, by))
        chain, groups = (
            load_chain(warehouse).only(members["turbine_id"].unique().to_list()),
            group_names(members),
        )
        seed = warehouse.settings.minutes.seed if seed is None else seed
        return cls(
            warehouse, chain, groups, Membership.of(chain.fleet.turbine_id, members, groups["key"]), seed
        )

    @property
    def swing_weight(self) -> float:
        """The share of the swings of one to six hours that the weather lacks: none if it is measured."""
        sources = self.warehouse.settings.sources
        return self.chain.method.aloft_share if self.chain.aloft_sites else float(sources.is_gridded)

    def capacity_kw(self, window: Window) -> np.ndarray:
        """Return the largest rated power that each group has in operation on any day of `window`."""
        fleet, most_kw = self.chain.fleet, np.zeros(self.members.count)
        for piece in pieces_of(_whole_days(window)):
            days = np.arange(np.datetime64(piece.start, "D"), np.datetime64(piece.end, "D"))
            sums, marks = StepSums.zeros(days, 1, len(most_kw)), np.where(fleet.operating(days), 0, np.nan)
            self.members.add(sums, slice(0, len(fleet)), [marks], fleet.rated_kw)
            most_kw = np.maximum(most_kw, sums.capacity_kw.max(axis=1))
        return most_kw

    def days(self, window: Window) -> Iterator[StepSums]:
        """Yield the groups' power in kW by the minute, for each UTC day's part of `window`, in order.

        The hours are computed with the present method, and reconciled if the home is. Raises InputError if
        none has wind.
        """
        shared, size = RunCache(self.warehouse), PIECE_MINUTES // (60 * len(self.chain.fleet))
        has_wind, read_hours = False, 24 * max(1, size // 24, min(_READ_DAYS, size // 2))
        for piece in track(list(_whole_days(window).split(read_hours)), "Minutes"):
            weather, hub, hourly_kw = self._hours(shared, piece)
            for part in piece.split(24 * max(1, size // 24)):
                first = (part.start - piece.start) // HOUR + 24
                hours = slice(first - EARLIER_HOURS, first + len(part))
                sums = self._minutes(
                    weather.take(hours), Wind(*(own[:, hours] for own in hub)), hourly_kw[:, hours]
                )
                for day in part.split(24):
                    own = day.overlap(window)
                    minutes = slice(*(60 * ((time - part.start) // HOUR) for time in (own.start, own.end)))
                    has_wind |= bool(sums.capacity_kw[:, minutes].any())
                    yield StepSums(
                        sums.times[minutes], sums.values[..., minutes], sums.capacity_kw[:, minutes]
                    )
        if not has_wind:
            raise InputError(
                f"These turbines have no wind from {window}: the home has no weather for that time, or none "
                "of them operated. `vkpipeline status` shows what is there."
            )

    def _hours(self, shared: RunCache, days: Window) -> tuple[Weather, Wind, np.ndarray]:
        """Return the weather, the hubs' wind and the power in kW, for `days` and the day before them."""
        chain, span = self.chain, Window(days.start - _DAY, days.end)
        weather = load_raw_weather(self.warehouse, chain, span)
        correction = hourly_corrections(shared, span)[EARLIER_HOURS:]

        def power_kw(wind: Wind) -> np.ndarray:
            return corrected_kw(chain.power_kw(weather, wind), chain.fleet.rated_kw, correction)

        estimate_kw = power_kw(hub := chain.stored_hub_wind(weather))
        if not self.swing_weight:
            return weather, hub, estimate_kw
        places = Places.at(chain.fleet.latitude, chain.fleet.longitude)
        swings_ms = self.swings.of(
            hub.speed_ms, places, int(np.datetime64(span.start, "h").astype(int)), self.seed
        )
        hub = hub._replace(speed_ms=np.abs(hub.speed_ms + np.float32(self.swing_weight) * swings_ms))
        return weather, hub, with_daily_energy(power_kw(hub), estimate_kw, chain.net_rated_kw)

    def _minutes(self, weather: Weather, hub: Wind, hourly_kw: np.ndarray) -> StepSums:
        """Simulate the minutes of the hours of `weather` after its first three, and sum them by group."""
        times = (weather.hours[EARLIER_HOURS:, None] + np.arange(60).astype("timedelta64[m]")).ravel()
        sums, fleet = StepSums.zeros(times, 1, self.members.count), self.chain.fleet
        if not np.isnan(hourly_kw).all():
            hub = Wind(*map(np.ascontiguousarray, hub))
            minutes = within_hours(self.chain, weather, hub, hourly_kw, self.seed)
            self.members.add(
                sums, slice(0, len(fleet)), [minutes.power_kw.reshape(len(fleet), -1)], fleet.rated_kw
            )
        return sums


def _whole_days(window: Window) -> Window:
    """Widen `window` to whole days of UTC."""
    return Window(window.start.replace(hour=0), (window.end - HOUR).replace(hour=0) + _DAY)
