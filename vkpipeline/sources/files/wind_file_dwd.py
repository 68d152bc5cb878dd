"""One station's wind from a DWD zip or an unpacked `produkt_*.txt`, with its gusts and sensor height."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile, is_zipfile

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.sources.dwd.archive import decode, members, open_zip
from vkpipeline.sources.dwd.products import GUST, HOURLY_WIND, STAND_INS, WIND, DwdFile, Product
from vkpipeline.sources.dwd.stations import ALWAYS, Metadata, read_metadata
from vkpipeline.sources.dwd.values import read_values
from vkpipeline.sources.folder import BrokenFileError

_HEAD_BYTES = 1000
_GUSTS = {WIND: GUST, HOURLY_WIND: STAND_INS[GUST][0]}


def is_dwd(path: Path) -> bool:
    return _head(path).lstrip().upper().startswith("STATIONS_ID")


def read_dwd_hours(path: Path) -> tuple[pl.DataFrame, float | None, tuple[float, float] | None]:
    """Hourly rows, and if the zip tells them, the sensor's height, latitude and longitude at their end.

    DWD keeps gusts in files of their own. Those of the same station are used if they lie beside this one,
    or where DWD's folders have them.
    """
    header, _, body = _head(path).partition("\n")
    titles = [title.strip().upper() for title in header.split(";")]
    product = next((product for product in _GUSTS if next(iter(product.columns)) in titles), None)
    if product is None:
        raise InputError(
            f"{path} is a DWD file without mean wind (column F or FF_10). "
            "Give a stundenwerte_FF or 10minutenwerte_wind file."
        )
    if not (station := re.match(r"\s*(\d{1,5})\s*;", body)):
        raise InputError(f"{path}, line 2: it does not start with a station's id. Download the file again.")
    station_id = station[1].zfill(5)
    rows = _hours(path, station_id, product)
    if rows.is_empty():
        raise InputError(f"{path} has no hour with a wind speed. Choose another file.")
    for gust_path in _gust_files(path, station_id, _GUSTS[product]):
        gusts = _hours(gust_path, station_id, _GUSTS[product]).join(rows, on="hour", how="semi")
        if gusts.height:
            log.info("Gusts come from %s.", gust_path)
            if "gust_ms" not in rows.columns:
                rows = rows.with_columns(gust_ms=pl.lit(None, pl.Float64))
            rows = rows.update(gusts, on="hour")
    with _as_zip(path) as packed:
        metadata = read_metadata(packed)
    first, last = rows["hour"][0], rows["hour"][-1]
    return rows.rename({"hour": "time"}), _height_m(path, metadata, first, last), _place(metadata, last)


def _head(path: Path) -> str:
    """The start of the table, or nothing if there is none. Another reader then says what is wrong."""
    try:
        if not path.is_file():
            return ""
        if not is_zipfile(path):
            with path.open("rb") as file:
                return decode(file.read(_HEAD_BYTES))
        with open_zip(path) as archive:
            tables = members(archive, "produkt_")
            return decode(archive.open(tables[0]).read(_HEAD_BYTES)) if tables else ""
    except (OSError, BrokenFileError):
        return ""


@contextmanager
def _as_zip(path: Path) -> Iterator[Path]:
    try:
        if is_zipfile(path):
            yield path
            return
        with TemporaryDirectory() as folder:
            packed = Path(folder) / "table.zip"
            with ZipFile(packed, "w") as archive:
                archive.writestr("produkt_table.txt", decode(path.read_bytes()))
            yield packed
    except BrokenFileError as error:
        raise InputError(f"{path} cannot be read: {error}. Download it again.") from None


def _hours(path: Path, station_id: str, product: Product) -> pl.DataFrame:
    with _as_zip(path) as packed:
        file = DwdFile(path.name, 0, ALWAYS, timedelta(), station_id, 0, product)
        return read_values(packed, file, ALWAYS).rows


def _gust_files(path: Path, station_id: str, product: Product) -> list[Path]:
    """In rising precedence."""
    folder = path.resolve().parent
    table = "produkt_fx_stunde" if product.is_hourly else "produkt_zehn_min_fx"
    folders = [folder]
    if folder.parent.name == "wind":
        folders += [folder.parent.parent / "extreme_wind" / period for period in product.ranks]
    return [
        *sorted(folder.glob(f"{table}_*_{station_id}.txt")),
        *(found for place in folders for found in sorted(place.glob(f"{product.stem}_{station_id}_*.zip"))),
    ]


def _place(metadata: Metadata, last: datetime) -> tuple[float, float] | None:
    begun = [spell for spell in metadata.positions if spell.first_day <= last]
    return max(begun, key=lambda spell: spell.first_day).value[:2] if begun else None


def _height_m(path: Path, metadata: Metadata, first: datetime, last: datetime) -> float | None:
    spells = sorted(metadata.heights_m, key=lambda spell: spell.first_day)
    begun = [spell for spell in spells if spell.first_day <= last]
    if not begun:
        return None
    height_m = begun[-1].value
    if any(spell.value != height_m and spell.last_day >= first for spell in begun):
        log.warning(
            "%s: the sensor's height changed during the record. The last, %g m, is used.", path, height_m
        )
    return height_m
