"""Choose the weather stations near the fleet, and store their positions and sensor heights over time."""

from datetime import datetime

import polars as pl
from scipy.spatial import cKDTree

from vkpipeline.common.errors import InputError, SourceError
from vkpipeline.common.geo import cartesian_km
from vkpipeline.common.progress import log, track
from vkpipeline.common.times import HOUR
from vkpipeline.models.wind.weather import ALWAYS, REFERENCE_HEIGHT_M
from vkpipeline.pipeline.ingest.fleet import all_positions
from vkpipeline.pipeline.ingest.optional import note_problem
from vkpipeline.pipeline.ingest.origins import STATION_SOURCE, follow_origin
from vkpipeline.settings.home import Home
from vkpipeline.sources.dwd import DEFAULT_URL, Dwd
from vkpipeline.sources.files.own_files import read_stations
from vkpipeline.warehouse.due.lineage import EXPOSURE_MEMORY_HOURS
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.weather import STATION_PERIODS, STATIONS
from vkpipeline.warehouse.write import Written, replace

# Weather needed from before the home's start: one year, from which the stations' exposure is learnt.
HISTORY = EXPOSURE_MEMORY_HOURS * HOUR


def open_dwd(home: Home) -> Dwd:
    """Return a DWD client for the home's configured URL or folder, with the home's download cache."""
    return Dwd(home.source(home.settings.sources.dwd or DEFAULT_URL), home.cache / "dwd")


def first_needed_hour(home: Home, since: datetime | None) -> datetime:
    """Return the first hour of station observations to load, or `since` if that is earlier.

    It is a year before the beginning of the month in which the configured `start` of the estimates lies.
    """
    needed = home.settings.start.replace(day=1, hour=0) - HISTORY
    return min(needed, since or needed)


def refresh_stations(warehouse: Warehouse, since: datetime | None = None) -> Written:
    """Update the tables `stations` and `station_periods` from the user's file or from DWD.

    A period is a time during which a station kept its position and sensor height. `since` is the first hour
    of observations that will be loaded, if that is earlier than usual.
    """
    follow_origin(warehouse, STATION_SOURCE)
    own_file = warehouse.settings.sources.stations
    if own_file:
        periods = read_stations(warehouse.home.table(own_file))
        periods = periods.with_columns(valid_from=ALWAYS, closed=pl.lit(None, pl.Date))
    else:
        periods = _from_dwd(warehouse, first_needed_hour(warehouse.home, since))
    periods = periods.sort("station_id", "valid_from").with_columns(
        pl.col("sensor_height_m")
        .forward_fill()
        .backward_fill()
        .over("station_id")
        .fill_null(REFERENCE_HEIGHT_M)
    )
    latest = periods.unique("station_id", keep="last", maintain_order=True)
    # A station that closed before the home's start is left out of `stations`. It stays in `station_periods`,
    # as calibration and training may reach back to it.
    latest = latest.filter((pl.col("closed") > warehouse.settings.start.date()).fill_null(True))
    return replace(
        warehouse,
        {STATIONS: latest.select(STATIONS.columns), STATION_PERIODS: periods.select(STATION_PERIODS.columns)},
    )


def _from_dwd(warehouse: Warehouse, since: datetime) -> pl.DataFrame:
    """Return the history of positions and sensor heights of the DWD stations near the turbines.

    There is one row per station and period without a change. Stored stations that DWD no longer lists are
    included. `since` is the first hour of observations that will be loaded.
    """
    turbines = all_positions(warehouse)
    if turbines.is_empty():
        raise InputError(
            "Stations are chosen by the turbines, and there are none. Materialize `turbines` first."
        )
    stored = warehouse.query(
        "SELECT periods.*, name, if(stations.station_id IS NULL, ?::DATE, closed) AS closed"
        " FROM station_periods AS periods LEFT JOIN stations USING (station_id)",
        [warehouse.settings.start],
    )
    with open_dwd(warehouse.home) as dwd:
        listed = dwd.stations()
        chosen = _near(listed, turbines, warehouse.settings.sources.margin_km)
        found = [
            _periods(dwd, station, stored, since) for station in track(chosen.to_dicts(), "Station metadata")
        ]
        note_problem(warehouse, STATIONS.name, dwd.layout_problem)
    # Keep stored stations that are missing from today's listing: their absence does not mean they are gone.
    unlisted = stored.join(listed, on="station_id", how="anti")
    periods = pl.concat([*found, unlisted], how="diagonal_relaxed")
    if periods.is_empty():
        raise InputError(
            f"No DWD wind station lies within {warehouse.settings.sources.margin_km:g} km of a turbine. "
            "Check the turbines' coordinates, raise margin_km in vkpipeline.toml, or use reanalysis weather."
        )
    return periods


def _near(stations: pl.DataFrame, turbines: pl.DataFrame, margin_km: float) -> pl.DataFrame:
    """Return the `stations` that lie within `margin_km` of any turbine."""
    tree = cKDTree(cartesian_km(turbines["latitude"], turbines["longitude"]))
    distance_km, _ = tree.query(cartesian_km(stations["latitude"], stations["longitude"]))
    return stations.filter(pl.Series(distance_km <= margin_km))


def _periods(dwd: Dwd, station: dict, stored: pl.DataFrame, since: datetime) -> pl.DataFrame:
    """Return a DWD `station`'s positions and sensor heights, with a row for each period without a change.

    `since` is the first hour of observations that will be loaded. `stored` holds all stations' periods from
    the last run. If DWD's metadata is unreachable or incomplete, this station's rows of it are returned, so
    that an outage does not look like a change and cause hours to be recomputed.
    """
    known = stored.filter(pl.col("station_id") == station["station_id"])
    try:
        periods = dwd.periods(station["station_id"], since)
    except SourceError as error:
        log.warning("Station %s keeps its known position and height: %s", station["station_id"], error)
        periods = known if len(known) else pl.DataFrame([station]).with_columns(valid_from=ALWAYS)
    if len(known) and station["station_id"] in dwd.lacking_metadata:
        periods = known
    return periods.with_columns(
        station_id=pl.lit(station["station_id"]),
        name=pl.lit(station["name"]),
        closed=pl.lit(station["closed"], pl.Date),
    )
