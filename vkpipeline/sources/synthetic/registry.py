"""Write a synthetic fleet of turbines in Brandenburg in the format of MaStR's bulk export."""

import math
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape

import numpy as np

from vkpipeline.common.atomic import replacing

Record = Mapping[str, object]

_METRES_PER_DEGREE = 111_195
_UNITS_PER_MEMBER = 200
_SOLAR_UNITS = 8000
_OPERATING, _PLANNED, _SHUT_DOWN = 35, 31, 38


class _Type(NamedTuple):
    """A turbine model for the synthetic registry, with its rated power, rotor diameter and hub height.

    `maker` is the manufacturer's code in MaStR, and `years` the first and last year of commissioning.
    """

    maker: int
    model: str
    rated_kw: float
    rotor_m: float
    hub_m: float
    years: tuple[int, int]


_MAKERS = {
    1586: "ENERCON GmbH",
    1597: "GE Wind Energy GmbH",
    1627: "Nordex Energy GmbH",
    1660: "Vestas Deutschland GmbH",
    2554: "Sonstige",
    2888: "REpower Systems SE",
}
_TYPES = (
    _Type(1660, "V90-2.0 MW", 2000, 90, 105, (2005, 2013)),
    _Type(1586, "E-82 E2", 2300, 82, 138.4, (2009, 2016)),
    _Type(2554, "Synthetic 5.6-160", 5600, 160, 166, (2021, 2023)),
    _Type(1627, "N117/2400", 2400, 116.8, 141, (2012, 2017)),
    _Type(1660, "V126-3.45 MW", 3450, 126, 137, (2016, 2021)),
    _Type(1586, "E-70 E4", 2000, 71, 98, (2004, 2009)),
    _Type(1597, "GE 2.5-120", 2530, 120, 139, (2014, 2018)),
    _Type(1660, "V112-3.3 MW", 3300, 112, 140, (2013, 2018)),
    _Type(2888, "MM92", 2050, 92.5, 100, (2006, 2013)),
    _Type(2888, "MD77", 1500, 77, 85, (2000, 2005)),
    _Type(1586, "E-115", 3000, 115.7, 149, (2014, 2019)),
)
_RETIRED = _Type(1586, "E-40", 500, 40.3, 65, (2000, 2000))

# A district, its number, and a point well inside it.
_DISTRICTS = (
    ("Uckermark", "12073", 53.22, 13.90),
    ("Prignitz", "12070", 53.13, 12.00),
    ("Teltow-Fläming", "12072", 52.03, 13.22),
    ("Märkisch-Oderland", "12064", 52.62, 14.20),
    ("Elbe-Elster", "12062", 51.64, 13.42),
    ("Ostprignitz-Ruppin", "12068", 53.00, 12.62),
    ("Dahme-Spreewald", "12061", 52.02, 13.82),
    ("Potsdam-Mittelmark", "12069", 52.18, 12.65),
    ("Havelland", "12063", 52.63, 12.62),
    ("Oder-Spree", "12067", 52.25, 14.25),
    ("Barnim", "12060", 52.85, 13.66),
    ("Oberhavel", "12065", 52.92, 13.20),
)
# The scale of the spiral on which a district's farms lie.
_PLOT_M = 4200


