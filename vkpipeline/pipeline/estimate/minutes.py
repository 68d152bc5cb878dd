"""Simulate wind and power by the minute, for the tables `minute_wind` and `region_minutes`.

The simulation is deterministic: a turbine's hour gets the same values, whichever other hours and turbines are
computed with it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log, track
from vkpipeline.common.threads import for_row_blocks
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.meters.reconcile import corrected_kw
from vkpipeline.models.power.lookup import curve_power_kw, rounded_power_kw
from vkpipeline.models.turbulence.enhancement import CONTEXT_HOURS, enhance_fleet
from vkpipeline.models.turbulence.hours import bounded, filled
from vkpipeline.models.turbulence.minute_power import minute_power_kw
from vkpipeline.models.turbulence.noise import Places
from vkpipeline.models.turbulence.roughness import OPEN_LAND_ROUGHNESS_M, OPEN_SEA_ROUGHNESS_M
from vkpipeline.models.wind.weather import Weather, Wind
from vkpipeline.pipeline.estimate.hours import read_wind
from vkpipeline.pipeline.estimate.reconcile import AreaMeter
from vkpipeline.pipeline.estimate.wind_input import no_wind, turbine_chain
from vkpipeline.pipeline.grids import to_rows
from vkpipeline.pipeline.inputs import load_raw_weather
from vkpipeline.pipeline.retention import Retention
from vkpipeline.pipeline.step import CHUNK_ROWS, Frames, HourlyStep, RunCache
from vkpipeline.warehouse.due.lineage import MINUTE_CONTEXT_HOURS
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.estimates import HUB_WIND
from vkpipeline.warehouse.tables.minutes import MINUTE_WIND, REGION_MINUTES

# Hours of weather needed before the first simulated hour: the wind's CONTEXT_HOURS, and one more for power.
EARLIER_HOURS = MINUTE_CONTEXT_HOURS
# The largest result that `turbine_minutes` builds in memory.
_MOST_ROWS = 100_000_000


class Minutes(NamedTuple):
    """Simulated wind and power by the minute. Each array is turbines x hours x 60."""

    speed_ms: np.ndarray
    direction_deg: np.ndarray
    power_kw: np.ndarray


def _read(shared: RunCache, window: Window) -> tuple[Chain, Weather, Wind, int, np.ndarray]:
    """Load what is needed to simulate wind and power by the minute in `window`.

    Returns the wind-to-power model, the weather from three hours before `window` on, the stored hourly wind
    at the hubs, the random seed, and each weather hour's factor that corrects power to measured generation.
    """
    warehouse, chain = shared.warehouse, shared.chain
    stored = read_wind(warehouse, chain, HUB_WIND, window)
    return (
        chain,
        _weather(warehouse, chain, window),
        stored,
        warehouse.settings.minutes.seed,
        hourly_corrections(shared, window),
    )


def turbine_minutes(
    warehouse: Warehouse, turbine_ids: Sequence[str], window: Window, *, of_group: bool = False
) -> pl.DataFrame:
    """Simulate wind speed, direction and power by the minute for `turbine_ids` in `window`.

    Returns one row per turbine and minute, and stores nothing. Works for any period with loaded weather.
    Raises InputError if a turbine has no wind in it (if they are `of_group`: if none has), or if the result
    would be too large.
    """
    chain, frames = turbine_chain(warehouse, *turbine_ids), []
    shared = RunCache(warehouse)
    if (count := len(chain.fleet.turbine_id) * len(window) * 60) > _MOST_ROWS:
        raise InputError(f"That is {count:,} rows. Ask for {_MOST_ROWS:,} at most: fewer turbines or hours.")
    for piece in track(list(window.split(max(1, CHUNK_ROWS * len(window) // count))), "Minutes"):
        weather, stored = _weather(warehouse, chain, piece), read_wind(warehouse, chain, HUB_WIND, piece)
        minutes = simulate(
            chain, weather, stored, warehouse.settings.minutes.seed, hourly_corrections(shared, piece)
        )
        frames.append(_rows(chain, weather, minutes))
    rows = pl.concat(frames)
    absent = set(turbine_ids) - set(rows["turbine_id"].unique())
    if absent and not (of_group and len(rows)):
        raise no_wind(min(absent), window)
    if absent:
        log.info("Turbines that do not operate in this period have no rows: %s.", f"{len(absent):,}")
    return rows


def simulate(
    chain: Chain, weather: Weather, stored: Wind, seed: int, correction: np.ndarray | None = None
) -> Minutes:
    """Simulate each turbine's wind and power by the minute from hourly weather.

    `weather` begins three hours before the first hour to simulate. `stored` is the stored hourly wind at the
    hubs, for the simulated hours only (turbines x hours, NaN where not stored); the minutes average to it.
    The earlier hours are derived from `weather`, so the result does not depend on which neighbouring hours
    are stored.

    `correction` has the correction of each hour of `weather` by the measured generation, if there is one.
    """
    hub = chain.stored_hub_wind(weather)

    def hourly_kw(wind: Wind) -> np.ndarray:
        power_kw = chain.power_kw(weather, wind)
        return power_kw if correction is None else corrected_kw(power_kw, chain.fleet.rated_kw, correction)

    for raw, values in zip(hub, stored, strict=True):
        raw[:, EARLIER_HOURS:] = filled(raw[:, EARLIER_HOURS:], values)
    minutes = within_hours(chain, weather, hub, hourly_kw(hub), seed)
    _match_stored_means(chain, hourly_kw, hub, stored, minutes)
    return minutes


def within_hours(chain: Chain, weather: Weather, hub: Wind, hourly_kw: np.ndarray, seed: int) -> Minutes:
    """Simulate minutes that average to the hourly wind `hub` and the power `hourly_kw` (turbines x hours).

    Both cover the hours of `weather`, whose first three only lead in and are left out of the result.
    """
    places = Places.at(chain.fleet.latitude, chain.fleet.longitude)
    first_hour = int(weather.hours[0].astype("datetime64[h]").astype(int))
    # `even` removes an hourly ripple. The published preset is a fixed reference, so it keeps the ripple.
    even = chain.method.preset != "published"
    roughness_m = np.where(chain.fleet.offshore, OPEN_SEA_ROUGHNESS_M, OPEN_LAND_ROUGHNESS_M)
    wind = enhance_fleet(
        hub, chain.fleet.hub_height_m, places, first_hour, seed, roughness_m=roughness_m, even=even
    )
    power_kw = _power_kw(chain, weather, hub, wind.speed_ms, hourly_kw[:, CONTEXT_HOURS:], even)
    return Minutes(wind.speed_ms[:, 1:], wind.direction_deg[:, 1:], power_kw)


def hourly_corrections(shared: RunCache, window: Window) -> np.ndarray:
    """The factor that corrects each hour with the measured generation; 1 if the home does not reconcile.

    The result covers `window` and the `EARLIER_HOURS` before it.
    """
    span = Window(window.start - EARLIER_HOURS * HOUR, window.end)
    meter = AreaMeter.read(shared, span)
    return meter.corrections()[0] if meter else np.ones(len(span))


def _weather(warehouse: Warehouse, chain: Chain, window: Window) -> Weather:
    """Load the weather of `window` and of the three hours before it, which the minute simulation needs."""
    return load_raw_weather(warehouse, chain, Window(window.start - EARLIER_HOURS * HOUR, window.end))


def _power_kw(
    chain: Chain, weather: Weather, hub: Wind, speed_ms: np.ndarray, hourly_kw: np.ndarray, even: bool
) -> np.ndarray:
    """Convert minute wind speeds to power (turbines x hours x 60) that averages to the hourly estimate.

    `hub` is the hourly wind at the hubs, for all hours of `weather`. `speed_ms` starts one hour earlier than
    the result. With `even`, the adjustment to the hourly estimate leaves no hourly ripple in the fleet's sum.
    """
    rotor_ms, hub_ms = (
        ms[:, CONTEXT_HOURS - 1 :] for ms in (chain.rotor_speed_ms(weather, hub), hub.speed_ms)
    )
    ratio = np.divide(rotor_ms, hub_ms, out=np.ones_like(hub_ms), where=hub_ms != 0)
    power_kw, fleet = np.empty_like(speed_ms[:, 1:]), chain.fleet

    def work(rows: slice) -> None:
        rated_kw = chain.net_rated_kw[rows]
        curve_kw = partial(
            curve_power_kw, curves=chain.steady_curves, curve_index=fleet.curve_index[rows], scale_kw=rated_kw
        )
        power_kw[rows] = minute_power_kw(
            speed_ms[rows], ratio[rows], hourly_kw[rows], rated_kw, curve_kw, even=even
        )

    for_row_blocks(work, len(speed_ms), speed_ms[0].size)
    return power_kw


def _match_stored_means(
    chain: Chain, power_kw: Callable[[Wind], np.ndarray], hub: Wind, stored: Wind, minutes: Minutes
) -> None:
    """Adjust the speed and power of `minutes` in place, so that they agree with the `stored` hourly wind.

    `hub` is the hourly hub wind that the minutes were simulated from. Only hours in which it differs from
    `stored` change, which happens if the weather was revised after they were stored.
    """
    stale = np.abs(stored.speed_ms - hub.speed_ms[:, EARLIER_HOURS:]) > 0.001
    if not stale.any():
        return
    revised = Wind(*(np.hstack([raw[:, :EARLIER_HOURS], own]) for raw, own in zip(hub, stored, strict=True)))
    hourly_kw = power_kw(revised)[:, EARLIER_HOURS:]
    rated_kw = np.fmax(chain.net_rated_kw[:, None], hourly_kw)
    mean_ms = stored.speed_ms[stale]
    minutes.speed_ms[stale] = bounded(minutes.speed_ms[stale], mean_ms, mean_ms + 100)
    minutes.power_kw[stale] = bounded(minutes.power_kw[stale], hourly_kw[stale], rated_kw[stale])


def _frames(chain: Chain, weather: Weather, stored: Wind, seed: int, correction: np.ndarray) -> Frames:
    """Simulate each turbine's wind and power by the minute, and the fleet's total power, as table rows.

    They are for `minute_wind` and `region_minutes`. `stored` is the stored hourly wind at the hubs; turbines
    and hours that it lacks get no rows. `seed` seeds the random gusts. `correction` has, for each hour of
    `weather`, the factor that corrects the power to measured generation.
    """
    minutes = simulate(chain, weather, stored, seed, correction)
    minutes.speed_ms[np.isnan(stored.speed_ms)] = np.nan
    rows = _rows(chain, weather, minutes)
    # Whole tenths of a kW add up exactly, in whatever order.
    tenths = (pl.col("power_kw").cast(pl.Float64) * 10).round().sum()
    return {
        MINUTE_WIND: rows,
        REGION_MINUTES: rows.group_by("time").agg(power_mw=(tenths / 10_000).round(4)).sort("time"),
    }


def _rows(chain: Chain, weather: Weather, minutes: Minutes) -> pl.DataFrame:
    """Convert simulated `minutes` to rounded rows of `minute_wind`."""
    speed_ms, direction_deg, power_kw = (values.reshape(len(values), -1) for values in minutes)
    time = weather.hours[EARLIER_HOURS:, None] + np.arange(60).astype("timedelta64[m]")
    direction_deg = direction_deg.round()
    direction_deg[direction_deg == 360] = 0
    values = {
        "speed_ms": speed_ms.round(2),
        "direction_deg": direction_deg,
        "power_kw": rounded_power_kw(power_kw, chain.fleet.rated_kw),
    }
    return to_rows({"time": time.ravel()}, chain.fleet.turbine_id, values)


def _retention(warehouse: Warehouse) -> Retention:
    """Return the rule for deleting old rows of `minute_wind`, as set under [minutes] in the settings.

    Warns if `keep_turbines`, the turbines whose rows are never deleted, names an unknown turbine.
    """
    settings = warehouse.settings.minutes
    known = warehouse.query("SELECT turbine_id FROM turbines").to_series()
    if unknown := set(settings.keep_turbines) - set(known):
        log.warning("minutes.keep_turbines: this home has no turbine %r. Check its spelling.", min(unknown))
    return Retention(MINUTE_WIND, settings.keep_hours, settings.keep_turbines)


MINUTE_STEP = HourlyStep(
    (MINUTE_WIND, REGION_MINUTES),
    read=_read,
    compute=_frames,
    figures={"lowest minute (MW)": "min(power_mw)", "highest minute (MW)": "max(power_mw)"},
    rows_per_turbine_hour=60,
    retention=_retention,
    extra=True,
    recent_hours=lambda settings: max(24, settings.minutes.keep_hours),
)
