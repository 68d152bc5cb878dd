"""Estimate power straight from the user's tables, without a home: the same steps, but nothing is stored."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.threads import for_row_blocks
from vkpipeline.common.times import HOUR, Window
from vkpipeline.common.user_table import Source, UserTable, as_table
from vkpipeline.models.chain import Chain
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.wind.exposure import Exposure
from vkpipeline.models.wind.spikes import find_spikes
from vkpipeline.models.wind.weather import ALWAYS, REFERENCE_HEIGHT_M, Sites, Weather
from vkpipeline.pipeline.engine.weather import WeatherSource
from vkpipeline.pipeline.ingest.exposure import learn_periods, period_starts
from vkpipeline.pipeline.ingest.fleet import prepare_fleet
from vkpipeline.pipeline.inputs import without_spikes
from vkpipeline.pipeline.screening import screened_rows
from vkpipeline.settings.method import MethodSettings, new_method
from vkpipeline.sources.files import own_files
from vkpipeline.sources.files.sites import note_imputed, split_planned
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.files.wind_file import is_gridded, read_places
from vkpipeline.sources.hourly import VALUE_COLUMNS
from vkpipeline.sources.reanalysis.delivery import Delivery, checked_delivery
from vkpipeline.sources.reanalysis.formats import files_in, has_wind_titles
from vkpipeline.sources.reanalysis.nodes import nodes_for_turbines
from vkpipeline.sources.reanalysis.record import ReanalysisRecord, survey, surveyed_delivery
from vkpipeline.sources.reanalysis.table import open_table
from vkpipeline.warehouse.files.connection import connect
from vkpipeline.warehouse.tables.reanalysis import REANALYSIS, REANALYSIS_NODES
from vkpipeline.warehouse.tables.weather import SPIKE_HOURS

if TYPE_CHECKING:
    import xarray as xr

_NAME = "weather"
_NO_WIND = "The weather has no hour with a usable wind speed. Give a longer record."


@dataclass(frozen=True)
class Inputs:
    """The parsed inputs of a one-off power estimate: the turbines, their wind-to-power model and the weather.

    `turbines` has one row per turbine, in the order of the model `chain`. `span` runs from the first to the
    last hour of `weather`.
    """

    turbines: pl.DataFrame
    chain: Chain
    weather: WeatherSource
    span: Window


def read_inputs(
    turbines: Source,
    weather: "Source | xr.Dataset",
    *,
    stations: Source | None = None,
    curves: Source | None = None,
    height_m: float | None = None,
    method: MethodSettings | None = None,
    with_planned: bool = False,
) -> Inputs:
    """Read and validate the user's turbines and weather, and build the model that estimates their power.

    `weather` is a reanalysis, or the observations of `stations` if those are given, or else a table of wind
    at one or several places. `height_m` is the height of the wind where the data does not state it. `curves`
    are the user's own power curves, and `method` holds the model's settings. Turbines that are only planned
    are left out, unless `with_planned`.
    """
    method, listed = (
        method or MethodSettings(**new_method()),
        own_files.read_turbines(turbines, or_registry=True),
    )
    listed, fractions = prepare_fleet(listed if with_planned else split_planned(turbines, listed)[0], curves)
    note_imputed(listed)
    return on_weather(listed, fractions, weather, method, stations=stations, height_m=height_m)


def on_weather(
    turbines: pl.DataFrame,
    curves: pl.DataFrame,
    weather: "Source | xr.Dataset | Delivery",
    method: MethodSettings,
    *,
    stations: Source | None = None,
    height_m: float | None = None,
    name: str = _NAME,
) -> Inputs:
    """Read the user's weather, and build the model of a prepared fleet on it.

    `turbines` and `curves` are as the tables `turbines` and `power_curves` hold them. `weather` may also be a
    reanalysis that was surveyed already, which messages then call `name`. The rest is as for `read_inputs`.
    """
    fleet = Fleet.from_frames(turbines, curves)
    weather = as_table(weather) if isinstance(weather, Path | str) else weather
    if not isinstance(weather, UserTable) or _is_reanalysis(weather):
        if stations is not None or height_m is not None:
            raise InputError("A reanalysis states its places and heights. Leave out stations and height_m.")
        delivery = weather if isinstance(weather, Delivery) else _delivery(weather)
        name = str(weather) if isinstance(weather, UserTable) else name
        record = ReanalysisRecord(delivery, nodes_for_turbines(delivery.grids, name, turbines))
        source = WeatherSource(record.read, len(record.sites), is_portable=True)
        return Inputs(turbines, Chain.plain(fleet, record.sites, method), source, record.span)
    if stations is not None:
        chain, rows = _with_stations(fleet, method, *_read_network(stations, weather, height_m))
    else:
        chain, rows = _from_series(fleet, method, weather, height_m)
    hours = rows.filter(pl.col("speed_ms").is_not_null()).select(pl.col("hour").unique().sort())
    if hours.is_empty():
        raise InputError(_NO_WIND)
    source = WeatherSource.in_memory(Weather.from_frame(rows, chain.sites, hours))
    return Inputs(turbines, chain, source, Window(hours["hour"][0], hours["hour"][-1] + HOUR))


def estimate_columns(inputs: Inputs) -> dict[str, np.ndarray | pl.Series]:
    """Run the estimate, and return the columns hour, turbine_id (an Enum), speed_ms and power_kw.

    There is one row for each turbine and hour with a known power. Warns of turbines that have no rows.
    """
    pieces = map(inputs.weather.read, inputs.span.split(inputs.weather.most_hours))
    weather = Weather.joined([piece.take(piece.has_wind) for piece in pieces])
    if not len(weather.hours):
        raise InputError(_NO_WIND)
    speed_ms, power_kw = inputs.chain.as_stored(weather)
    ids, hours = inputs.chain.fleet.turbine_id, weather.hours
    known = ~np.isnan(power_kw)
    counts = np.count_nonzero(known, axis=1)
    if len(idle := ids.filter(counts == 0)):
        log.warning(
            "Turbines that operate in none of the weather's hours have no rows: %s, such as %s.",
            *(f"{len(idle):,}", idle[0]),
        )
    hour = np.empty(known.shape, hours.dtype)
    for_row_blocks(lambda rows: np.copyto(hour[rows].view(np.int64), hours.view(np.int64)), *known.shape)
    kind, wanted = pl.Enum(ids), slice(None) if counts.sum() == known.size else known.ravel()
    codes = np.repeat(ids.cast(kind).to_physical().to_numpy(), counts)
    return {
        "hour": hour.ravel()[wanted],
        "turbine_id": pl.Series(codes).cat.to(kind),
        "speed_ms": speed_ms.ravel()[wanted],
        "power_kw": power_kw.ravel()[wanted],
    }


def _is_reanalysis(table: UserTable) -> bool:
    if table.frame is None:
        return is_gridded(table)
    return not table.columns and has_wind_titles(",".join(table.frame.columns).encode())


def _delivery(weather: "UserTable | xr.Dataset") -> Delivery:
    """Check a reanalysis given as an xarray dataset, a data frame or a path, and list its variables."""
    if not isinstance(weather, UserTable):
        from vkpipeline.sources.reanalysis.netcdf import dataset_variables

        variables, titles = dataset_variables(weather, _NAME)
    elif weather.frame is not None:
        variables, titles = open_table(weather, _NAME)
    else:
        files = files_in(weather.path)
        return surveyed_delivery({file: survey(file, keep=len(files) == 1) for file in files}, str(weather))
    return checked_delivery({Path(_NAME): variables}, _NAME, titles)


def _read_network(
    stations: Source, observations: UserTable, height_m: float | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Read and cross-check the user's stations and observations. Returns (stations, observations)."""
    places = own_files.read_stations(stations).with_columns(
        pl.col("sensor_height_m").fill_null(height_m or REFERENCE_HEIGHT_M), valid_from=ALWAYS
    )
    rows = own_files.read_observations(observations).rows
    own_files.check_sensor_heights(places, observations)
    own_files.check_station_ids(observations, rows, places["station_id"].to_list())
    return places, rows


