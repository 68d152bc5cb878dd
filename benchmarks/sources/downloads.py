"""What a default home downloads from DWD, and how long its cycle takes, on loopback.

The file names and the station lists are DWD's own, and the fleet is real. The values in the files are
SYNTHETIC, with all of DWD's columns, so that the files have realistic sizes. A historical file holds its
last day, and is padded to the size of all its years.
"""

import os
import re
import shutil
import time
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

import polars as pl

from benchmarks.common import command, options, show, timed, verdict
from benchmarks.pipeline.history_world import PORTAL_TITLES
from tests.loopback import Server, serve
from tests.service_files import write_mosmix
from tests.services import offer_market, point_at
from vkpipeline.common.times import HOUR, floor_hour, utc_now
from vkpipeline.settings.home import Home
from vkpipeline.sources.dwd import Dwd
from vkpipeline.sources.dwd.products import STAND_INS, Product, parse_name
from vkpipeline.sources.synthetic.weather import make_sites, weather
from vkpipeline.warehouse.files.build import Warehouse

PRODUCTS = {product.folder: product for ten, hourly in STAND_INS.items() for product in (ten, *hourly)}
RECENT = timedelta(days=550)
# The columns that DWD's files have besides ours, each as a multiple of the first that we read.
FURTHER_COLUMNS = {
    "10_minutes/extreme_wind": {"FNX_10": 0.31, "FMX_10": 0.77, "DX_10": 23.0},
    "10_minutes/air_temperature": {"TM5_10": 0.9, "RF_10": 4.3, "TD_10": 0.6},
    "hourly/air_temperature": {"RF_TU": 4.3},
    "hourly/pressure": {"P": 1.006},
}
SENSOR = "Geberhoehe ueber Grund [m];Von_Datum;Bis_Datum\n10;19900101;\n"
LISTS = {
    "10_minutes/wind/now": "10_minutes_wind_now_zehn_now_ff_Beschreibung_Stationen.txt",
    "10_minutes/wind/recent": "10_minutes_wind_recent_zehn_min_ff_Beschreibung_Stationen.txt",
    "hourly/wind/recent": "2024_FF_Stundenwerte_Beschreibung_Stationen.txt",
}
# Stations south-west of this corner are beyond the reach of the 50Hertz zone, and get no values.
SOUTH, WEST = 49.5, 8.5


@cache
def table(product: Product, first: datetime, end: datetime) -> bytes:
    """A file's table for station 99999."""
    times = pl.datetime_range(first, end, "1h" if product.is_hourly else "10m", closed="left", eager=True)
    values = weather(make_sites(1, 0)[0], times, 0).with_columns((pl.col("direction_deg") / 10).round() * 10)
    columns = {theirs: pl.col(ours) for theirs, ours in product.columns.items()}
    last = [*columns.values()][-1]
    columns |= {name: last * share for name, share in FURTHER_COLUMNS.get(product.folder, {}).items()}
    return (
        values.select(
            STATIONS_ID=pl.lit("      99999"),
            MESS_DATUM=pl.col("time").dt.strftime("%Y%m%d%H" if product.is_hourly else "%Y%m%d%H%M"),
            QN=pl.lit("    3"),
            **{
                name: one.round(1).cast(pl.String).fill_null("-999").str.pad_start(6)
                for name, one in columns.items()
            },
            eor=pl.lit("eor"),
        )
        .write_csv(separator=";", line_terminator="\r\n")
        .encode()
    )


def server_paths(data: Path) -> Iterator[tuple[Product, str, str]]:
    """Product, period and path of DWD's files, with the historical ones ending last New Year."""
    text = (data / "dwd-samples/server_paths_2026-07.txt").read_text()
    for path in text.replace("_20251231_", f"_{utc_now().year - 1}1231_").split():
        folder, _, period = path.rpartition("/")[0].rpartition("/")
        if folder in PRODUCTS and path.endswith(".zip"):
            yield PRODUCTS[folder], period, path


