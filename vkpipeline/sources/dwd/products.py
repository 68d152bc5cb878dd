"""DWD's data products, how their files are named, and which files to read for a station."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from vkpipeline.sources.folder import Entry

TEN_MINUTES = timedelta(minutes=10)
DAY = timedelta(days=1)


@dataclass(frozen=True)
class Product:
    """One of DWD's data sets, such as 10-minute wind, with the folder and the file name `stem` of its zips.

    `columns` maps DWD's column names to ours. Timestamps before `mez_until` are in MEZ (UTC+1), unless a
    file's own metadata gives its time zones.
    """

    folder: str
    stem: str
    columns: dict[str, str] = field(compare=False)
    mez_until: datetime | None = None

    @property
    def is_hourly(self) -> bool:
        return self.folder.startswith("hourly/")

    @property
    def ranks(self) -> dict[str, int]:
        """The precedence of each subfolder (now, recent, historical) of this DWD data set, by name.

        Where files give the same hour, the higher rank wins. 10-minute data outranks hourly data, and within
        each, historical outranks recent, which outranks now.
        """
        return {"recent": 1, "historical": 2} if self.is_hourly else {"now": 3, "recent": 4, "historical": 5}


def _ten_minute(folder: str, code: str, **columns: str) -> Product:
    return Product(f"10_minutes/{folder}", f"10minutenwerte_{code}", columns, datetime(2000, 1, 1))


WIND = _ten_minute("wind", "wind", FF_10="speed_ms", DD_10="direction_deg")
GUST = _ten_minute("extreme_wind", "extrema_wind", FX_10="gust_ms")
AIR = _ten_minute("air_temperature", "TU", PP_10="pressure_hpa", TT_10="temperature_c")
HOURLY_WIND = Product(
    "hourly/wind", "stundenwerte_FF", {"F": "speed_ms", "D": "direction_deg"}, datetime(2003, 9, 1)
)

# Each 10-minute product, with the hourly products that are used where it has no data.
STAND_INS = {
    WIND: [HOURLY_WIND],
    GUST: [Product("hourly/extreme_wind", "stundenwerte_FX", {"FX_911": "gust_ms"})],
    AIR: [
        Product("hourly/air_temperature", "stundenwerte_TU", {"TT_TU": "temperature_c"}),
        Product("hourly/pressure", "stundenwerte_P0", {"P0": "pressure_hpa"}),
    ],
}


@dataclass(frozen=True)
class DwdFile(Entry):
    """One version of a DWD zip with one station's values for one product.

    Where two files give the same quantity for an hour, the one with the higher `rank` wins.
    """

    station_id: str
    rank: int
    product: Product
    # The subfolder: now, recent or historical.
    period: str = ""
    # The time span in a historical file's name, with `end` exclusive. Other files have `datetime.max`.
    start: datetime = datetime.max
    end: datetime = datetime.max


@dataclass(frozen=True)
class Listed:
    """A data file in a DWD folder listing, with the facts that its path gives.

    `period` is the subfolder: now, recent or historical. Only historical files have dates in their names,
    which give `start` and the exclusive `end`.
    """

    path: str
    station_id: str
    product: Product
    period: str
    start: datetime = datetime.max
    end: datetime = datetime.max


def parse_name(path: str, product: Product, period: str) -> Listed | None:
    """Parse the station id and the dates from a DWD file's `path`; None unless it is a zip of `product`.

    `product` is the DWD data set, such as 10-minute wind. `period`, the file's subfolder (now, recent or
    historical), is copied to the result.
    """
    match = re.search(rf"/{product.stem}_(\d{{5}})_(?:akt|now|(\d{{8}})_(\d{{8}})_hist)\.zip$", path)
    if not match:
        return None
    if not match[2]:
        return Listed(path, match[1], product, period)
    try:
        start, end = datetime.fromisoformat(match[2]), datetime.fromisoformat(match[3]) + DAY
    except (ValueError, OverflowError):
        return None
    return Listed(path, match[1], product, period, start, end)


def choose(ten_minute: Sequence[Listed], hourly: Sequence[Listed], since: datetime) -> list[Listed]:
    """Choose which of one station's files to read for the time from `since` on.

    Returns the 10-minute files that end after `since`, and the hourly files that may add hours before or
    after the 10-minute record.
    """
    # Without a historical file the record's start is unknown, so hourly files may add to it.
    start = min((file.start for file in ten_minute), default=datetime.max)
    end = max((file.end for file in ten_minute if file.period != "now"), default=datetime.min)

    def adds_hours(file: Listed) -> bool:
        return start == datetime.max or max(file.start, since) < start or file.end > end

    return [file for file in (*ten_minute, *filter(adds_hours, hourly)) if file.end > since]
