"""The four steps from observations to power."""

from functools import partial

import numpy as np
import polars as pl

from vkpipeline.chain import Chain
from vkpipeline.home import Home
from vkpipeline.pipeline.grids import read_grids, to_rows
from vkpipeline.pipeline.inputs import load_chain, load_weather, station_rows
from vkpipeline.pipeline.step import Plan
from vkpipeline.times import Window
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.tables.estimates import HUB_WIND, TURBINE_POWER, TURBINE_WIND
from vkpipeline.warehouse.tables.weather import STATION_WIND
from vkpipeline.wind.weather import Weather, Wind

Frames = dict[Table, pl.DataFrame]


def station_wind(home: Home, _: Window) -> Plan:
    return lambda window: partial(dict, {STATION_WIND: station_rows(home, window)})


def turbine_wind(home: Home, _: Window) -> Plan:
    chain = load_chain(home)
    return lambda window: partial(_ground_rows, chain, load_weather(home, chain, window))


def hub_wind(home: Home, _: Window) -> Plan:
    chain = load_chain(home)
    return lambda window: partial(
        _hub_rows, chain, load_weather(home, chain, window), read_wind(home, chain, TURBINE_WIND, window)
    )


def turbine_power(home: Home, _: Window) -> Plan:
    chain = load_chain(home)
    return lambda window: partial(
        _power_rows, chain, load_weather(home, chain, window), read_wind(home, chain, HUB_WIND, window)
    )


def _ground_rows(chain: Chain, weather: Weather) -> Frames:
    return {TURBINE_WIND: _wind_rows(chain, weather, chain.turbine_wind(weather))}


def _hub_rows(chain: Chain, weather: Weather, ground: Wind) -> Frames:
    return {HUB_WIND: _wind_rows(chain, weather, chain.hub_wind(weather, ground))}


def _power_rows(chain: Chain, weather: Weather, hub: Wind) -> Frames:
    values = {"power_kw": rounded_power_kw(chain.power_kw(weather, hub), chain.fleet.rated_kw)}
    return {TURBINE_POWER: to_rows({"hour": weather.hours}, chain.fleet.turbine_id, values)}


def read_wind(home: Home, chain: Chain, table: Table, window: Window) -> Wind:
    return Wind(*read_grids(home, table, Wind._fields, window, chain.fleet.turbine_id))


def rounded_power_kw(power_kw: np.ndarray, rated_kw: np.ndarray) -> np.ndarray:
    """To 0.1 kW, as rounded values take half the disk, and never above the rating."""
    return np.minimum(power_kw.round(1), rated_kw[:, None].astype(np.float32))


def _wind_rows(chain: Chain, weather: Weather, wind: Wind) -> pl.DataFrame:
    values = {"speed_ms": wind.speed_ms.round(2), "direction_deg": wind.direction_deg.round() % 360}
    return to_rows({"hour": weather.hours}, chain.fleet.turbine_id, values)
