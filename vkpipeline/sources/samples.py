"""Health checks for `vkpipeline doctor`: fetch a small sample from each service and parse it as usual.

Each function returns a one-line summary of what came back, or raises. None stores anything.
"""

from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from vkpipeline.common.errors import InputError, LayoutError, SourceError
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.common.urls import shown_url
from vkpipeline.sources.ages import DWD_LIMIT, ERA5_LIMIT, MODEL_LIMIT, SMARD_LIMIT, age_problem
from vkpipeline.sources.dwd.products import HOURLY_WIND, WIND, DwdFile, Product, parse_name
from vkpipeline.sources.dwd.stations import ALWAYS, read_station_list
from vkpipeline.sources.dwd.values import read_values
from vkpipeline.sources.folder import Folder
from vkpipeline.sources.http import Http, HttpStatusError
from vkpipeline.sources.mastr.remote import sample_units
from vkpipeline.sources.meters.settlement_files import linked_files
from vkpipeline.sources.open_meteo import OpenMeteo, places_for
from vkpipeline.sources.reanalysis.cds import Cds
from vkpipeline.sources.reanalysis.credentials import NO_KEY, find_credentials
from vkpipeline.sources.smard.api import Smard
from vkpipeline.sources.weather_model import mosmix

# DWD's wind folders, as product and subfolder. Those with the smallest files come first.
_DWD_FOLDERS = (
    (WIND, "now"),
    (HOURLY_WIND, "recent"),
    (WIND, "recent"),
    (HOURLY_WIND, "historical"),
    (WIND, "historical"),
)
# How many files or points are tried, since a single one may be out of order.
_TRIES = 3
_STATION_LIST = "_Beschreibung_Stationen.txt"


def dwd_sample(base: str) -> str:
    """Check the DWD source at `base` by reading a station list and one wind file. Returns a summary."""
    with TemporaryDirectory() as cache, closing(Folder("DWD", base, Path(cache))) as folder:
        return _dwd_sample(folder)


def _dwd_sample(folder: Folder) -> str:
    """Read a station list and a wind file from `folder`, and return a one-line summary.

    A server, unlike a local mirror, must have recent values. One station may be out of order, so a few are
    tried.
    """
    lists = (path for *_, paths in _dwd_folders(folder) for path in paths if path.endswith(_STATION_LIST))
    station_list, read = next(lists, None), []
    for file in _dwd_wind_files(folder) if station_list else ():
        hours = folder.load(file, partial(read_values, file=file, since=ALWAYS)).rows["hour"]
        read.append(hours[-1] if len(hours) else None)
        if station_list and not (folder.is_remote and age_problem("DWD", read[-1], DWD_LIMIT)):
            stations = folder.load(folder.entry(station_list), read_station_list)
            return f"{len(stations):,} stations; station {file.station_id} has {_hours_text(hours)}"
    if read:
        _require_recent("DWD", max(filter(None, read), default=None), DWD_LIMIT)
    lacking = "wind file" if station_list else "list of stations"
    raise LayoutError(
        f"DWD: found no {lacking} under 10_minutes/wind or hourly/wind in {shown_url(folder.base)}."
    )


def _dwd_folders(folder: Folder) -> Iterator[tuple[Product, str, list[str]]]:
    """Yield (product, subfolder name, file paths) for each of DWD's wind folders, smallest files first."""
    for product, period in _DWD_FOLDERS:
        yield product, period, folder.paths(f"{product.folder}/{period}")


def _dwd_wind_files(folder: Folder) -> Iterator[DwdFile]:
    """Yield the first few wind files of each DWD folder, as candidates for the check.

    Historical files are large and old, so one is yielded only if there are no other files.
    """
    has_others = False
    for product, period, paths in _dwd_folders(folder):
        tries = _TRIES if period != "historical" else 0 if has_others else 1
        for listed in islice(filter(None, (parse_name(path, product, period) for path in paths)), tries):
            has_others = True
            yield DwdFile(**vars(folder.entry(listed.path)) | vars(listed), rank=0)


def mastr_sample(url: str) -> str:
    """Check MaStR by reading the export's zip directory and its first wind units. Returns a summary."""
    name, units = sample_units(url)
    return f"the first {len(units):,} wind units of {name} can be read"


