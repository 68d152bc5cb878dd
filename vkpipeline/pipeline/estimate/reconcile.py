"""Find each hour's correction from the measured generation of the home's area, or of the zone around it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from vkpipeline.common.progress import log
from vkpipeline.common.states import smallest_smard_area
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.meters.reconcile import faded, log_factor_for
from vkpipeline.models.wind.weather import Weather
from vkpipeline.pipeline.grids import hours_of
from vkpipeline.pipeline.ingest.optional import note_problem
from vkpipeline.pipeline.inputs import load_raw_weather
from vkpipeline.pipeline.step import RunCache
from vkpipeline.pipeline.validate.series import OVERSHOOT
from vkpipeline.settings.document import Settings
from vkpipeline.warehouse.due.lineage import RECONCILED_HOURS
from vkpipeline.warehouse.due.methods import smard_scale
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.schema import within

# A series is not this area's if more than this share of its hours is implausibly far above the capacity,
MOST_OVERSHOOTING = 0.02
# or if it stays below this share of the capacity for all of two weeks or more.
LEAST_PEAK, TELLING_HOURS = 0.1, 14 * 24
# Bounds memory: turbines x hours in one piece.
PIECE_VALUES = 2_000_000


@dataclass(frozen=True)
class AreaMeter:
    """An area's measured hourly power, with the model `chain` and the `weather` that estimate the same power.

    Comparing the two gives the factors that correct the turbines' estimates. The hours are consecutive, and
    begin before those to be corrected, as a correction carries over into unmeasured hours. `of_zone` is true
    if the area is a grid zone larger than the user's region.
    """

    chain: Chain
    weather: Weather
    measured_kw: np.ndarray
    of_zone: bool

    @classmethod
    def read(cls, shared: RunCache, window: Window, *, tell: bool = False) -> "AreaMeter | None":
        """Load what is needed to correct the hours of `window`. None unless the home's settings ask for that.

        A series that cannot be this area's gives None too. With `tell` it is also warned of, here and in
        `vkpipeline status`.
        """
        warehouse, settings, problem = shared.warehouse, shared.warehouse.settings, None
        if settings.generation.reconcile:
            chain = shared.zone_chain if settings.zone_region else shared.chain
            problem = area_problem(
                settings, warehouse.query("FROM measured_generation"), chain.fleet.rated_kw.sum()
            )
        if tell:
            note_problem(warehouse, "reconciling", problem)
        if problem and tell:
            log.warning("%s", problem)
        if problem or not settings.generation.reconcile:
            return None
        span = Window(window.start - RECONCILED_HOURS * HOUR, window.end)
        with warehouse.locked_connection() as connection:
            measured_mw = _measured_mw(warehouse, span)
            measured_kw = 1000 * smard_scale(connection, settings)[0] * measured_mw
            return cls(
                chain, load_raw_weather(warehouse, chain, span), measured_kw, bool(settings.zone_region)
            )

    def corrections(self) -> tuple[np.ndarray, np.ndarray]:
        """Return by hour the factor that brings estimated power to the measured total, and its weight.

        The weight is 1 in a measured hour. In unmeasured hours the last correction fades out within 12 hours,
        to a factor of 1 and a weight of 0. The lead-in hours before the requested period are left out.
        """
        log_factor, rated_kw = np.full(len(self.measured_kw), np.nan), self.chain.fleet.rated_kw
        known = np.flatnonzero(~np.isnan(self.measured_kw) & self.weather.has_wind)
        size = max(1, PIECE_VALUES // len(rated_kw))
        for first in range(0, len(known), size):
            hours = known[first : first + size]
            power_kw, measured_kw = self.chain.as_stored(self.weather.take(hours))[1], self.measured_kw[hours]
            capacity_kw = rated_kw @ ~np.isnan(power_kw)
            is_possible = (capacity_kw > 0) & (measured_kw <= OVERSHOOT * capacity_kw)
            log_factor[hours] = np.where(is_possible, log_factor_for(power_kw, rated_kw, measured_kw), np.nan)
        filled, weight = (values[RECONCILED_HOURS:] for values in faded(log_factor))
        return np.exp(filled.round(6)), weight.round(4)


def area_problem(settings: Settings, measured: pl.DataFrame, capacity_kw: float) -> str | None:
    """Return a message if the `measured` hourly generation cannot be that of a fleet of `capacity_kw`."""
    power_mw, capacity_mw, area = (
        measured["power_mw"].to_numpy(),
        capacity_kw / 1000,
        settings.generation.smard_region,
    )
    if measured["turbine_id"].count():
        problem = "is of single turbines, and not the sum of the area"
    elif (
        area
        and not settings.sources.turbines
        and area not in ("DE", smallest_smard_area(settings.sources.region))
    ):
        problem = f"is of {area}, which does not hold all of {settings.sources.region}"
    elif len(power_mw) and (power_mw > OVERSHOOT * capacity_mw).mean() > MOST_OVERSHOOTING:
        problem = f"reaches {power_mw.max():,.1f} MW, and the turbines have {capacity_mw:,.1f} MW"
    elif len(power_mw) >= TELLING_HOURS and power_mw.max() < LEAST_PEAK * capacity_mw:
        problem = f"never passes {power_mw.max():,.2f} MW, and the turbines have {capacity_mw:,.1f} MW"
    else:
        return None
    return (
        f"The estimates cannot be reconciled: the measured generation {problem}. Check its unit and "
        "its area, "
        "or set reconcile = false under [generation] (for `init`: --no-reconcile)."
    )


def _measured_mw(warehouse: Warehouse, window: Window) -> np.ndarray:
    """Return the measured generation of each hour of `window`, NaN where there is none."""
    rows = warehouse.query(f"SELECT hour, power_mw FROM measured_generation WHERE {within('hour', [window])}")
    every = pl.DataFrame({"hour": hours_of(window)}).join(rows, on="hour", how="left", maintain_order="left")
    return every["power_mw"].to_numpy()
