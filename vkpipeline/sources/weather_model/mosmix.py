"""Choose points of DWD's point forecast MOSMIX_L for a fleet, and download their newest run."""

import re
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from scipy.spatial import cKDTree

from vkpipeline.common.atomic import write_text
from vkpipeline.common.errors import LayoutError, SourceError
from vkpipeline.common.geo import cartesian_km
from vkpipeline.common.progress import track
from vkpipeline.common.times import utc_now
from vkpipeline.common.urls import shown_url
from vkpipeline.sources.http import Http, parse_http_date
from vkpipeline.sources.weather_model.kml import NoMosmix, read_kml

# The time between two runs of MOSMIX_L.
RUN_INTERVAL = timedelta(hours=6)
MAX_BYTES = 10_000_000
CATALOGUE_AGE_S = 30 * 86_400
MAX_FAILURES_IN_A_ROW = 5
# A MOSMIX point this close to a weather station counts as being at that station.
SAME_PLACE_KM = 5.0
# Any other point is chosen only if it is further than this from all points chosen so far.
GAP_KM = 40.0
# The id prefix of the road-weather points, which ended in June 2026. The catalogue still lists them.
ENDED_PREFIX = "X"
# An entry has an id, an ICAO code or dashes, a name, and a position in degrees and minutes. The old layout
# puts one or two numbers first. Five digits that an ICAO code follows at once are the id, as in "10022 EDXK".
_ENTRY = re.compile(
    r"(?m)^(?:\d{5}(?! {1,2}[A-Z-][\w-]{3} ) +(?:\d+ +)?)?"
    r"(\w{4,5}) +[\w-]{4} +.*? +(-?\d+\.\d\d) +(-?\d+\.\d\d) +-?\d+"
)


def parse_catalogue(text: str) -> pl.DataFrame:
    """Parse MOSMIX's catalogue of points into station_id, latitude and longitude in decimal degrees.

    Both the old and the new layout of the catalogue are read.
    """

    def degrees(written: str) -> float:
        whole, minutes = written.lstrip("-").split(".")
        return (int(whole) + int(minutes) / 60) * (-1 if written.startswith("-") else 1)

    rows = [(name, degrees(north), degrees(east)) for name, north, east in _ENTRY.findall(text)]
    schema = pl.Schema({"station_id": pl.String(), "latitude": pl.Float64(), "longitude": pl.Float64()})
    return pl.DataFrame(rows, schema, orient="row").unique("station_id").sort("station_id")


def choose_points(
    catalogue: pl.DataFrame, stations: pl.DataFrame, turbines: pl.DataFrame, margin_km: float
) -> list[str]:
    """Choose the forecast points of DWD's MOSMIX to download from `catalogue`, and return their ids.

    First comes the nearest point within 5 km of each of the weather `stations`. Then points within
    `margin_km` of the `turbines` are added, nearest first and also abroad, if they lie over 40 km from every
    point chosen so far.
    """
    catalogue = catalogue.filter(~pl.col("station_id").str.starts_with(ENDED_PREFIX))
    if catalogue.is_empty():
        return []
    points, at_stations, fleet = (
        cartesian_km(one["latitude"], one["longitude"]) for one in (catalogue, stations, turbines)
    )
    apart_km, nearest = cKDTree(points).query(at_stations)
    chosen = list(dict.fromkeys(nearest[apart_km <= SAME_PLACE_KM].tolist()))
    from_fleet_km = cKDTree(fleet).query(points)[0]
    for index in np.argsort(from_fleet_km, kind="stable")[: np.sum(from_fleet_km <= margin_km)]:
        if not chosen or np.linalg.norm(points[chosen] - points[index], axis=1).min() > GAP_KM:
            chosen.append(int(index))
    return catalogue["station_id"].gather(chosen).to_list()


@dataclass
class Mosmix:
    """A client for MOSMIX_L forecasts, which keeps the catalogue of points in the folder `cache`.

    `without_file` collects the error message for each point whose file does not exist (404), and `problems`
    the messages of all other failed downloads.
    """

    base_url: str
    catalogue_url: str
    cache: Path
    problems: list[str] = field(default_factory=list)
    without_file: dict[str, str] = field(default_factory=dict)

    def catalogue(self) -> pl.DataFrame:
        """Return the id and position of every MOSMIX point.

        The catalogue is cached for 30 days, and for longer while its server is down.
        """
        file = self.cache / "catalogue.cfg"
        if not file.exists() or time.time() - file.stat().st_mtime > CATALOGUE_AGE_S:
            try:
                with Http("MOSMIX", max_bytes=MAX_BYTES) as http:
                    write_text(file, self.fetch_catalogue(http))
            except SourceError:
                if not file.exists():
                    raise
        return parse_catalogue(file.read_text(encoding="utf-8"))

    def fetch_catalogue(self, http: Http) -> str:
        """Download the catalogue's text, bypassing the cache. Raises if it lists no points."""
        text = http.get(self.catalogue_url).content.decode("latin-1")
        if parse_catalogue(text).is_empty():
            raise LayoutError(
                f"MOSMIX: {shown_url(self.catalogue_url)} lists no points. Check mosmix_catalogue_url."
            )
        return text

    def new_runs(self, ids: list[str], held: Mapping[str, datetime]) -> Iterator[pl.DataFrame]:
        """Download the MOSMIX points `ids`, and yield a frame of forecast wind for each that has a new run.

        `held` gives the nominal time of the run already stored for each point. The first point that answers
        shows which run is the newest, so it takes just one request to find that there is no new run. Failed
        downloads are noted on this object and not raised; five in a row end the iteration.
        """
        due = [name for name in ids if name not in held or held[name] + RUN_INTERVAL < utc_now()]
        due.sort(key=lambda name: held.get(name, datetime.min), reverse=True)
        newest, failures = None, 0
        with Http("MOSMIX", attempts=2, max_bytes=MAX_BYTES) as http:
            for name in track(due, "MOSMIX"):
                if newest and held.get(name, datetime.min) >= newest:
                    continue
                try:
                    rows = self.fetch_point(http, name)
                except SourceError as error:
                    if getattr(error, "status", None) == 404:
                        self.without_file[name] = str(error)
                        continue
                    self.problems.append(str(error))
                    failures += 1
                    if failures == MAX_FAILURES_IN_A_ROW:
                        return
                    continue
                newest, failures = newest or rows["run"][0], 0
                if rows["run"][0] > held.get(name, datetime.min):
                    yield rows

    def fetch_point(self, http: Http, name: str) -> pl.DataFrame:
        """Download the newest MOSMIX run for the point with the id `name`: its 10 m wind, a row per time.

        `issued_at` is the file's modification time on the server, or now if that is unknown or in the future.
        """
        url = f"{self.base_url.rstrip('/')}/{name}/kml/MOSMIX_L_LATEST_{name}.kmz"
        answer, now = http.get(url), utc_now().replace(microsecond=0)
        try:
            rows = read_kml(answer.content, most_bytes=MAX_BYTES)
            if rows.is_empty():
                raise NoMosmix("it has no place")
        except NoMosmix as error:
            raise LayoutError(
                f"MOSMIX: {shown_url(url)} is not the KML expected: {error}. Try again later."
            ) from None
        available = min(now, parse_http_date(answer.headers.get("Last-Modified", "")) or now)
        return rows.with_columns(issued_at=available, station_id=pl.lit(name))
