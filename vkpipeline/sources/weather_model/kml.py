"""Parse a forecast file of DWD's MOSMIX, which is KML: plain, zipped (.kmz) or gzipped."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import IO

import numpy as np
import polars as pl
from lxml import etree

from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, to_utc
from vkpipeline.sources.weather_model.runs import KEPT_AHEAD, WIDEST_STEP

# A file is published about this long after its run's nominal time.
DELAY = timedelta(minutes=90)
# MOSMIX_S, with all its stations, unpacks to about 650 MB.
MAX_UNPACKED_BYTES = 2**31
_ELEMENTS = {"FF": "speed_ms", "DD": "direction_deg", "FX1": "gust_ms", "E_FF": "spread_ms"}
# The highest possible value of a column. The speeds, which are not listed, may reach 150 m/s.
_LIMITS = {"direction_deg": 360}
# What unpacking or parsing a damaged file can raise.
_BROKEN = (
    etree.XMLSyntaxError,
    zipfile.BadZipFile,
    zlib.error,
    OSError,
    EOFError,
    ValueError,
    IndexError,
    RuntimeError,
)


class NoMosmix(Exception):
    """The content is not a readable MOSMIX file. The message gives the reason alone."""


class _LimitedReader:
    """A stream wrapper that raises `NoMosmix` once over `most_bytes` are read, to stop zip bombs."""

    def __init__(self, stream: IO[bytes] | gzip.GzipFile, most_bytes: int) -> None:
        self._stream, self._left = stream, most_bytes

    def read(self, size: int) -> bytes:
        data = self._stream.read(size)
        self._left -= len(data)
        if self._left < 0:
            raise NoMosmix("it unpacks to more than any MOSMIX file does")
        return data


def read_kml(
    content: bytes,
    wanted: Callable[[float, float], bool] = lambda *_: True,
    most_bytes: int = MAX_UNPACKED_BYTES,
) -> pl.DataFrame:
    """Parse a file of DWD's MOSMIX point forecasts into 10 m wind, with a row per place and time.

    The columns are station_id, latitude, longitude, time, height_m, speed_ms, direction_deg, gust_ms,
    spread_ms (the speed's expected error), `run`, the run's nominal time, and `issued_at`, the estimated time
    of its publication. Only places for which `wanted(latitude, longitude)` is true are read. Raises
    `NoMosmix` if the content is unreadable or unpacks to more than `most_bytes`.
    """
    try:
        return _parsed(_LimitedReader(_unpacked(content), most_bytes), wanted)
    except _BROKEN as error:
        raise NoMosmix(str(error)[:150].rstrip(".") or "it is damaged") from None


def _unpacked(content: bytes) -> IO[bytes] | gzip.GzipFile:
    """Return a stream of the KML in `content`, which may be plain, a zip or gzip."""
    stream = io.BytesIO(content)
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(stream)
        return archive.open([name for name in archive.namelist() if name.lower().endswith(".kml")][0])  # noqa: RUF015
    return gzip.GzipFile(fileobj=stream) if content.startswith(b"\x1f\x8b") else stream


def _parsed(stream: _LimitedReader, wanted: Callable[[float, float], bool]) -> pl.DataFrame:
    """Parse unpacked MOSMIX KML into wind forecasts, a row per place and time up to 78 hours ahead.

    Only places for which `wanted(latitude, longitude)` is true are read; the frame is empty if there are
    none. Raises `NoMosmix` if the file has no time steps or no wind speed.
    """
    run, steps, frames, unplaced = None, [], [], []
    tags = ("{*}IssueTime", "{*}TimeStep", "{*}Placemark")
    for _, element in etree.iterparse(stream, tag=tags, resolve_entities=False, no_network=True):
        kind, text = etree.QName(element).localname, (element.text or "").strip()
        if kind == "IssueTime":
            run = to_utc(datetime.fromisoformat(text)) if text else None
        elif kind == "TimeStep":
            steps.append(to_utc(datetime.fromisoformat(text)))
        elif not (position := element.findtext(".//{*}coordinates", "")).strip(", \n\t"):
            unplaced.append(element.findtext("{*}name", "").strip())
            element.clear()
        else:
            longitude, latitude, *_ = map(float, position.split(","))
            if wanted(latitude, longitude):
                frames.append(_place(element, steps).with_columns(latitude=latitude, longitude=longitude))
            element.clear()
    if not steps:
        raise NoMosmix("it has no time steps")
    if unplaced:
        log.warning(
            "MOSMIX places without coordinates are left out: %s, such as %r.", len(unplaced), unplaced[0][:60]
        )
    if not frames:
        return pl.DataFrame()
    run = run or steps[0] - HOUR
    rows = pl.concat(frames).filter(pl.col("time") <= run + KEPT_AHEAD + WIDEST_STEP)
    if not rows["speed_ms"].count():
        raise NoMosmix("it has no wind speed, FF")
    return rows.with_columns(run=run, issued_at=run + DELAY, height_m=10.0)


def _place(placemark: etree._Element, steps: list[datetime]) -> pl.DataFrame:
    """Parse one point's KML `placemark` in a DWD MOSMIX file into a row per forecast time in `steps`.

    The columns are time, speed_ms, direction_deg, gust_ms, spread_ms (the speed's expected error) and
    station_id. Missing and impossible values are null.
    """
    columns = {name: np.full(len(steps), np.nan) for name in _ELEMENTS.values()}
    for forecast in placemark.iterfind(".//{*}Forecast"):
        if name := _ELEMENTS.get(next(iter(forecast.attrib.values()), "")):
            cells = forecast.findtext("{*}value", "").split()
            if len(cells) != len(steps):
                raise NoMosmix(f"it has {len(cells)} values of {name} for {len(steps)} times")
            values = np.array([np.nan if cell == "-" else float(cell) for cell in cells])
            columns[name] = np.where((values >= 0) & (values <= _LIMITS.get(name, 150)), values, np.nan)
    frame = pl.DataFrame({"time": steps, **columns}, nan_to_null=True)
    return frame.with_columns(station_id=pl.lit(placemark.findtext("{*}name", "").strip()))
