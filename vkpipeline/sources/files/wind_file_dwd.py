"""Reading one station's wind, gusts and sensor height from a DWD zip, an unpacked folder or a table.

Tables may be in DWD's current format, in an older one, or saved again by another program.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile, is_zipfile

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR
from vkpipeline.common.user_table import UserTable
from vkpipeline.sources.dwd.archive import decode, members, open_zip
from vkpipeline.sources.dwd.products import GUST, HOURLY_WIND, STAND_INS, WIND, DwdFile, Product
from vkpipeline.sources.dwd.stations import ALWAYS, Metadata, read_metadata
from vkpipeline.sources.dwd.values import read_samples, read_values
from vkpipeline.sources.files.tabular import Column
from vkpipeline.sources.files.tabular.content import read_content
from vkpipeline.sources.files.tabular.layouts import DWD
from vkpipeline.sources.files.tabular.reader import read_sheet
from vkpipeline.sources.files.tabular.sheets import Sheet, open_sheet, open_text
from vkpipeline.sources.folder import BrokenFileError

_HEAD_BYTES = 1000
# For each DWD product of mean wind, the product that has its gusts.
_GUSTS = {WIND: GUST, HOURLY_WIND: STAND_INS[GUST][0]}
_COLUMNS = (
    Column("time", "time", aliases=("MESS_DATUM",)),
    Column("station_id", "text", required=False),
    Column("speed_ms", nullable=True),
    Column("direction_deg", required=False),
)
_CURRENT_HEADER = re.compile(
    r"STATIONS_ID;MESS_DATUM;(.*;)?(F|FF_10)(;.*)?\n(\d{1,5});\d{10}(\d\d)?;[^,\n]*\n"
)


@dataclass(frozen=True)
class StationWind:
    """The wind of one DWD station. `rows` has `time` and the weather columns that the files provide.

    `height_m`, the sensor's height, and `place`, the latitude and longitude, are those at the end of the
    record.
    """

    station_id: str
    rows: pl.DataFrame
    height_m: float | None
    place: tuple[float, float] | None


def is_dwd(table: UserTable) -> bool:
    """Return whether `table` is a zip, folder or table exactly as DWD delivers it.

    `dwd_sheet` recognises a DWD table that another program has saved again.
    """
    head = "" if table.frame is not None else _head(_table_in(table.path))
    return bool(re.match(r"\s*STATIONS_ID *; *MESS_DATUM", head, re.IGNORECASE))


def dwd_sheet(sheet: Sheet) -> bool:
    """Return whether an opened table is DWD's wind data: it has MESS_DATUM and a DWD title for the speed."""
    names = {"F", "FF", "FF_10", "WINDGESCHWINDIGKEIT"}
    return sheet.layout is DWD and any(title.upper() in names for title in sheet.header)


def read_dwd(table: UserTable, sheet: Sheet | None, *, hourly: bool) -> StationWind:
    """Read one station's wind from a DWD file, at the file's own step or, if `hourly`, as hourly means.

    `sheet` is the table, if it is open already. DWD keeps gusts in separate files. The station's gusts are
    added to hourly rows if their files lie beside this file, or in their usual place in DWD's folder tree.
    """
    path = table.path if sheet else _table_in(table.path)
    current = None if sheet else _CURRENT_HEADER.match(re.sub(r"[ \r]", "", _head(path).upper()))
    if current:
        station_id, product, text = current[4].zfill(5), HOURLY_WIND if current[2] == "F" else WIND, None
    else:
        station_id, product, text = _in_current_format(sheet or _open(replace(table, name=path)))
    with _as_zip(path, station_id, text) as packed:
        file = _file(path, station_id, product)
        if hourly:
            rows = read_values(packed, file, ALWAYS).rows.rename({"hour": "time"})
        else:
            start = pl.col("time") - HOUR if product.is_hourly else pl.col("time")
            rows = read_samples(packed, file, ALWAYS).with_columns(start)
        if not rows["speed_ms"].count():
            raise InputError(f"{path} has no hour with a wind speed. Choose another file.")
        metadata, first, last = read_metadata(packed), rows["time"][0], rows["time"][-1]
    if (hourly or product.is_hourly) and table.frame is None:
        rows = _with_gusts(path, rows, station_id, _GUSTS[product])
    return StationWind(station_id, rows, _height_m(path, metadata, first, last), _place(metadata, last))


def _table_in(path: Path) -> Path:
    """Return the file of mean wind in the unpacked DWD folder `path`, or else `path` itself."""
    if not path.is_dir():
        return path
    tables = [
        file for file in sorted(path.glob("produkt_*")) if re.search("_(ff|wind|f)_", file.name.lower())
    ]
    if len(tables) > 1:
        raise InputError(f"{path} holds several tables of wind, such as {tables[0].name}. Give one of them.")
    return tables[0] if tables else path


def _head(path: Path) -> str:
    """Return the first characters of a file, or of the DWD table in a zip.

    Returns "" if they cannot be read; another reader then reports what is wrong.
    """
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


