"""Read DWD's station lists, and the history of each station's position and wind sensor height."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import polars as pl

from vkpipeline.sources.dwd.archive import days_of, decode, members, metadata_rows, open_zip
from vkpipeline.sources.dwd.products import DAY
from vkpipeline.sources.folder import BrokenFileError

T = TypeVar("T")

# The start of every station's first period, early enough that each observation falls into a period.
ALWAYS = datetime(1800, 1, 1)
_NAME_WIDTH = 41
# The dashes under the header do not match the columns, whose widths have changed over the years.
_LIST_ROW = re.compile(r"\s*(\d{1,5})\s+\d{8}\s+(\d{8})\s+(-?[\d.]+)\s+(-?\d+\.\d+)\s+(-?\d+\.\d+)\s+(\S.*)")


class Position(NamedTuple):
    latitude: float
    longitude: float
    elevation_m: float | None


class Station(NamedTuple):
    """A row of DWD's station list. `last_day` is the last day of the station's record, as YYYYMMDD."""

    name: str
    position: Position
    last_day: str


@dataclass(frozen=True)
class Spell(Generic[T]):
    """A value, such as a sensor height, that held from `first_day` to `last_day` inclusive."""

    first_day: datetime
    last_day: datetime
    value: T


@dataclass(frozen=True)
class Metadata:
    """The history of a station's position and wind sensor height, as one zip records it.

    `written` is the date of the zip's newest metadata table, as (year, month, day, hour, minute, second).
    """

    written: tuple[int, ...]
    positions: list[Spell[Position]]
    heights_m: list[Spell[float]]


def read_station_list(path: Path) -> dict[str, Station]:
    """Parse a *_Beschreibung_Stationen.txt file into its stations, keyed by five-digit id."""
    stations = {}
    for match in filter(None, map(_LIST_ROW.match, decode(path.read_bytes()).splitlines())):
        station, last_day, elevation, latitude, longitude, rest = match.groups()
        if position := _position(latitude, longitude, elevation):
            name = re.split(r"\s{2,}", rest[:_NAME_WIDTH])[0].strip()
            stations[station.zfill(5)] = Station(name, position, last_day)
    if not stations:
        raise BrokenFileError("it lists no station in DWD's format")
    return stations


def read_metadata(path: Path) -> Metadata:
    """Read a station's positions and wind sensor heights from the metadata tables in a DWD zip."""
    with open_zip(path) as archive:
        written = max((info.date_time for info in members(archive, "Metadaten_")), default=(0,))
        places = list(metadata_rows(archive, "Metadaten_Geographie"))
        sensors = list(metadata_rows(archive, "Metadaten_Geraete_Windgeschwindigkeit"))
    positions = [
        Spell(*days_of(row), position)
        for row in places
        if (position := _position(row.get("geogr.breite"), row.get("geogr.laenge"), row.get("stationshoehe")))
    ]
    heights_m = [
        Spell(*days_of(row), height_m)
        for row in sensors
        if (height_m := _number(row.get("geberhoehe ueber grund [m]"), 0.5, 400))
    ]
    return Metadata(written, positions, heights_m)


def periods_of(sources: Sequence[Metadata], listed: Position) -> pl.DataFrame:
    """Merge a DWD station's metadata into a table with one row per change of position or sensor height.

    `sources` are the histories read from the station's zips; where they overlap, the newest wins. The columns
    are valid_from, latitude, longitude, elevation_m and sensor_height_m. `listed`, the position in DWD's
    station list, is used if no history records one.
    """
    newest_first = sorted(sources, key=lambda source: source.written, reverse=True)
    positions = _changes([source.positions for source in newest_first])
    heights_m = _changes([source.heights_m for source in newest_first])
    position, height_m = next(iter(positions.values()), listed), None
    rows: list[tuple] = []
    for day in sorted({ALWAYS, *positions, *heights_m}):
        position, height_m = positions.get(day, position), heights_m.get(day, height_m)
        if not rows or rows[-1][1:] != (*position, height_m):
            rows.append((day, *position, height_m))
    numbers = dict.fromkeys((*Position._fields, "sensor_height_m"), pl.Float64)
    return pl.DataFrame(rows, {"valid_from": pl.Datetime("us"), **numbers}, orient="row")


def _changes(newest_first: Sequence[list[Spell[T]]]) -> dict[datetime, T]:
    """Merge several files' histories of a value into a sorted dict from a day to the value from then on.

    Each history is a list of spells: a value, such as a sensor height, with its first and last day. An older
    file only adds the days before the newer ones. Where a file's spells overlap, the one that starts later
    wins. In a gap between spells the last value continues.
    """
    changes: dict[datetime, T] = {}
    for spells in newest_first:
        # An older metadata file only adds days before those that the newer files cover.
        known_from = min(changes, default=datetime.max)
        for day in {day for spell in spells for day in (spell.first_day, spell.last_day + DAY)}:
            current = [spell for spell in spells if spell.first_day <= day <= spell.last_day]
            if current and day < known_from:
                changes[day] = max(current, key=lambda spell: (spell.first_day, spell.last_day)).value
    return dict(sorted(changes.items()))


def _position(latitude: str | None, longitude: str | None, elevation: str | None) -> Position | None:
    north, east = _number(latitude, -90, 90), _number(longitude, -180, 180)
    return None if north is None or east is None else Position(north, east, _number(elevation, -500, 9000))


def _number(text: str | None, low: float, high: float) -> float | None:
    """Parse a number with a decimal point or comma; None if unreadable or not within `low` to `high`."""
    try:
        number = float((text or "").replace(",", "."))
    except ValueError:
        return None
    return number if low <= number <= high else None
