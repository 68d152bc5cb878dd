"""Write synthetic observations in the folder layout and the file formats of DWD's server."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from io import BytesIO
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import polars as pl

from vkpipeline.common.atomic import replacing
from vkpipeline.common.progress import track
from vkpipeline.common.times import floor_hour
from vkpipeline.sources.dwd.products import AIR, DAY, GUST, TEN_MINUTES, WIND, Product
from vkpipeline.sources.synthetic.weather import SEED, Site, make_sites, weather

_RECENT_DAYS = 550
_INSTALLED = "19900101"
# Each product's short name in file names, and all its columns; those that we do not read stay -999.
_LAYOUTS = {
    WIND: ("ff", ["FF_10", "DD_10"]),
    GUST: ("fx", ["FX_10", "FNX_10", "FMX_10", "DX_10"]),
    AIR: ("tu", ["PP_10", "TT_10", "TM5_10", "RF_10", "TD_10"]),
}
_NOTICE = "SYNTHETIC data made by vkpipeline. Nothing here was measured, and none of it comes from DWD.\n"

Span = tuple[datetime, datetime]


def write_dwd(folder: Path, start: datetime, end: datetime, *, stations: int = 12) -> None:
    """Write a synthetic DWD mirror to `folder`, as DWD would serve it at the time `end`.

    It has 10-minute values from `start` up to, and without, `end`. Writing again with a later `end` adds
    data, and touches only the files that change.
    """
    sites = make_sites(stations, SEED)
    spans = _spans(start, end)
    times = pl.datetime_range(floor_hour(start), end, TEN_MINUTES, time_unit="us", eager=True)
    for site in track(sites, "Making synthetic weather"):
        cells = _cells(weather(site, times, SEED), site)
        for product in _LAYOUTS:
            for period, span in spans.items():
                _write_data(folder, product, period, span, site, cells)
        name = f"Meta_Daten_zehn_min_ff_{station_id_of(site)}.zip"
        _write(folder / WIND.folder / "meta_data" / name, _zip(_metadata(site)))
    for product, (code, _) in _LAYOUTS.items():
        for period in spans:
            name = f"zehn_{'now' if period == 'now' else 'min'}_{code}_Beschreibung_Stationen.txt"
            _write(folder / product.folder / period / name, _encode(_station_list(sites, start, end)))
    _write(folder / "SYNTHETIC.txt", _NOTICE.encode())


def _spans(start: datetime, end: datetime) -> dict[str, Span]:
    """Return the time span that each of the subfolders now, recent and historical holds at the time `end`."""
    today = floor_hour(end).replace(hour=0)
    recent_start = today - _RECENT_DAYS * DAY
    spans = {"now": (max(start, today), end)}
    if start < today:
        spans["recent"] = (max(start, recent_start), today)
    if start < recent_start:
        spans["historical"] = (start, today.replace(month=1, day=1))
    return spans


def station_id_of(site: Site) -> int:
    """Return the DWD station id under which the synthetic `site` is written."""
    return 90001 + site.number


def _name(site: Site) -> str:
    return f"SYNTHETIC Mühlenfeld {site.number + 1}"


def _cells(values: pl.DataFrame, site: Site) -> pl.DataFrame:
    """Format a site's weather as DWD's columns of padded text, with `time` and the timestamp MESS_DATUM.

    During an outage, odd-numbered stations have no rows and the others write -999.
    """
    if site.number % 2:
        values = values.drop_nulls()
    # DWD gives tens of degrees, with north as 360.
    direction = ((pl.col("direction_deg") / 10).round().cast(pl.Int32) + 35) % 36 * 10 + 10
    numbers = {theirs: pl.col(ours).round(1) for p in _LAYOUTS for theirs, ours in p.columns.items()}
    time = pl.col("time").dt
    stamp = pl.lit(0, pl.Int64)
    for part in (time.year(), time.month(), time.day(), time.hour(), time.minute()):
        stamp = stamp * 100 + part
    return values.select(
        "time",
        MESS_DATUM=stamp,
        **{
            name: number.cast(pl.String).fill_null("-999").str.pad_start(6)
            for name, number in (numbers | {"DD_10": direction}).items()
        },
    )


def _write_data(
    folder: Path, product: Product, period: str, span: Span, site: Site, cells: pl.DataFrame
) -> None:
    """Write one synthetic station's DWD zip under `folder`, with the rows of `cells` in the time `span`.

    `cells` has the station's values as DWD's text columns. `product` is the DWD data set, such as 10-minute
    wind, and `period` its subfolder: now, recent or historical. The station's outdated zips there are
    removed.
    """
    code, columns = _LAYOUTS[product]
    table = cells.filter(pl.col("time").is_between(*span, closed="left")).select(
        pl.lit(f"{station_id_of(site):>11}").alias("STATIONS_ID"),
        "MESS_DATUM",
        pl.lit("    3").alias("  QN"),
        *(name if name in cells.columns else pl.lit("-999").alias(name) for name in columns),
        eor=pl.lit("eor"),
    )
    days = f"{span[0]:%Y%m%d}_{max(span[0], span[1] - TEN_MINUTES):%Y%m%d}"
    ending = {"now": "now", "recent": "akt", "historical": f"{days}_hist"}[period]
    path = folder / product.folder / period / f"{product.stem}_{station_id_of(site)}_{ending}.zip"
    member = f"produkt_zehn_{'now' if period == 'now' else 'min'}_{code}_{days}_{station_id_of(site)}.txt"
    _write(path, _zip({member: table.write_csv(separator=";", line_terminator="\r\n").encode()}))
    # A historical file changes its name as it grows.
    for outdated in set(path.parent.glob(f"{product.stem}_{station_id_of(site)}_*.zip")) - {path}:
        outdated.unlink()


def _station_list(sites: list[Site], start: datetime, end: datetime) -> Iterator[str]:
    """Yield the lines of a station list in DWD's format."""
    yield "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland Abgabe"
    yield " ".join("-" * width for width in (11, 9, 9, 13, 9, 9, 41, 10, 6))
    for site in sites:
        yield (
            f"{station_id_of(site)} {start:%Y%m%d} {end:%Y%m%d} {site.elevation_m:14.0f} "
            f"{site.latitude:11.4f} {site.longitude:9.4f} {_name(site):<40} {'Brandenburg':<40} Frei"
        )