def _open(table: UserTable) -> Sheet:
    """Open a DWD table as a sheet, taking it out of its zip if it has one."""
    if not is_zipfile(table.path):
        return open_sheet(table, _COLUMNS)
    with _reporting_broken_file(table.path), open_zip(table.path) as archive:
        text = decode(archive.read(members(archive, "produkt_")[0]))
    return open_text(table, text.replace("\r", "").rstrip("\x1a \n"), _COLUMNS)


def _in_current_format(sheet: Sheet) -> tuple[str, Product, str]:
    """Rewrite an older or re-saved DWD table in DWD's current format.

    Returns the station's id, the DWD product (10-minute or hourly wind) and the new text.
    """
    table = sheet.table
    if "speed_ms" not in sheet.find(_COLUMNS):
        raise InputError(
            f"{table} is a DWD file without mean wind (column F or FF_10). Its header has "
            f"{sheet.shown_header}. Give a stundenwerte_FF or 10minutenwerte_wind file."
        )
    # Which of DWD's stamps are MEZ is known from their date and the metadata, whatever --timezone says.
    rows = read_sheet(replace(sheet, table=replace(table, timezone=None)), _COLUMNS, timezone="UTC")
    stations = rows["station_id"].str.strip_suffix(".0").str.zfill(5).drop_nulls().unique().sort().to_list()
    if len(stations) > 1 or not all(re.fullmatch(r"[0-9]{5}", station) for station in stations):
        raise InputError(
            f"{table} has the stations {', '.join(stations[:5])}. Give one DWD station per file."
        )
    station_id = stations[0] if stations else "00000"
    is_ten_minute = "FF_10" in map(str.upper, sheet.header) or (rows["time"].dt.minute() > 0).any()
    product = WIND if is_ten_minute else HOURLY_WIND
    text = rows.select(
        STATIONS_ID=pl.lit(station_id),
        MESS_DATUM=pl.col("time").dt.strftime("%Y%m%d%H%M").str.head(10 if product.is_hourly else 12),
        **product.columns,
    )
    return station_id, product, text.write_csv(separator=";")


@contextmanager
def _reporting_broken_file(path: Path) -> Iterator[None]:
    """Turn a BrokenFileError into an InputError that asks the user to download `path` again."""
    try:
        yield
    except BrokenFileError as error:
        raise InputError(f"{path} cannot be read: {error}. Download it again.") from None


@contextmanager
def _as_zip(path: Path, station_id: str, text: str | None = None) -> Iterator[Path]:
    """Yield the path of a zip that holds the DWD table at `path` and its metadata files, as DWD packs them.

    That is `path` itself if it is a zip and `text` is None. Otherwise it is a temporary zip, in which `text`,
    if given, replaces the table. `station_id` picks the metadata files that lie beside an unzipped table.
    """
    with _reporting_broken_file(path), TemporaryDirectory() as folder:
        if text is None and is_zipfile(path):
            yield path
            return
        packed = Path(folder) / "table.zip"
        with ZipFile(packed, "w") as archive:
            archive.writestr("produkt_table.txt", text or decode(read_content(path)))
            if is_zipfile(path):
                with open_zip(path) as original:
                    for member in members(original, "Metadaten_"):
                        archive.writestr(member.filename, original.read(member))
            elif path.is_file():
                for file in sorted(path.parent.glob(f"Metadaten_*_{station_id}.txt")):
                    archive.writestr(file.name, read_content(file))
        yield packed


def _file(path: Path, station_id: str, product: Product) -> DwdFile:
    """Return the record with which the DWD zip readers identify the local file `path`.

    It says that the file holds the DWD data set `product`, such as 10-minute wind, of the station
    `station_id`. Size, modification time and precedence, which normally come from DWD's server listing, are
    dummies.
    """
    return DwdFile(path.name, 0, ALWAYS, timedelta(), station_id, 0, product)


def _with_gusts(path: Path, rows: pl.DataFrame, station_id: str, product: Product) -> pl.DataFrame:
    """Add `gust_ms` to hourly `rows`, from the station's files of the gust `product` found near `path`."""
    rows = rows.with_columns(gust_ms=pl.lit(None, pl.Float64))
    for gust_path in _gust_files(path, station_id, product):
        with _as_zip(gust_path, station_id) as packed:
            gusts = read_values(packed, _file(gust_path, station_id, product), ALWAYS).rows
        if (gusts := gusts.rename({"hour": "time"}).join(rows, on="time", how="semi")).height:
            log.info("Gusts come from %s.", gust_path)
            rows = rows.update(gusts, on="time")
    return rows


def _gust_files(path: Path, station_id: str, product: Product) -> list[Path]:
    """Return the station's gust files beside `path` or in DWD's folder tree. Later ones take precedence."""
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
    """Return the station's latitude and longitude at the time `last`, or None if the metadata has none."""
    begun = [spell for spell in metadata.positions if spell.first_day <= last]
    return max(begun, key=lambda spell: spell.first_day).value[:2] if begun else None


def _height_m(path: Path, metadata: Metadata, first: datetime, last: datetime) -> float | None:
    """Return the sensor's height at the time `last`, or None. Warns if it changed since `first`."""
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
