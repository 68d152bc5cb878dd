"""SYNTHETIC files in the layouts of MOSMIX's and SMARD's servers."""

import json
import os
import zipfile
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl

from vkpipeline.common.atomic import replacing, write_text
from vkpipeline.common.times import HOUR
from vkpipeline.sources.synthetic.weather import Site, weather

CATALOGUE = "catalogue.cfg"
_KML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<kml:kml xmlns:dwd="https://opendata.dwd.de/weather/lib/pointforecast_dwd_extension_V1_0.xsd"
 xmlns:kml="http://www.opengis.net/kml/2.2"><kml:Document><kml:ExtendedData><dwd:ProductDefinition>
<dwd:Issuer>SYNTHETIC</dwd:Issuer><dwd:IssueTime>{run}</dwd:IssueTime>
<dwd:ForecastTimeSteps>{steps}</dwd:ForecastTimeSteps></dwd:ProductDefinition></kml:ExtendedData>
<kml:Placemark><kml:name>{name}</kml:name><kml:ExtendedData>{values}</kml:ExtendedData>
<kml:Point><kml:coordinates>{site.longitude},{site.latitude},50.0</kml:coordinates></kml:Point>
</kml:Placemark></kml:Document></kml:kml>"""
_STAMP = "%Y-%m-%dT%H:%M:%S.000Z"


def write_mosmix(folder: Path, sites: Sequence[Site], run: datetime, seed: int = 0) -> None:
    """The catalogue and each site's newest run, which appears an hour after its nominal time."""
    times = pl.datetime_range(run + HOUR, run + 78 * HOUR, "1h", time_unit="us", eager=True)
    steps = "".join(f"<dwd:TimeStep>{time:{_STAMP}}</dwd:TimeStep>" for time in times)
    lines = [
        "ID    ICAO NAME                 LAT    LON     ELEV",
        "----- ---- -------------------- -----  ------- -----",
    ]
    for site in sites:
        name, wind = f"S{site.number:04d}", weather(site, times, seed)
        lines.append(
            f"{name} ---- SYNTHETIC            {_minutes(site.latitude)}   {_minutes(site.longitude)}    50"
        )
        values = "".join(
            f'<dwd:Forecast dwd:elementName="{element}"><dwd:value>'
            + " ".join("-" if value is None else f"{value:.2f}" for value in wind[column])
            + "</dwd:value></dwd:Forecast>"
            for element, column in (("FF", "speed_ms"), ("DD", "direction_deg"), ("FX1", "gust_ms"))
        )
        file = folder / name / "kml" / f"MOSMIX_L_LATEST_{name}.kmz"
        with replacing(file) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
            text = _KML.format(run=f"{run:{_STAMP}}", steps=steps, name=name, values=values, site=site)
            archive.writestr(f"MOSMIX_L_{run:%Y%m%d%H}_{name}.kml", text)
        os.utime(file, ((run + HOUR).replace(tzinfo=UTC).timestamp(),) * 2)
    write_text(folder / CATALOGUE, "\n".join(lines))


def write_smard(folder: Path, series: int, region: str, hours: pl.DataFrame) -> None:
    """Weekly files from `hour` and the `value` of each of its quarters."""
    week = pl.col("hour").dt.truncate("1w").dt.epoch("ms")
    quarters = (
        hours.drop_nulls().with_columns(week=week).join(pl.DataFrame({"quarter": range(4)}), how="cross")
    )
    stamp = (pl.col("hour") + pl.col("quarter") * timedelta(minutes=15)).dt.epoch("ms")
    weeks = (
        quarters.select("week", stamp, "value")
        .sort("hour")
        .partition_by("week", as_dict=True, include_key=False)
    )
    base = folder / str(series) / region
    for (first,), rows in weeks.items():
        write_text(base / f"{series}_{region}_quarterhour_{first}.json", json.dumps({"series": rows.rows()}))
    write_text(base / "index_quarterhour.json", json.dumps({"timestamps": [first for (first,) in weeks]}))


def _minutes(degrees: float) -> str:
    whole, minutes = divmod(round(degrees * 60), 60)
    return f"{whole}.{minutes:02d}"