def _with_stations(
    fleet: Fleet, method: MethodSettings, places: pl.DataFrame, rows: pl.DataFrame
) -> tuple[Chain, pl.DataFrame]:
    """Build the wind-to-power model of `fleet` on the weather stations `places`, and clean their data.

    Returns the model and the observation `rows`, with stuck sensors flagged and spikes blanked. How sheltered
    each station is gets learnt from `rows`. `method` can switch screening and learning off.
    """
    with connect(":memory:", read_only=False, temp_directory="") as connection:
        connection.register("station_periods", places)
        connection.register("observations", rows.cast(dict.fromkeys(VALUE_COLUMNS, pl.Float32)))
        connection.execute(";".join(table.ddl()[0] for table in (REANALYSIS, REANALYSIS_NODES)))
        learnt = learn_periods(
            connection, period_starts(connection) if method.exposure or method.screen_stations else []
        )
        rows = screened_rows(connection, Window(rows["hour"][0], rows["hour"][-1] + HOUR))
    sites = Sites.from_frame(places)
    exposure = Exposure.from_frame(learnt if len(learnt) else None, sites)
    chain = replace(Chain.plain(fleet, sites, method), exposure=exposure)
    return chain, _drop_spikes(rows, chain)


def _drop_spikes(rows: pl.DataFrame, chain: Chain) -> pl.DataFrame:
    """Blank the speeds that are flagged as spikes, and log their number, unless screening is off."""
    if chain.method.screen_stations and len(spikes := rows.filter("spike")):
        log.info(
            "Spikes that no weather explains are left out: %s, the first at %s.",
            len(spikes),
            spikes["hour"][0],
        )
    return without_spikes(rows, chain)


