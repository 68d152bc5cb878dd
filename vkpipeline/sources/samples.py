"""The least that each service can be asked for, read as a run reads it.

Each function says in a line what came back, or raises. None keeps anything.
"""

from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from vkpipeline.common.errors import InputError, LayoutError
from vkpipeline.common.times import Window, floor_hour, utc_now
from vkpipeline.common.urls import shown_url
from vkpipeline.sources.dwd.products import HOURLY_WIND, WIND, DwdFile, parse_name
from vkpipeline.sources.dwd.stations import read_station_list
from vkpipeline.sources.dwd.values import read_values
from vkpipeline.sources.folder import Folder
from vkpipeline.sources.http import Http, HttpStatusError
from vkpipeline.sources.mastr.remote import sample_units
from vkpipeline.sources.open_meteo import OpenMeteo, places_for
from vkpipeline.sources.reanalysis.cds import Cds
from vkpipeline.sources.reanalysis.credentials import NO_KEY, find_credentials
from vkpipeline.sources.smard.api import Smard
from vkpipeline.sources.weather_model import mosmix

# The folders with the smallest files come first.
_DWD_FOLDERS = (
    (WIND, "now"),
    (HOURLY_WIND, "recent"),
    (WIND, "recent"),
    (HOURLY_WIND, "historical"),
    (WIND, "historical"),
)
_MOSMIX_TRIES = 3
_LONG_AGO = datetime(1800, 1, 1)


def dwd_sample(base: str) -> str:
    """A folder's listing, its list of stations and one station's file."""
    with TemporaryDirectory() as cache:
        folder = Folder("DWD", base, Path(cache))
        try:
            return _dwd_sample(folder)
        finally:
            folder.close()


def _dwd_sample(folder: Folder) -> str:
    stations, hours = None, None
    for product, period in _DWD_FOLDERS:
        for path in folder.paths(f"{product.folder}/{period}"):
            if stations is None and path.endswith("_Beschreibung_Stationen.txt"):
                stations = folder.load(folder.entry(path), read_station_list)
            elif hours is None and (listed := parse_name(path, product, period)):
                file = DwdFile(
                    **vars(folder.entry(path)), station_id=listed.station_id, rank=0, product=product
                )
                hours = folder.load(file, partial(read_values, file=file, since=_LONG_AGO)).rows
        if stations is not None and hours is not None:
            return f"{len(stations):,} stations; station {file.station_id} has {_span(hours['hour'])}"
    lacking = "list of stations" if stations is None else "wind file"
    raise LayoutError(
        f"DWD: found no {lacking} under 10_minutes/wind or hourly/wind in {shown_url(folder.base)}."
    )


def mastr_sample(url: str) -> str:
    """The export's directory and its first wind units."""
    name, units = sample_units(url)
    return f"the first {len(units):,} wind units of {name} can be read"


def cds_sample() -> str:
    """Whether the key is known. A job would wait in the queue, so none is submitted."""
    if (credentials := find_credentials()) is None:
        raise InputError(NO_KEY)
    with Http("CDS") as http:
        Cds(http, credentials).verify_key()
    return "the key is accepted; the licence and the files are checked only by a download"


def smard_sample(base_url: str, region: str, series: int) -> str:
    """The index and the newest week."""
    with TemporaryDirectory() as cache:
        hours = Smard(base_url, region, Path(cache), series).newest_week()
    return f"the newest week of series {series} for {region} has {_span(hours['hour'])}"


def mosmix_sample(base_url: str, catalogue_url: str) -> str:
    """The catalogue and one point's run."""
    source = mosmix.Mosmix(base_url, catalogue_url, cache=Path())
    with Http("MOSMIX", max_bytes=mosmix.MAX_BYTES) as http:
        ids = mosmix.parse_catalogue(source.fetch_catalogue(http))["station_id"].to_list()
        # Germany's own stations are numbered from 10000. The catalogue lists some points that have no file.
        tried = sorted(ids, key=lambda name: not (len(name) == 5 and name.startswith("10")))[:_MOSMIX_TRIES]
        for name in tried:
            try:
                rows = source.fetch_point(http, name)
                break
            except HttpStatusError as error:
                if error.status != 404 or name == tried[-1]:
                    raise
    return (
        f"{len(ids):,} points; the run of {rows['run'][0]:%Y-%m-%d %H:%M} at {name} has {_span(rows['time'])}"
    )


def forecast_sample(service: OpenMeteo) -> str:
    return _with_wind(service.forecast(_place()), "time", "speed_ms")


def archive_sample(service: OpenMeteo) -> str:
    return _with_wind(service.past_forecasts(_place(), _day(7)), "time", "speed_ms")


def era5_sample(service: OpenMeteo) -> str:
    return _with_wind(service.era5(_place(), _day(30)), "valid_time", "u100")


def _place() -> pl.DataFrame:
    return places_for(pl.DataFrame({"latitude": [52.5], "longitude": [13.5]}))


def _day(days_ago: int) -> Window:
    start = floor_hour(utc_now()).replace(hour=0) - timedelta(days=days_ago)
    return Window(start, start + timedelta(days=1))


def _with_wind(rows: pl.DataFrame, time: str, speed: str) -> str:
    if (known := rows.drop_nulls(speed)).is_empty():
        raise LayoutError("Open-Meteo: its answer holds no wind speed.")
    return f"Berlin has {_span(known[time])}"


def _span(times: pl.Series) -> str:
    times = times.unique().sort()
    return f"{len(times):,} hours up to {times[-1]:%Y-%m-%d %H:%M} UTC" if len(times) else "no whole hour yet"
