"""The hourly steps of the estimate: station or reanalysis wind, wind at each turbine, hub wind, and power."""

import numpy as np
import polars as pl

from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.meters.reconcile import corrected_kw
from vkpipeline.models.power.lookup import rounded_power_kw
from vkpipeline.models.power.losses import fed_in_kw
from vkpipeline.models.wind.weather import Weather, Wind
from vkpipeline.pipeline.estimate.reconcile import AreaMeter
from vkpipeline.pipeline.grids import hours_of, read_grids, to_rows
from vkpipeline.pipeline.inputs import load_raw_weather, load_weather, station_rows
from vkpipeline.pipeline.step import Frames, HourlyStep, RunCache
from vkpipeline.settings.document import Settings
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.due.freshness import hour_states
from vkpipeline.warehouse.due.lineage import lineage
from vkpipeline.warehouse.due.methods import chain_method, fingerprint
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.tables.estimates import HUB_WIND, REGION_CURTAILMENT, TURBINE_POWER, TURBINE_WIND
from vkpipeline.warehouse.tables.meters import REGION_RECONCILIATION
from vkpipeline.warehouse.tables.reanalysis import REANALYSIS, REANALYSIS_WIND
from vkpipeline.warehouse.tables.weather import STATION_WIND

# Above this number of rows in a chunk, recomputing the wind is faster than reading it from its table.
RECOMPUTED_FROM_ROWS = 500_000


def _read_stations(shared: RunCache, window: Window) -> tuple[Frames]:
    return ({STATION_WIND: station_rows(shared.warehouse, window)},)


def _read_nodes(shared: RunCache, window: Window) -> tuple[Frames]:
    sql = f"FROM reanalysis WHERE {REANALYSIS.rows_in(window)} ORDER BY hour, node_id"
    return ({REANALYSIS_WIND: shared.warehouse.query(sql)},)


def _read_weather(shared: RunCache, window: Window) -> tuple[Chain, Weather]:
    return shared.chain, load_weather(shared.warehouse, shared.chain, window)


def _read_ground(shared: RunCache, window: Window) -> tuple[Chain, Weather, Wind | None]:
    return *_read_weather(shared, window), _stored_wind_if_needed(shared, window, TURBINE_WIND)


def _read_hub(shared: RunCache, window: Window) -> tuple[Chain, Weather, Wind | None, AreaMeter | None]:
    return (
        *_read_weather(shared, window),
        _stored_wind_if_needed(shared, window, TURBINE_WIND, HUB_WIND),
        AreaMeter.read(shared, window, tell=True),
    )


def _stored_wind_if_needed(shared: RunCache, window: Window, *tables: Table) -> Wind | None:
    """Read the wind stored in the last of `tables`, or return None if the caller should recompute it.

    Recomputing is faster for a large window, and gives the same values if all `tables` are up to date in
    every hour of it.
    """
    warehouse, settings = shared.warehouse, shared.warehouse.settings
    with warehouse.locked_connection() as connection:
        method = pl.col("method_id") == fingerprint(chain_method(connection, settings))
        # An hour without a method was pruned, so its wind has to be computed again in any case.
        is_current = (
            (method | pl.col("method_id").is_null())
            & pl.col("computed")
            & ~pl.col("inputs_changed")
            & pl.col("problem").is_null()
        )
        states = (
            hour_states(connection, one.name, lineage(settings.sources.weather)[one.name], window)
            for one in tables
        )
        is_large = len(window) * len(shared.chain.fleet) > RECOMPUTED_FROM_ROWS
        if is_large and all(len(one.filter(is_current)) == len(window) for one in states):
            return None
        return read_wind(warehouse, shared.chain, tables[-1], window)


def _ground_rows(chain: Chain, weather: Weather) -> Frames:
    return {TURBINE_WIND: _wind_rows(chain, weather, chain.turbine_wind(weather).rounded())}


def _hub_rows(chain: Chain, weather: Weather, ground: Wind | None) -> Frames:
    """Compute each turbine's hourly wind speed and direction at hub height, as rows of `hub_wind`.

    `ground` is the stored wind at 10 m at each turbine. If it is None, it is computed from `weather`.
    """
    return {HUB_WIND: _wind_rows(chain, weather, chain.stored_hub_wind(weather, ground))}


