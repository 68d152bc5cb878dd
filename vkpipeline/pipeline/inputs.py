"""Read a home's fleet, sites and weather as the arrays that the chain takes."""

from importlib.metadata import version
from typing import Any

import polars as pl

from vkpipeline.chain import Chain
from vkpipeline.errors import InputError
from vkpipeline.home import Home
from vkpipeline.pipeline.grids import hours_of
from vkpipeline.power.fleet import Fleet
from vkpipeline.power.wakes import Wakes
from vkpipeline.settings.method import MethodSettings
from vkpipeline.times import HOUR, Window
from vkpipeline.warehouse import hour_log
from vkpipeline.warehouse.build import query, touching
from vkpipeline.warehouse.connection import Connection, fetch
from vkpipeline.warehouse.tables.weather import OBSERVATIONS, STATION_WIND, STUCK_HOURS
from vkpipeline.wind.exposure import Exposure
from vkpipeline.wind.siting import Siting
from vkpipeline.wind.weather import Sites, Weather


def is_gridded(home: Home) -> bool:
    return home.settings.sources.weather == "reanalysis"


def weather_asset(home: Home) -> str:
    """The hourly asset that drives this home."""
    return "reanalysis_wind" if is_gridded(home) else "station_wind"


def load_chain(home: Home, *, calibrated: bool = True) -> Chain:
    """The home's chain, with its method and all that was fitted for it."""
    calibrated &= home.settings.method.calibration
    with touching(home) as connection:
        turbines, curves, places, exposure = (
            fetch(connection, f"FROM {name}")
            for name in ("turbines", "power_curves", _sites_table(home), "station_exposure")
        )
        factors = fetch(connection, "FROM turbine_calibration WHERE ?", [calibrated])
        terrain = fetch(connection, "FROM terrain_effects WHERE ?", [bool(home.settings.terrain.sites)])
        method = _method(connection, home) if calibrated else home.settings.method
    if turbines.is_empty() or places.is_empty():
        raise InputError(
            "The turbines and the weather are not loaded yet. Materialize the `sources` group first, "
            "or use `vkpipeline backfill`, which does so."
        )
    fleet = Fleet.from_frames(turbines, curves)
    sites = Sites.from_nodes(places) if is_gridded(home) else Sites.from_frame(places)
    learnt = Exposure.from_frame(None if is_gridded(home) else exposure, sites)
    return Chain(
        fleet, sites, method, learnt, Siting.from_frames(fleet.turbine_id, factors, terrain), Wakes(fleet)
    )


def load_weather(home: Home, chain: Chain, window: Window) -> Weather:
    """The window's weather from the hourly asset that drives this home."""
    return _weather(
        query(home, f"FROM {weather_asset(home)} WHERE {STATION_WIND.rows_in(window)}"), chain, window
    )


def load_raw_weather(home: Home, chain: Chain, window: Window) -> Weather:
    """The same as `load_weather`, but from the loaded history, so for any hours and with no backfill."""
    if is_gridded(home):
        return _weather(query(home, f"FROM reanalysis WHERE {STATION_WIND.rows_in(window)}"), chain, window)
    return _weather(station_rows(home, window), chain, window)


def station_rows(home: Home, window: Window) -> pl.DataFrame:
    """The rows of `station_wind`. A sensor counts as stuck by earlier hours alone."""
    earlier = Window(window.start - STUCK_HOURS * HOUR, window.end)
    return query(
        home,
        f"""
        FROM (
            SELECT {", ".join(name for name in STATION_WIND.columns if name != "stuck")},
                count(*) OVER recent = {STUCK_HOURS}
                    AND min(speed_ms) OVER recent = max(speed_ms) OVER recent AS stuck
            FROM observations SEMI JOIN stations USING (station_id)
            WHERE {OBSERVATIONS.rows_in(earlier)} AND speed_ms IS NOT NULL
            WINDOW recent AS (
                PARTITION BY station_id ORDER BY hour RANGE INTERVAL {STUCK_HOURS - 1} HOUR PRECEDING
            )
        ) WHERE {OBSERVATIONS.rows_in(window)} ORDER BY hour, station_id
        """,
    )


def chain_method(home: Home) -> dict[str, Any]:
    """All that an estimate depends on besides the weather; stored in `methods`."""
    settings = home.settings
    names = [
        "turbines",
        "power_curves",
        _sites_table(home),
        *(["terrain_effects"] if settings.terrain.sites else []),
    ]
    with touching(home) as connection:
        calibrated = settings.method.calibration
        tables = hour_log.whole_hashes(connection, [*names, *(["turbine_calibration"] if calibrated else [])])
        method = _method(connection, home) if calibrated else settings.method
        fitted = connection.execute(
            "SELECT DISTINCT fitted_from, fitted_until FROM calibration WHERE ?", [calibrated]
        ).fetchall()
    return {
        "version": version("vkpipeline"),
        "weather": settings.sources.weather,
        "method": method.model_dump(),
        "calibrated_on": str(Window(*fitted[0])) if fitted else None,
        "tables": {name: f"{value:016x}" for name, value in tables},
    }


def _sites_table(home: Home) -> str:
    return "reanalysis_nodes" if is_gridded(home) else "station_periods"


def _method(connection: Connection, home: Home) -> MethodSettings:
    fitted = connection.execute("SELECT parameter, value FROM calibration").fetchall()
    return home.settings.method.model_copy(update=dict(fitted))


def _weather(rows: pl.DataFrame, chain: Chain, window: Window) -> Weather:
    rows = rows.rename({"node_id": "station_id"}, strict=False)
    return Weather.from_frame(rows, chain.sites, pl.DataFrame({"hour": hours_of(window)}))
