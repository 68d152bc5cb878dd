"""The sources of weather that the engine reads chunk by chunk: a home, or weather that is in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vkpipeline.common.progress import track
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.wind.weather import Weather
from vkpipeline.pipeline.inputs import load_raw_weather
from vkpipeline.warehouse.files.build import Warehouse

# Bounds memory: the most sites x hours in one chunk of weather.
SITE_HOURS = 1_500_000


@dataclass(frozen=True)
class WeatherSource:
    """Weather at a number of `sites`, of which `read` loads any window of hours.

    If `is_portable`, `read` can be pickled and called from several threads, so workers read for themselves.
    Otherwise the calling thread reads, and sends each chunk to a worker.
    """

    read: Callable[[Window], Weather]
    sites: int
    is_portable: bool = False

    @classmethod
    def of_home(cls, warehouse: Warehouse, chain: Chain) -> "WeatherSource":
        """Return the weather that a home has loaded, at the sites of `chain`. It needs no backfill."""
        sites = len(chain.sites) + len(chain.aloft_sites or ())
        return cls(partial(load_raw_weather, warehouse, chain), sites)

    @classmethod
    def in_memory(cls, weather: Weather) -> "WeatherSource":
        """Return a source of the hours in `weather`, which must be sorted."""

        def read(window: Window) -> Weather:
            ends = np.array([window.start, window.end], "datetime64[us]")
            return weather.take(slice(*np.searchsorted(weather.hours, ends)))

        return cls(read, len(weather.sites))

    @property
    def most_hours(self) -> int:
        """The most hours to read at once."""
        return max(1, SITE_HOURS // self.sites)

    def changed(self, change: Callable[[Weather], Weather]) -> "WeatherSource":
        """Return this source with `change` applied to each chunk."""
        return replace(self, read=partial(_read_changed, self.read, change))

    def chunks(self, window: Window, label: str) -> Iterator[Weather]:
        """Yield the weather of `window` in pieces, and show a progress bar named `label`."""
        return map(self.read, track(list(window.split(self.most_hours)), label))


def _read_changed(
    read: Callable[[Window], Weather], change: Callable[[Weather], Weather], window: Window
) -> Weather:
    return change(read(window))
