"""Read a home's fleet, sites and weather as the arrays that the chain takes."""

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.power.wakes import Wakes
from vkpipeline.models.wind.exposure import Exposure
from vkpipeline.models.wind.siting import Siting
from vkpipeline.models.wind.weather import Sites, Weather
from vkpipeline.pipeline.grids import hours_of
from vkpipeline.pipeline.screening import screened_rows
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.build import Warehouse
from vkpipeline.warehouse.connection import fetch
from vkpipeline.warehouse.methods import fitted_method
from vkpipeline.warehouse.tables.weather import STATION_WIND


def weather_asset(home: Home) -> str:
    """The hourly asset that drives this home."""
    return "reanalysis_wind" if home.settings.sources.is_gridded else "station_wind"


def load_chain(warehouse: Warehouse, *, calibrated: bool = True) -> Chain:
    """The home's chain, with its method and all that was fitted for it."""
    calibrated &= warehouse.settings.method.calibration
    with warehouse.touching() as connection:
        turbines, curves, places, exposure = (
            fetch(connection, f"FROM {name}")
            for name in ("turbines", "power_curves", _sites_table(warehouse.home), "station_exposure")
        )
        factors = fetch(connection, "FROM turbine_calibration WHERE ?", [calibrated])
        terrain = fetch(connection, "FROM terrain_effects WHERE ?", [bool(warehouse.settings.terrain.sites)])
        method = fitted_method(connection, warehouse.settings) if calibrated else warehouse.settings.method
    if turbines.is_empty() or places.is_empty():
        raise InputError(
            "The turbines and the weather are not loaded yet. Materialize the `sources` group first, "
            "or use `vkpipeline backfill`, which does so."
        )
    fleet = Fleet.from_frames(turbines, curves)
    sites = Sites.from_nodes(places) if warehouse.settings.sources.is_gridded else Sites.from_frame(places)
    learnt = Exposure.from_frame(None if warehouse.settings.sources.is_gridded else exposure, sites)
    return Chain(
        fleet, sites, method, learnt, Siting.from_frames(fleet.turbine_id, factors, terrain), Wakes(fleet)
    )


def load_weather(warehouse: Warehouse, chain: Chain, window: Window) -> Weather:
    """The window's weather from the hourly asset that drives this home."""
    return _weather(
        warehouse.query(f"FROM {weather_asset(warehouse.home)} WHERE {STATION_WIND.rows_in(window)}"),
        chain,
        window,
    )


def load_raw_weather(warehouse: Warehouse, chain: Chain, window: Window) -> Weather:
    """The same as `load_weather`, but from the loaded history, so for any hours and with no backfill."""
    if warehouse.settings.sources.is_gridded:
        return _weather(
            warehouse.query(f"FROM reanalysis WHERE {STATION_WIND.rows_in(window)}"), chain, window
        )
    return _weather(station_rows(warehouse, window), chain, window)


def station_rows(warehouse: Warehouse, window: Window) -> pl.DataFrame:
    """The rows of `station_wind`, from the loaded observations."""
    with warehouse.touching() as connection:
        return screened_rows(connection, window)


def _sites_table(home: Home) -> str:
    return "reanalysis_nodes" if home.settings.sources.is_gridded else "station_periods"


def _weather(rows: pl.DataFrame, chain: Chain, window: Window) -> Weather:
    rows = rows.rename({"node_id": "station_id"}, strict=False)
    if "spike" in rows and chain.method.screen_stations:
        rows = rows.with_columns(pl.when(pl.col("spike").ne_missing(True)).then("speed_ms"))
    return Weather.from_frame(rows, chain.sites, pl.DataFrame({"hour": hours_of(window)}))
