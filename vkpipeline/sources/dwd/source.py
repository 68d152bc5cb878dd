"""Read stations, file listings and observations from DWD's server or from a local mirror of it."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import polars as pl

from vkpipeline.common.errors import InputError, LayoutError, SourceError
from vkpipeline.common.progress import log
from vkpipeline.common.urls import shown_url
from vkpipeline.sources.dwd.products import (
    HOURLY_WIND,
    STAND_INS,
    WIND,
    DwdFile,
    Listed,
    Product,
    choose,
    parse_name,
)
from vkpipeline.sources.dwd.stations import (
    Metadata,
    Position,
    Station,
    periods_of,
    read_metadata,
    read_station_list,
)
from vkpipeline.sources.dwd.values import read_values
from vkpipeline.sources.folder import Folder
from vkpipeline.sources.hourly import Measured

DEFAULT_URL = "https://opendata.dwd.de/climate_environment/CDC/observations_germany/climate/"

_WIND_PRODUCTS = (WIND, HOURLY_WIND)
# A station counts as closed if its record ends this long before the newest record in the list. The wait is
# long because some stations deliver a month at a time, and weeks late.
_CLOSED_AFTER = timedelta(days=120)


class Dwd:
    """A reader for DWD's station observations under `base`, a server's address or a mirror's folder.

    Each folder is listed only once, so create a new object to see new files.
    """

    def __init__(self, base: str, cache_dir: Path, timeout_s: float = 30) -> None:
        self._folder = Folder("DWD", str(base), cache_dir, timeout_s)
        self._indexes: dict[Product, dict[str, list[Listed]]] = {}
        # The stations for which `periods` could not read, or did not download, some of the metadata.
        self.lacking_metadata: set[str] = set()
        # The optional subfolders whose listing failed.
        self._unlistable: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._folder.close()

    @property
    def is_remote(self) -> bool:
        return self._folder.is_remote

    @property
    def layout_problem(self) -> str | None:
        """The error message for the first download that was in an unknown format, or None.

        It is set even if a cached copy was used in place of the download.
        """
        return next(iter(self._folder.layout_problems), None)

    def stations(self) -> pl.DataFrame:
        """Return the stations that are in a station list and have a wind file, sorted by `station_id`.

        The other columns are name, latitude, longitude, elevation_m and `closed`: the day after a closed
        station's record ends, or null for an active station.
        """
        rows = [(key, one.name, *one.position, one.last_day) for key, one in sorted(self._stations.items())]
        schema = {"station_id": pl.String, "name": pl.String, **dict.fromkeys(Position._fields, pl.Float64)}
        last_day = pl.col("closed").str.to_date("%Y%m%d", strict=False)
        # Compare with the list's newest date and not with today, because a mirror may be years old.
        closed = pl.when(last_day < last_day.max() - _CLOSED_AFTER).then(last_day + timedelta(days=1))
        return pl.DataFrame(rows, {**schema, "closed": pl.String}, orient="row").with_columns(closed)

    def files(self, station_ids: Iterable[str], since: datetime) -> list[DwdFile]:
        """Return the DWD data files of the stations that may hold hours from `since` on.

        They are sorted by station and then by precedence: where a station's files overlap, the later one
        should win.
        """
        chosen = {
            listed
            for station in station_ids
            for product, stand_ins in STAND_INS.items()
            for hourly in stand_ins
            for listed in choose(self._listed(product, station), self._listed(hourly, station), since)
        }
        files = []
        for listed in chosen:
            try:
                entry = self._folder.entry(listed.path)
            except SourceError as error:
                log.warning("%s The file is skipped.", error)
                continue
            rank = listed.product.ranks[listed.period]
            files.append(DwdFile(**vars(entry) | vars(listed), rank=rank))
        return sorted(files, key=lambda file: (file.station_id, file.rank, file.path))

    def read(self, file: DwdFile, since: datetime) -> Measured:
        """Read the hourly values in `file` from `since` on, downloading it unless it is cached.

        The result has one row per `hour` (UTC). Impossible values are null.
        """
        hours = self._folder.load(file, partial(read_values, file=file, since=since))
        if file.path.endswith("_hist.zip"):
            # A historical file gets a new name every spring, and the old ones would pile up in the cache.
            subfolder = file.path.rpartition("/")[0]
            self._folder.drop_unlisted(subfolder, f"{file.product.stem}_{file.station_id}_*")
        return hours

    def periods(self, station_id: str, since: datetime = datetime.min) -> pl.DataFrame:
        """Return the history of a station's position and sensor height, with one row per change.

        A row holds from its `valid_from` until the next row's, and the first starts in 1800. No historical
        zip is downloaded for a station whose files all end before `since`.
        """
        if station_id not in self._stations:
            raise SourceError(f"DWD: station {station_id} is not listed with wind data. Try again later.")
        hourly = self._listed(HOURLY_WIND, station_id)
        small = [path for path in self._metadata_paths if path.endswith(f"_{station_id}.zip")]
        if f"{WIND.folder}/meta_data" in self._unlistable:
            self.lacking_metadata.add(station_id)
        recent = [file.path for file in hourly if file.period == "recent"]
        sources = self._metadata(station_id, small + recent)
        # A historical zip takes megabytes, so it is downloaded only if the small files give no sensor height.
        if not (self.is_remote and any(source.heights_m for source in sources)):
            wind_files = (*hourly, *self._listed(WIND, station_id))
            if self.is_remote and all(file.end <= since for file in wind_files):
                self.lacking_metadata.add(station_id)
            else:
                historical = [file.path for file in hourly if file.period == "historical"]
                sources += self._metadata(station_id, historical)
        return periods_of(sources, self._stations[station_id].position)

    @cached_property
    def _stations(self) -> dict[str, Station]:
        """The stations that have both a wind file and an entry in a station list, by id."""
        listed: dict[str, Station] = {}
        problems = []
        for path in self._station_lists():
            try:
                found = self._folder.load(self._folder.entry(path), read_station_list, stale_ok=True)
            except SourceError as error:
                problems.append(str(error))
                continue
            for key, station in found.items():
                first = listed.get(key, station)
                listed[key] = first._replace(last_day=max(first.last_day, station.last_day))
        with_files = {station for product in _WIND_PRODUCTS for station in self._index(product)}
        if not with_files & listed.keys():
            if problems:
                raise (SourceError if self.is_remote else InputError)(problems[0])
            message = (
                f"DWD: found no wind stations in {shown_url(self._folder.base)}. It should hold "
                "10_minutes/wind or hourly/wind, with zips and a *_Beschreibung_Stationen.txt "
                "under recent, historical or now."
            )
            if self.is_remote:
                raise LayoutError(f"{message} While DWD updates, folders can be empty: try again later.")
            raise InputError(message)
        for problem in problems:
            log.warning("%s The other station lists are used.", problem)
        if unlisted := sorted(with_files - listed.keys()):
            log.warning("DWD: no list gives a position for %s; their files are skipped.", ", ".join(unlisted))
        return {station: listed[station] for station in with_files & listed.keys()}

    def _station_lists(self) -> list[str]:
        return [
            path
            for product in _WIND_PRODUCTS
            for period in product.ranks
            for path in self._folder.paths(f"{product.folder}/{period}")
            if path.endswith("_Beschreibung_Stationen.txt")
        ]

    def _listed(self, product: Product, station_id: str) -> list[Listed]:
        return self._index(product).get(station_id, [])

    def _index(self, product: Product) -> dict[str, list[Listed]]:
        """Return the data files of `product` by station id. The folders are listed on the first call."""
        if product not in self._indexes:
            index: dict[str, list[Listed]] = {}
            list_paths = self._folder.paths if product in _WIND_PRODUCTS else self._optional_paths
            for period in product.ranks:
                for path in list_paths(f"{product.folder}/{period}"):
                    if listed := parse_name(path, product, period):
                        index.setdefault(listed.station_id, []).append(listed)
            self._indexes[product] = index
        return self._indexes[product]

    def _optional_paths(self, subfolder: str) -> list[str]:
        """List `subfolder`; if that fails, warn and return no paths.

        Wind data is useful without gusts, temperature or metadata, and a later run picks those up.
        """
        try:
            return self._folder.paths(subfolder)
        except SourceError as error:
            log.warning("%s Going on without %s.", error, subfolder)
            self._unlistable.add(subfolder)
            return []

    @cached_property
    def _metadata_paths(self) -> list[str]:
        return self._optional_paths(f"{WIND.folder}/meta_data")

    def _metadata(self, station_id: str, paths: list[str]) -> list[Metadata]:
        """Read the history of a station's position and sensor height from each of the DWD zips at `paths`.

        An unreadable zip is skipped with a warning, and `station_id` is added to the set `lacking_metadata`.
        """
        sources = []
        for path in paths:
            try:
                sources.append(self._folder.load(self._folder.entry(path), read_metadata, stale_ok=True))
            except SourceError as error:
                log.warning("%s Its sensor heights are skipped.", error)
                self.lacking_metadata.add(station_id)
        return sources
