"""The wind units of a table exported from MaStR's portal."""

from functools import partial
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular import Column, read_header, read_table
from vkpipeline.sources.mastr.units import UNIT_SCHEMA, tally

_text = partial(Column, kind="text", required=False, nullable=True)
_number = partial(Column, kind="number", required=False, nullable=True, decimal=",")
_date = partial(Column, kind="date", required=False, nullable=True, slash_dates="month_first")

_COLUMNS = {
    "turbine_id": _text("MaStR-Nr. der Einheit", required=True),
    "latitude": _number("Koordinate: Breitengrad (WGS84)", required=True, minimum=-90, maximum=90),
    "longitude": _number("Koordinate: Längengrad (WGS84)", required=True, minimum=-180, maximum=180),
    "rated_kw": _number(
        "Nettonennleistung der Einheit", required=True, aliases=["Bruttoleistung der Einheit"]
    ),
    "commissioned": _date("Inbetriebnahmedatum der Einheit", required=True),
    "moved": _date("Inbetriebnahmedatum der Einheit am aktuellen Standort"),
    "decommissioned": _date("Datum der endgültigen Stilllegung"),
    "status": _text("Betriebs-Status"),
    "energy": _text("Energieträger"),
    "state": _text("Bundesland"),
    "district": _text("Landkreis"),
    "place": _text("Gemeinde", aliases=["Ort"]),
    "municipality_key": _text("Gemeindeschlüssel"),
    "site": _text("Wind an Land oder auf See", aliases=["Lage der Einheit"]),
    "manufacturer": _text("Hersteller der Windenergieanlage"),
    "model": _text("Typenbezeichnung"),
}
# A bad cell in these does not cost the turbine. They are read last, as a row tells only its first problem.
_DISPENSABLE = {
    "gross_kw": _number("Bruttoleistung der Einheit"),
    "hub_height_m": _number("Nabenhöhe der Windenergieanlage", maximum=1000),
    "rotor_diameter_m": _number("Rotordurchmesser der Windenergieanlage", maximum=1000),
    "updated": _date("Letzte Aktualisierung"),
}
_STATUSES = {
    "in betrieb": "operating",
    "in planung": "planned",
    "vorübergehend stillgelegt": "paused",
    "endgültig stillgelegt": "shut down",
    "dauerhaft stillgelegt": "shut down",
}


def is_portal_export(path: Path) -> bool:
    try:
        return _COLUMNS["turbine_id"].name in read_header(path)
    except InputError:
        # It may be a damaged export, and reading it tells the user so.
        return True


def read_portal(path: Path) -> pl.DataFrame:
    """Units in `UNIT_SCHEMA`. Those of other energy sources are left out."""
    columns = _COLUMNS | _DISPENSABLE
    rows = read_table(path, list(columns.values()), lenient=True)
    rows = rows.rename({column.name: name for name, column in columns.items()})
    wind = rows
    if rows["energy"].is_not_null().any():
        wind = rows.filter(pl.col("energy").str.to_lowercase().str.starts_with("wind"))
        if wind.is_empty():
            raise InputError(
                f"{path} has no wind units. It holds: {tally(rows['energy'])}. "
                "Export again with the filter Energieträger = Wind."
            )
    problem = pl.col("problem")
    harmless = pl.any_horizontal(problem.str.starts_with(column.name) for column in _DISPENSABLE.values())
    return wind.with_columns(
        rated_kw=pl.coalesce("rated_kw", "gross_kw"),
        commissioned=pl.coalesce("moved", "commissioned"),
        paused_from=pl.lit(None, pl.Date),
        paused_until=pl.lit(None, pl.Date),
        status=pl.col("status").str.to_lowercase().replace(_STATUSES),
        offshore=pl.col("site").str.contains("(?i)auf see") | pl.col("state").str.contains("Wirtschaftszone"),
        withdrawn=False,
        problem=pl.when(~harmless).then(pl.format("line {}, {}", "line", "problem")),
    ).select(UNIT_SCHEMA.names())
