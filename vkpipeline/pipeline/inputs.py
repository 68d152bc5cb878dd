"""Read a home's fleet, sites and weather as the chain's arrays, from the tables that `lineage` names."""

from dataclasses import replace

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.wind.exposure import Exposure
from vkpipeline.models.wind.siting import Siting
from vkpipeline.models.wind.weather import Sites, Weather
from vkpipeline.pipeline.grids import hours_of
from vkpipeline.pipeline.screening import screened_rows
from vkpipeline.warehouse.due.lineage import PRICES, WindTables, chain_inputs
from vkpipeline.warehouse.due.methods import fitted_method
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import fetch
from vkpipeline.warehouse.tables.weather import STATION_WIND


def load_chain(warehouse: Warehouse, *, calibrated: bool = True, zone: bool = False) -> Chain:
    """The home's chain, with its method and all that was fitted for it.

    With `zone` it is for the fleet that the home's measured generation belongs to.
    """
    table = "zone_turbines" if zone and warehouse.settings.zone_region else "turbines"
    with warehouse.locked_connection() as connection:
        turbines, curves = fetch(connection, f"FROM {table}"), fetch(connection, "FROM power_curves")
        return chain_for(warehouse, turbines, curves, calibrated=calibrated)


def chain_for(
    warehouse: Warehouse, turbines: pl.DataFrame, curves: pl.DataFrame, *, calibrated: bool = True
) -> Chain:
    """The home's weather sites, method and fit, for rows like those of `turbines` and `power_curves`."""
    settings, inputs = warehouse.settings, chain_inputs(warehouse.settings.sources.weather)
    calibrated &= settings.method.calibration
    with warehouse.locked_connection() as connection:
        places = (
            fetch(connection, f"FROM {inputs.wind.sites}")
            if inputs.from_stations
            else _nodes(warehouse, inputs.wind)
        )
        exposure = fetch(connection, "FROM station_exposure") if inputs.from_stations else None
        aloft = pl.concat([_nodes(warehouse, tables) for tables in inputs.aloft] or [pl.DataFrame()])
        factors = fetch(connection, "FROM turbine_calibration WHERE ?", [calibrated])
        terrain = fetch(connection, "FROM terrain_effects WHERE ?", [bool(settings.terrain.sites)])
        method = fitted_method(connection, settings) if calibrated else settings.method
    if turbines.is_empty() or places.is_empty():
        raise InputError(
            "The turbines and the weather are not loaded yet. Materialize the `sources` group first, "
            "or use `vkpipeline backfill`, which does so."
        )
    fleet = Fleet.from_frames(turbines, curves)
    sites = Sites.from_frame(places) if inputs.from_stations else Sites.from_nodes(places)
    siting = Siting.from_frames(fleet.turbine_id, factors, terrain)
    chain = Chain.of(fleet, sites, method, Exposure.from_frame(exposure, sites), siting)
    return (
        replace(chain, aloft_sites=Sites.from_nodes(aloft.unique("node_id", keep="first")))
        if len(aloft)
        else chain
    )


def load_weather(warehouse: Warehouse, chain: Chain, window: Window) -> Weather:
    """The window's weather from the hourly asset that drives this home."""
    table = chain_inputs(warehouse.settings.sources.weather).wind.hourly
    return _weather(warehouse, _rows(warehouse, table, window), chain, window)


def load_raw_weather(warehouse: Warehouse, chain: Chain, window: Window) -> Weather:
    """The same as `load_weather`, but from the loaded history, so for any hours and with no backfill."""
    inputs = chain_inputs(warehouse.settings.sources.weather)
    rows = (
        station_rows(warehouse, window)
        if inputs.from_stations
        else _rows(warehouse, inputs.wind.history, window)
    )
    return _weather(warehouse, rows, chain, window)


def station_rows(warehouse: Warehouse, window: Window) -> pl.DataFrame:
    """The rows of `station_wind`, from the loaded observations."""
    with warehouse.locked_connection() as connection:
        return screened_rows(connection, window)


def without_spikes(rows: pl.DataFrame, chain: Chain) -> pl.DataFrame:
    """Station rows with no speed where it is a spike, unless the method leaves stations unscreened."""
    if "spike" in rows and chain.method.screen_stations:
        return rows.with_columns(pl.when(pl.col("spike").ne_missing(True)).then("speed_ms"))
    return rows


def _nodes(warehouse: Warehouse, tables: WindTables) -> pl.DataFrame:
    places = warehouse.query(f"FROM {tables.sites}").rename({"station_id": "node_id"}, strict=False)
    return places.select("node_id", "latitude", "longitude")


def _rows(warehouse: Warehouse, table: str, window: Window) -> pl.DataFrame:
    rows = warehouse.query(f"FROM {table} WHERE {STATION_WIND.rows_in(window)}")
    return rows.rename({"node_id": "station_id"}, strict=False)


def _weather(warehouse: Warehouse, rows: pl.DataFrame, chain: Chain, window: Window) -> Weather:
    """With the prices, and in a merged home with the wind aloft: the reanalysis, else the weather model."""
    hours, aloft = pl.DataFrame({"hour": hours_of(window)}), None
    with warehouse.locked_connection():
        prices = _rows(warehouse, PRICES, window)
        if chain.aloft_sites is not None:
            preferred, fallback = (
                _rows(warehouse, tables.history, window)
                for tables in chain_inputs(warehouse.settings.sources.weather).aloft
            )
            both = pl.concat([preferred, fallback.join(preferred, on="hour", how="anti")], how="diagonal")
            aloft = Weather.from_frame(both, chain.aloft_sites, hours)
    price = hours.join(prices, on="hour", how="left", maintain_order="left")["price_eur_mwh"].to_numpy()
    return replace(
        Weather.from_frame(without_spikes(rows, chain), chain.sites, hours), aloft=aloft, price_eur_mwh=price
    )