def write_registry(zip_path: Path, *, turbines: int = 300) -> None:
    """Write a synthetic MaStR bulk export to `zip_path`.

    It has `turbines` operating units, two planned ones and three that were shut down long ago.
    """
    rng = np.random.default_rng(0)
    others = [*islice(_farm(rng, 0, _RETIRED, _SHUT_DOWN), 3), *islice(_farm(rng, 1, _TYPES[2], _PLANNED), 2)]
    operating = (
        unit for farm in count(2) for unit in _farm(rng, farm, _TYPES[farm % len(_TYPES)], _OPERATING)
    )
    units: list[Record] = []
    for number, unit in enumerate([*islice(operating, turbines), *others], 1):
        gap = {"Nabenhoehe": None} if number % 40 == 7 else {}
        units.append(
            {
                "EinheitMastrNummer": f"SYNTHETIC{number:06}",
                **unit,
                **gap,
                "EegMaStRNummer": f"SYNTHETIC-EEG{number:06}",
            }
        )

    catalogue = [{"Id": code, "Wert": name, "KatalogKategorieId": 74} for code, name in _MAKERS.items()]
    solar = [{"EinheitMastrNummer": f"SYNTHETIC{rng.bytes(16).hex()}"} for _ in range(_SOLAR_UNITS)]
    with replacing(zip_path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for part, start in enumerate(range(0, len(units), _UNITS_PER_MEMBER), 1):
            batch = units[start : start + _UNITS_PER_MEMBER]
            _add(archive, f"EinheitenWind_{part}.xml", xml_member("EinheitenWind", "EinheitWind", batch))
        # The uncompressed solar units stand for the gigabytes of a real export that a download has to skip.
        solar_xml = xml_member("EinheitenSolar", "EinheitSolar", solar)
        _add(archive, "EinheitenSolar_1.xml", solar_xml, zipfile.ZIP_STORED)
        _add(archive, "Katalogwerte.xml", xml_member("Katalogwerte", "Katalogwert", catalogue))


def xml_member(root: str, tag: str, records: Sequence[Record]) -> bytes:
    """Serialise `records` as a MaStR XML file, with one `tag` element for each under the element `root`.

    Like MaStR's own, it is one line of UTF-16 with a byte-order mark. Fields that are None are left out.
    """
    fields = (
        "".join(f"<{key}>{escape(str(value))}</{key}>" for key, value in record.items() if value is not None)
        for record in records
    )
    body = "".join(f"<{tag}>{text}</{tag}>" for text in fields)
    return f'\ufeff<?xml version="1.0" encoding="utf-16"?><{root}>{body}</{root}>'.encode("utf-16-le")


def _add(archive: zipfile.ZipFile, name: str, content: bytes, method: int = zipfile.ZIP_DEFLATED) -> None:
    # A fixed date makes the zip's bytes reproducible.
    entry = zipfile.ZipInfo(name, (2024, 1, 1, 0, 0, 0))
    entry.compress_type = method
    with archive.open(entry, "w", force_zip64=True) as member:
        member.write(content)


def _farm(rng: np.random.Generator, farm: int, kind: _Type, status: int) -> Iterator[Record]:
    """Yield the MaStR records of the 6 to 16 turbines of the synthetic wind farm number `farm`.

    All are of the model `kind`, and have MaStR's operating status code `status`. They stand in rows across
    the westerly wind, with 5.5 rotor diameters between rows and 4 within a row.
    """
    plot, index = divmod(farm, len(_DISTRICTS))
    district, number, latitude, longitude = _DISTRICTS[index]
    # A sunflower spiral keeps a district's farms apart and near its middle.
    angle, radius_m = 2.4 * plot + index, _PLOT_M * math.sqrt(plot)
    metres_per_degree_east = _METRES_PER_DEGREE * math.cos(math.radians(latitude))
    first_day = date(int(rng.integers(kind.years[0], kind.years[1] + 1)), int(rng.integers(1, 11)), 1)
    for position in range(int(rng.integers(6, 17))):
        row, column = np.array(divmod(position, 4)) - 1.5 + rng.uniform(-0.1, 0.1, 2)
        east_m = radius_m * math.cos(angle) + 5.5 * kind.rotor_m * row
        north_m = radius_m * math.sin(angle) + 4 * kind.rotor_m * column
        day = first_day + timedelta(days=4 * position)
        # The order of the fields is that of MaStR's schema.
        yield {
            "DatumLetzteAktualisierung": "2024-01-01T00:00:00",
            "LokationMaStRNummer": f"SYNTHETIC-SEL{farm + 1:04}",
            "NetzbetreiberpruefungStatus": 2954,
            "Land": 84,
            "Bundesland": 1400,
            "Landkreis": district,
            "Gemeinde": f"Synthetic place {farm + 1}",
            "Gemeindeschluessel": f"{number}{plot:03}",
            "Laengengrad": f"{longitude + east_m / metres_per_degree_east:.6f}",
            "Breitengrad": f"{latitude + north_m / _METRES_PER_DEGREE:.6f}",
            "Inbetriebnahmedatum": None if status == _PLANNED else day,
            "DatumEndgueltigeStilllegung": date(2012, 6, 30) if status == _SHUT_DOWN else None,
            "EinheitBetriebsstatus": status,
            "NameStromerzeugungseinheit": "Synthetic turbine",
            "Weic_nv": 0,
            "Kraftwerksnummer_nv": 0,
            "Energietraeger": 2497,
            "Bruttoleistung": kind.rated_kw,
            "Nettonennleistung": kind.rated_kw,
            "NameWindpark": f"Synthetic farm {farm + 1}",
            "WindAnLandOderAufSee": 888,
            "Hersteller": kind.maker,
            "Typenbezeichnung": kind.model,
            "Nabenhoehe": kind.hub_m,
            "Rotordurchmesser": kind.rotor_m,
        }