def _power_rows(chain: Chain, weather: Weather, hub: Wind | None, meter: AreaMeter | None) -> Frames:
    """Compute each turbine's hourly power and the fleet's curtailed power, as rows keyed by output table.

    `chain` is the wind-to-power model. `hub` is the stored wind at hub height; if None, it is computed from
    `weather`. `meter`, if given, holds the area's measured generation: the power is then corrected to match
    it, and each hour's correction factor goes to `region_reconciliation`.
    """
    hub = hub or chain.stored_hub_wind(weather)
    potential_kw = chain.potential_kw(weather, hub)
    power_kw = fed_in_kw(potential_kw, chain.net_rated_kw, weather.price_eur_mwh, chain.method)
    # Whole tenths of a kW add up exactly, in whatever order.
    tenths = np.nansum((10 * (potential_kw - power_kw)).round(), axis=0, dtype=np.float64)
    curtailed = pl.DataFrame({"hour": weather.hours, "curtailed_mw": tenths / 10_000})
    power_kw, corrections = rounded_power_kw(power_kw, chain.fleet.rated_kw), pl.DataFrame()
    if meter:
        factor, weight = meter.corrections()
        weather_mw = np.nansum((10 * power_kw).round(), axis=0, dtype=np.float64) / 10_000
        corrections = pl.DataFrame(
            {
                "hour": weather.hours,
                "weather_mw": weather_mw,
                "correction": factor,
                "weight": weight,
                "of_zone": meter.of_zone,
            }
        ).filter((weight > 0) & ~np.isnan(power_kw).all(axis=0))
        power_kw = rounded_power_kw(
            corrected_kw(power_kw, chain.fleet.rated_kw, factor), chain.fleet.rated_kw
        )
    values = {"power_kw": power_kw}
    return {
        TURBINE_POWER: to_rows({"hour": weather.hours}, chain.fleet.turbine_id, values),
        REGION_CURTAILMENT: curtailed.filter(pl.col("curtailed_mw") > 0),
        REGION_RECONCILIATION: corrections,
    }


def read_wind(warehouse: Warehouse, chain: Chain, table: Table, window: Window) -> Wind:
    """Read speed and direction from `table` as arrays of the chain's turbines x hours, NaN if missing.

    The hours that `keep_wind_days` has pruned are computed again.
    """
    with warehouse.locked_connection() as connection:
        wind = Wind(*read_grids(warehouse, table, Wind._fields, window, chain.fleet.turbine_id))
        logged = hour_log.logged(connection, table.name, [window])
    if len(pruned := logged.filter(pl.col("method_id").is_null(), pl.col("row_count") > 0)):
        is_pruned = np.isin(hours_of(window), pruned["hour"].to_numpy())
        weather = load_raw_weather(warehouse, chain, window).take(is_pruned)
        anew = chain.stored_hub_wind(weather) if table is HUB_WIND else chain.turbine_wind(weather).rounded()
        for stored, values in zip(wind, anew, strict=True):
            stored[:, is_pruned] = values
    return wind


def _wind_rows(chain: Chain, weather: Weather, wind: Wind) -> pl.DataFrame:
    return to_rows({"hour": weather.hours}, chain.fleet.turbine_id, wind._asdict())


def _kept_wind_hours(settings: Settings) -> int | None:
    return settings.keep_wind_days and 24 * settings.keep_wind_days


_WIND = {"mean wind (m/s)": "avg(speed_ms)"}
STATION_STEP = HourlyStep(
    (STATION_WIND,),
    read=_read_stations,
    figures=_WIND | {"stations reporting": "count(*)"},
    rows_per_turbine_hour=0,
)
REANALYSIS_STEP = HourlyStep((REANALYSIS_WIND,), read=_read_nodes, figures=_WIND)
GROUND_STEP = HourlyStep(
    (TURBINE_WIND,),
    read=_read_weather,
    compute=_ground_rows,
    figures=_WIND,
    is_banded=True,
    keep_hours=_kept_wind_hours,
)
HUB_STEP = HourlyStep(
    (HUB_WIND,),
    read=_read_ground,
    compute=_hub_rows,
    figures=_WIND,
    is_banded=True,
    keep_hours=_kept_wind_hours,
)
POWER_STEP = HourlyStep(
    (TURBINE_POWER, REGION_CURTAILMENT, REGION_RECONCILIATION),
    read=_read_hub,
    compute=_power_rows,
    figures={"power (MW)": "sum(power_kw) / 1000"},
    is_banded=True,
)