def _metadata(site: Site) -> dict[str, bytes]:
    """Return a site's metadata tables of position and sensor height, as {file name: content}."""
    station, name = station_id_of(site), _name(site)
    places = [
        "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum;Stationsname",
        f"{station:6};{site.elevation_m:8.2f};{site.latitude:8.4f};{site.longitude:8.4f};"
        f"{_INSTALLED};        ;{name}",
    ]
    sensors = [
        "Stations_ID;Stationsname;Geo. Laenge [Grad];Geo. Breite [Grad];Stationshoehe [m];"
        "Geberhoehe ueber Grund [m];Von_Datum;Bis_Datum;Geraetetyp Name;Messverfahren;eor;",
        f"{station};{name};{site.longitude:.2f};{site.latitude:.2f};{site.elevation_m:g};"
        f"{site.sensor_height_m:g};{_INSTALLED};;SYNTHETIC;SYNTHETIC;eor;",
    ]
    return {
        f"Metadaten_Geographie_{station}.txt": _encode(places),
        f"Metadaten_Geraete_Windgeschwindigkeit_{station}.txt": _encode(sensors),
    }


def _encode(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode("latin-1")


def _zip(members: Mapping[str, bytes]) -> bytes:
    buffer = BytesIO()
    with ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            # A bare ZipInfo has a fixed date, so equal content gives equal bytes.
            archive.writestr(ZipInfo(name), content, ZIP_DEFLATED, compresslevel=1)
    return buffer.getvalue()


def _write(path: Path, content: bytes) -> None:
    """Write `content` to `path` unless the file already holds it, so that unchanged files keep their time."""
    if not path.is_file() or path.read_bytes() != content:
        with replacing(path) as scratch:
            scratch.write_bytes(content)