def write_mirror(folder: Path, data: Path, now: datetime, periods: tuple[str, ...]) -> None:
    today, near = now.replace(hour=0), set()
    for subfolder, name in LISTS.items():
        (folder / subfolder).mkdir(parents=True, exist_ok=True)
        listing = shutil.copyfile(data / "dwd-samples" / name, folder / subfolder / name)
        os.utime(listing, (0, 0))
        for station, north, east in re.findall(
            rb"(?m)^(\d{5})(?: +-?\d+){3} +([\d.]+) +([\d.]+)", listing.read_bytes()
        ):
            near |= {station.decode()} if float(north) > SOUTH and float(east) > WEST else set()
    for product, period, path in server_paths(data):
        if period not in periods:
            continue
        (file := folder / path).parent.mkdir(parents=True, exist_ok=True)
        listed, span = parse_name(path, product, period), (today - RECENT, today)
        if period == "meta_data":
            with ZipFile(file, "w") as archive:
                archive.writestr("Metadaten_Geraete_Windgeschwindigkeit.txt", SENSOR)
        elif listed and (period == "historical" or listed.station_id in near):
            with file.open("wb") as padding:
                if period == "historical":
                    padding.truncate(
                        round(packed_bytes(product, *span) * abs((listed.end - listed.start) / RECENT))
                    )
                    span = (listed.end - timedelta(days=1), listed.end)
            content = table(product, *((today, now + HOUR / 2) if period == "now" else span))
            with ZipFile(file, "a", ZIP_DEFLATED) as archive:
                archive.writestr(
                    "produkt_.txt", content.replace(b"      99999;", b"%11d;" % int(listed.station_id))
                )
                if product.is_hourly:
                    archive.writestr("Metadaten_Geraete_Windgeschwindigkeit.txt", SENSOR)
        else:
            file.touch()


@cache
def packed_bytes(product: Product, first: datetime, end: datetime) -> int:
    return len(zlib.compress(table(product, first, end)))


def dwd_traffic(server: Server, home: Home) -> dict[str, float]:
    """One `run`: its time, and what it fetched from DWD's server."""
    server.requests.clear()
    server.bytes_sent = 0
    cost = timed(command(home, "run"))
    return {
        "MB": round(server.bytes_sent / 1e6, 1),
        "requests": len(server.requests),
        "s": round(cost.seconds),
    }


def main() -> None:
    data = options(__doc__).parse_args().data
    with TemporaryDirectory() as scratch:
        folder, now = Path(scratch), floor_hour(utc_now())
        fleet = pl.read_csv(data / "fleets/germany_dated.csv", infer_schema_length=None)
        portal = fleet.select(name for name in PORTAL_TITLES if name in fleet).rename(
            PORTAL_TITLES, strict=False
        )
        portal.with_columns(pl.lit("In Betrieb").alias("Betriebs-Status")).write_csv(
            folder / "portal.csv", separator=";", decimal_comma=True
        )
        write_mirror(folder / "dwd", data, now - HOUR, ("historical", "recent", "now", "meta_data"))
        write_mosmix(folder / "others/mosmix", make_sites(40, 0), now - 3 * HOUR)
        offer_market(folder / "others", now - timedelta(days=400), now, peak_mw=15_000)
        with serve(folder / "dwd") as dwd, serve(folder / "others") as others:
            timed(command(home := Home(folder / "home"), "init", "--mastr", folder / "portal.csv"))
            point_at(home, others.url, dwd=dwd.url, mastr=None)
            first = dwd_traffic(dwd, home)
            write_mirror(folder / "dwd", data, now, ("now",))
            hourly = dwd_traffic(dwd, home)
            for file in (folder / "dwd").glob("*/*/recent/*.zip"):
                os.utime(file, (time.time() + 3600,) * 2)
            daily = dwd_traffic(dwd, home)
        stations = Warehouse(home).query("SELECT station_id FROM station_periods").to_series().unique()
        in_use = len(Warehouse(home).query("FROM stations"))
        with Dwd(str(folder / "dwd"), folder) as mirror:
            files = mirror.files(stations, now - timedelta(days=5 * 365))
        history = [file.size_bytes for file in files if file.period == "historical"]
    rows = [
        {"run": "The first", **first, "target": verdict("< 200 MB", first["MB"] < 200)},
        {"run": "An hourly cycle", **hourly},
        {"run": "The cycle after DWD's daily update", **daily},
        {
            "run": "The first training, by its files' sizes",
            "MB": round(sum(history) / 1e6),
            "requests": len(history),
        },
    ]
    show(f"A default home with {in_use} stations", rows)


if __name__ == "__main__":
    main()
