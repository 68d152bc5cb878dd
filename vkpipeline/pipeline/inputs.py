"""Read a home's fleet, sites and weather as the arrays that the chain takes."""

from importlib.metadata import version
from typing import Any

import polars as pl

from vkpipeline.chain import Chain
from vkpipeline.errors import InputError
from vkpipeline.home import Home
from vkpipeline.pipeline.grids import hours_of
from vkpipeline.power.fleet import Fleet
from vkpipeline.times import Window
from vkpipeline.warehouse import hour_log
from vkpipeline.warehouse.build import query, touching
from vkpipeline.warehouse.connection import fetch
from vkpipeline.warehouse.tables.weather import STATION_WIND
from vkpipeline.wind.weather import Sites, Weather


def load_chain(home: Home) -> Chain:
    """The home's chain, with its method and all that was fitted for it."""
    with touching(home) as connection:
        turbines, curves, periods = (
            fetch(connection, f"FROM {name}") for name in ("turbines", "power_curves", "station_periods")
        )
    if turbines.is_empty() or periods.is_empty():
        raise InputError(
            "The turbines and stations are not loaded yet. Materialize the `sources` group first, "
            "or use `vkpipeline backfill`, which does so."
        )
    return Chain(Fleet.from_frames(turbines, curves), Sites.from_frame(periods), home.settings.method)


def load_weather(home: Home, chain: Chain, window: Window) -> Weather:
    """The window's weather from the hourly asset that drives this home."""
    rows = query(home, f"FROM station_wind WHERE {STATION_WIND.rows_in(window)}")
    return Weather.from_frame(rows, chain.sites, pl.DataFrame({"hour": hours_of(window)}))


def load_raw_weather(home: Home, chain: Chain, window: Window) -> Weather:
    """The same as `load_weather`, but from the loaded history, so for any hours and with no backfill."""
    rows = query(home, f"FROM observations WHERE {STATION_WIND.rows_in(window)} AND speed_ms IS NOT NULL")
    return Weather.from_frame(rows, chain.sites, pl.DataFrame({"hour": hours_of(window)}))


def chain_method(home: Home) -> dict[str, Any]:
    """All that an estimate depends on besides its hour's weather; stored in `methods`."""
    with touching(home) as connection:
        tables = hour_log.whole_hashes(connection, ["turbines", "power_curves", "station_periods"])
    return {
        "version": version("vkpipeline"),
        "method": home.settings.method.model_dump(),
        "tables": {name: f"{value:016x}" for name, value in tables},
    }