def _from_series(
    fleet: Fleet, method: MethodSettings, table: UserTable, height_m: float | None
) -> tuple[Chain, pl.DataFrame]:
    """Read a table of wind for the whole fleet, and return the wind-to-power model and the hourly wind rows.

    A single series is placed at the fleet's median position; several have their own. A measured series is
    treated as a weather station. A modelled series, or one with two heights, is treated as a reanalysis node.
    `height_m` is the height of the wind if `table` does not state it.
    """
    try:
        winds = read_places(table, height_m, float(np.median(fleet.hub_height_m)))
    except InputError:
        _refuse_network(table)
        raise
    wind, is_single = winds[0], len(winds) == 1
    if wind.height_m is None:
        log.info("%s states no height, so its wind is taken to be at 10 m. If not, give height_m.", table)
    names = [_NAME] if is_single else [f"place {number:06}" for number in range(len(winds))]
    heights_m = [float(one.height_m or REFERENCE_HEIGHT_M) for one in winds]
    rows = pl.concat(
        one.rows.with_columns(station_id=pl.lit(name)) for name, one in zip(names, winds, strict=True)
    )
    if (rows["time"].dt.truncate("1h") != rows["time"]).any():
        log.warning("%s: its hours start off the hour. Each counts for the hour that it covers most.", table)
    hour = pl.col("time") + (HOUR / 2 - HOUR.resolution)
    rows = rows.select(pl.exclude("time"), hour=hour.dt.truncate("1h")).sort("hour", maintain_order=True)
    middle = (np.median(fleet.latitude), np.median(fleet.longitude))
    latitude, longitude = np.array([middle] if is_single else [one.place for one in winds]).T
    place = pl.DataFrame(
        {"station_id": names, "latitude": latitude, "longitude": longitude, "sensor_height_m": heights_m}
    ).with_columns(elevation_m=None, valid_from=ALWAYS)
    # Take the series as the wind at its stated height at every turbine, however far away.
    method = method.model_copy(update={"design_gain": 0.0, "sensor_height": True})
    if not wind.measured or rows["speed_10m_ms"].count():
        sites = Sites.from_nodes(place.rename({"station_id": "node_id"}))
        return Chain.plain(fleet, sites, method), rows.with_columns(
            height_m=pl.col("station_id").replace_strict(names, heights_m)
        )
    if rows["gust_ms"].count() or not is_single:
        return _with_stations(fleet, method, place, rows)
    # Screen only for spikes: exposure cannot be learnt without gusts, and no other station can replace
    # this one while its sensor is stuck.
    chain = Chain.plain(fleet, Sites.from_frame(place), method)
    rows = rows.upsample("hour", every="1h")
    spikes = find_spikes(
        rows.select(pl.col("speed_ms").cast(pl.Float32)).to_numpy(),
        chain.sites.latitude,
        chain.sites.longitude,
        SPIKE_HOURS,
    )
    return chain, _drop_spikes(rows.with_columns(spike=spikes[:, 0]), chain)


def _refuse_network(table: UserTable) -> None:
    """Raise an InputError that asks for `stations` if `table` holds more than one station.

    Reading such a table as one series fails too, but with a message that does not name the cause.
    """
    ids = read_table(table, [Column("station_id", "text", required=False)], quiet=True)["station_id"]
    if (count := ids.drop_nulls().n_unique()) > 1:
        raise InputError(
            f"{table} has {count:,} stations. Give their positions as `stations`, with the columns "
            "station_id, latitude and longitude."
        ) from None
