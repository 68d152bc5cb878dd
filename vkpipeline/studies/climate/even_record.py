"""Make the stations' long record even, so that a change at a station does not pass as a change of climate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from vkpipeline.common.geo import distance_km
from vkpipeline.common.language import Language, Note
from vkpipeline.common.progress import log
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.chain_steps import Steps
from vkpipeline.models.wind.breaks import find_breaks
from vkpipeline.models.wind.levels import site_levels
from vkpipeline.models.wind.weather import Weather
from vkpipeline.pipeline.engine.run import Tally, period_sums
from vkpipeline.pipeline.engine.weather import WeatherSource

# A station is used if it has this share of the hours of the longest record.
COVERED = 0.8
# A month's mean speed needs this many hours.
LEAST_HOURS = 360
# The notes name this many steps.
LISTED = 5


@dataclass(frozen=True)
class EvenRecord:
    """Corrections that homogenise weather stations' wind records, so a station change is not seen as climate.

    `factors` multiply the measured speeds, as station sites x months from `first_month`. They are NaN for a
    station that is left out, and None for gridded weather, which is not corrected. `notes` are sentences that
    tell the user what was changed.
    """

    first_month: np.datetime64
    factors: np.ndarray | None
    notes: list[Note]

    @classmethod
    def of(
        cls, source: WeatherSource, chain: Chain, span: Window, reaching: datetime | None = None
    ) -> "EvenRecord":
        """Compute the monthly speed factors that homogenise the weather stations' wind records in `span`.

        `chain` is the wind-to-power model, which supplies the stations. Those with under 80 % of the hours of
        the longest record are left out, as are those with no data from the month of `reaching` on, if given.
        Where a station's mean speed jumps, its earlier months are scaled to match the later ones.
        """
        first, sites = np.datetime64(span.start, "M"), chain.sites
        if sites.gridded or not span:
            return cls(first, None, [])
        ids, station = np.unique(sites.station_id, return_inverse=True)
        sums, hours = np.zeros((2, len(ids), (np.datetime64(span.end, "M") - first).astype(int) + 1))
        # Stations are judged as the estimates use them: corrected for shelter and for the sensor's height.
        method = chain.method.model_copy(update={"screen_stations": False})
        for weather in filter(lambda one: len(one.hours), source.chunks(span, "Checking the record")):
            speed_ms = site_levels(weather, chain.exposure, method)[0].speed_ms
            months, starts = np.unique(
                (weather.hours.astype("datetime64[M]") - first).astype(int), return_index=True
            )
            for total, values in ((sums, np.nan_to_num(speed_ms)), (hours, ~np.isnan(speed_ms))):
                np.add.at(
                    total, (station[:, None], months), np.add.reduceat(values, starts, axis=1, dtype=float)
                )
        late = max(0, (np.datetime64(reaching or span.start, "M") - first).astype(int))
        length = hours.sum(axis=1) * (hours[:, late:].sum(axis=1) > 0)
        kept = np.flatnonzero((length > 0) & (length >= COVERED * length.max()))
        factors, notes = np.full(hours.shape, np.nan, np.float32), []
        factors[kept] = 1
        if len(kept) < (reporting := hours.any(axis=1).sum()):
            notes.append(Note("long_records", {"kept": len(kept), "total": int(reporting)}))
        site = np.searchsorted(station, kept, "right") - 1
        latitude, longitude = sites.latitude[site], sites.longitude[site]
        changed = (sites.valid_from.astype("datetime64[M]") - first).astype(int)
        on_record = {
            (row, month + later)
            for row, own in enumerate(kept)
            for month in changed[station == own]
            for later in (0, 1)
        }
        mean_ms = np.where(hours >= LEAST_HOURS, sums / np.maximum(hours, 1), np.nan)[kept]
        apart_km = distance_km(latitude[:, None], longitude[:, None], latitude, longitude)
        breaks = find_breaks(mean_ms, apart_km, on_record) if len(kept) else []
        for step in breaks:
            factors[kept[step.station], : step.month] *= step.factor
        if breaks:
            listed = [
                Note(
                    "break_by_neighbours" if step.evidence == "neighbours" else "break_by_itself",
                    {
                        "station": ids[kept[step.station]],
                        "change": f"{step.factor - 1:+.0%}",
                        "month": f"{first + step.month}",
                    },
                )
                for step in sorted(breaks, key=lambda step: -abs(np.log(step.factor)))[:LISTED]
            ]
            notes.append(Note("record_breaks", {"count": len(breaks), "listed": listed}))
        for note in notes:
            log.warning("%s", Language("en").note(note))
        return cls(first, factors[station], notes)

    def apply(self, weather: Weather) -> Weather:
        """Return `weather` with each station's wind speeds multiplied by its correction factor for the month.

        That removes artificial jumps in a record. A station whose record is too short gets NaN. Gridded
        weather is returned unchanged.
        """
        if self.factors is None:
            return weather
        month = (weather.hours.astype("datetime64[M]") - self.first_month).astype(int)
        return replace(
            weather, speed_ms=weather.speed_ms * self.factors[:, month.clip(0, self.factors.shape[1] - 1)]
        )

    def refitted(self, chain: Chain, source: WeatherSource, fitted: Window) -> Chain:
        """Return `chain`, rescaled so that a fit to the raw weather of `fitted` holds on corrected wind.

        Each turbine's factor on the speed is multiplied by its mean hub wind in `fitted` without the
        corrections, divided by that with them. `source` gives the uncorrected weather.
        """
        if not self.notes:
            return chain

        def both_speeds(steps: Steps) -> Callable[[slice], Sequence[np.ndarray]]:
            even = Steps.of(chain, self.apply(steps.conditions.weather))
            return lambda rows: [even.stored_hub(rows).speed_ms, steps.stored_hub(rows).speed_ms]

        start = np.array([fitted.start], "datetime64[us]")
        if not (
            sums := period_sums([Tally.single(chain, both_speeds)], source, fitted, start, "Fitted period")
        ):
            return chain
        even_ms, raw_ms = sums[0].values[..., 0] + 1e-9
        level = (1 if chain.siting.level is None else chain.siting.level) * raw_ms / even_ms
        return replace(chain, siting=replace(chain.siting, level=level.astype(np.float32)))