def cds_sample() -> str:
    """Check that the Climate Data Store accepts the user's API key, and return a summary.

    No download job is submitted, since it would wait in the queue.
    """
    if (credentials := find_credentials()) is None:
        raise InputError(NO_KEY)
    with Http("CDS") as http:
        Cds(http, credentials).verify_key()
    return "the key is accepted; the licence and the files are checked only by a download"


def smard_sample(base_url: str, region: str, series: int) -> str:
    """Check that SMARD, Germany's electricity market data site, has recent values. Returns a summary.

    Reads the newest week of the time series with SMARD's id `series` in `region`, and raises if it is stale.
    """
    with TemporaryDirectory() as cache:
        hours = Smard(base_url, region, Path(cache), series).newest_hours()
    _require_recent("SMARD", hours["hour"][-1] + HOUR if len(hours) else None, SMARD_LIMIT)
    return f"the newest week of series {series} for {region} has {_hours_text(hours['hour'])}"


def mosmix_sample(base_url: str, catalogue_url: str) -> str:
    """Check that MOSMIX has a recent run by reading its catalogue and one point. Returns a summary."""
    source = mosmix.Mosmix(base_url, catalogue_url, cache=Path())
    with Http("MOSMIX", max_bytes=mosmix.MAX_BYTES) as http:
        ids = mosmix.parse_catalogue(source.fetch_catalogue(http))["station_id"].to_list()
        # Germany's own stations are numbered from 10000. The catalogue lists some points that have no file.
        tried = sorted(ids, key=lambda name: not (len(name) == 5 and name.startswith("10")))[:_TRIES]
        for name in tried:
            try:
                rows = source.fetch_point(http, name)
                break
            except HttpStatusError as error:
                if error.status != 404 or name == tried[-1]:
                    raise
    run = rows["run"][0]
    _require_recent("MOSMIX", run, MODEL_LIMIT)
    return f"{len(ids):,} points; the run of {run:%Y-%m-%d %H:%M} at {name} has {_hours_text(rows['time'])}"


def forecast_sample(service: OpenMeteo) -> str:
    """Check Open-Meteo's forecast by requesting it for Berlin. Returns a summary."""
    return _describe_wind(service.forecast(_berlin()), "time", "speed_ms")


def archive_sample(service: OpenMeteo) -> str:
    """Check Open-Meteo's past forecasts by requesting one day for Berlin. Returns a summary."""
    return _describe_wind(service.past_forecasts(_berlin(), _day(7)), "time", "speed_ms")


def era5_sample(service: OpenMeteo) -> str:
    """Check Open-Meteo's ERA5 by requesting one recent day for Berlin. Returns a summary."""
    return _describe_wind(service.era5(_berlin(), _day(ERA5_LIMIT.days)), "valid_time", "u100")


def _require_recent(service: str, newest: datetime | None, limit: timedelta) -> None:
    if problem := age_problem(service, newest, limit):
        raise SourceError(problem)


def _berlin() -> pl.DataFrame:
    return places_for(pl.DataFrame({"latitude": [52.5], "longitude": [13.5]}))


def _day(days_ago: int) -> Window:
    start = floor_hour(utc_now()).replace(hour=0) - timedelta(days=days_ago)
    return Window(start, start + timedelta(days=1))


def _describe_wind(rows: pl.DataFrame, time: str, speed: str) -> str:
    """Summarise the hours for which Open-Meteo gave a wind speed, or raise if there are none.

    `time` and `speed` are column names in `rows`.
    """
    if (known := rows.drop_nulls(speed)).is_empty():
        raise LayoutError("Open-Meteo: its answer holds no wind speed.")
    return f"Berlin has {_hours_text(known[time])}"


def _hours_text(times: pl.Series) -> str:
    """Describe `times` for a message, as in "24 hours up to 2024-03-01 23:00 UTC"."""
    times = times.unique().sort()
    return f"{len(times):,} hours up to {times[-1]:%Y-%m-%d %H:%M} UTC" if len(times) else "no whole hour yet"


def settlement_sample(page_url: str) -> str:
    """Check that the page of the EEG settlement links its zips, and return a summary. None is downloaded."""
    with Http("EEG settlement") as http:
        year, urls = max(linked_files(http, page_url).items())
    return f"{len(urls)} zips of {year} are linked; their content is checked only by a download"
