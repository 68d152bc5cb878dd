"""Load a home's fleet, weather sites and weather from the warehouse as the inputs of a `Chain`.

A chain is the model from weather to each turbine's power. `lineage` declares which tables it reads.
"""

from dataclasses import replace

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.wind.exposure import Exposure
from vkpipeline.models.wind.siting import Siting
from vkpipeline.models.wind.weather import Sites, Weather
from vkpipeline.pipeline.fitted_siting import with_fits
from vkpipeline.pipeline.grids import hours_of
from vkpipeline.pipeline.screening import screened_rows
from vkpipeline.warehouse.due.lineage import PRICES, WindTables, chain_inputs
from vkpipeline.warehouse.due.methods import fitted_method
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import fetch
from vkpipeline.warehouse.tables.weather import STATION_WIND


def load_chain(warehouse: Warehouse, *, calibrated: bool = True, zone: bool = False) -> Chain:
    """Build the wind-to-power model (`Chain`) for the home's stored turbines and power curves.

    With `calibrated`, the stored calibration is applied if the settings allow it. With `zone`, the fleet is
    the one that the measured generation covers, which may be a larger grid zone than the home's region.
    """
    table = "zone_turbines" if zone and warehouse.settings.zone_region else "turbines"
    with warehouse.locked_connection() as connection:
        turbines, curves = fetch(connection, f"FROM {table}"), fetch(connection, "FROM power_curves")
        return chain_for(warehouse, turbines, curves, calibrated=calibrated)


def chain_for(
    warehouse: Warehouse, turbines: pl.DataFrame, curves: pl.DataFrame, *, calibrated: bool = True
) -> Chain:
    """Build the wind-to-power model for `turbines`, with the stored weather sites and the model settings.

    `turbines` and `curves` have the columns of the tables `turbines` and `power_curves`. With `calibrated`,
    the parameters fitted to measured generation are applied, if the settings allow it. Raises InputError if
    there are no turbines or no weather sites.
    """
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
        terrain = fetch(connection, "FROM terrain_effects WHERE ?", [bool(settings.terrain.sites)])
        method = fitted_method(connection, settings) if calibrated else settings.method
    if turbines.is_empty() or places.is_empty():
        raise InputError(
            "The turbines and the weather are not loaded yet. Materialize the `sources` group first, "
            "or use `vkpipeline backfill`, which does so."
        )
    fleet = Fleet.from_frames(turbines, curves)
    sites = Sites.from_frame(places) if inputs.from_stations else Sites.from_nodes(places)
    siting = Siting.on_terrain(fleet.turbine_id, terrain)
    if calibrated:
        with warehouse.locked_connection() as connection:
            siting = with_fits(connection, settings, fleet, siting)
    chain = Chain.of(fleet, sites, method, Exposure.from_frame(exposure, sites), siting)
    if aloft.is_empty():
        return chain
    return replace(chain, aloft_sites=Sites.from_nodes(aloft.unique("node_id", keep="first")))


def load_weather(warehouse: Warehouse, chain: Chain, window: Window) -> Weather:
    """Load the hourly weather and prices of `window` at the weather stations or grid points of `chain`.

    Reads the pipeline's hourly wind table, such as `station_wind`. Hours that are not in it are NaN.
    """
    table = chain_inputs(warehouse.settings.sources.weather).wind.hourly
    return _weather(warehouse, _rows(warehouse, table, window), chain, window)


def load_raw_weather(warehouse: Warehouse, chain: Chain, window: Window) -> Weather:
    """Load the weather of `window` straight from the source's loaded data, such as `observations`.

    Gives the same as `load_weather`, but also works for hours that no backfill has computed.
    """
    inputs = chain_inputs(warehouse.settings.sources.weather)
    if inputs.from_stations:
        return _weather(warehouse, station_rows(warehouse, window), chain, window)
    return _weather(warehouse, _rows(warehouse, inputs.wind.history, window), chain, window)


def station_rows(warehouse: Warehouse, window: Window) -> pl.DataFrame:
    """Return the stations' hourly observations in `window`, with flags for doubtful wind speeds.

    `stuck` marks a speed unchanged for six hours, and `spike` a speed far above the station's recent ones and
    its neighbours'.
    """
    with warehouse.locked_connection() as connection:
        return screened_rows(connection, window)


def without_spikes(rows: pl.DataFrame, chain: Chain) -> pl.DataFrame:
    """Set `speed_ms` to null in the rows flagged as `spike`, unless `screen_stations` is off."""
    if "spike" in rows and chain.method.screen_stations:
        return rows.with_columns(pl.when(pl.col("spike").ne_missing(True)).then("speed_ms"))
    return rows


def _nodes(warehouse: Warehouse, tables: WindTables) -> pl.DataFrame:
    """Return node_id, latitude and longitude of the grid points of a reanalysis or weather model."""
    places = warehouse.query(f"FROM {tables.sites}").rename({"station_id": "node_id"}, strict=False)
    return places.select("node_id", "latitude", "longitude")


def _rows(warehouse: Warehouse, table: str, window: Window) -> pl.DataFrame:
    """Return the rows of an hourly `table` in `window`, with `node_id` renamed to `station_id`."""
    rows = warehouse.query(f"FROM {table} WHERE {STATION_WIND.rows_in(window)}")
    return rows.rename({"node_id": "station_id"}, strict=False)


def _weather(warehouse: Warehouse, rows: pl.DataFrame, chain: Chain, window: Window) -> Weather:
    """Arrange hourly wind `rows` as arrays of the sites of `chain` x hours, and add electricity prices.

    Speeds flagged as spikes are left out, unless screening is off. If `chain` combines stations with gridded
    wind aloft, that is added too: from the reanalysis, or from the weather model in hours that it lacks.
    """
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
