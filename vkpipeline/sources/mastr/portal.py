"""Read the wind units from a table that MaStR's web portal or the open-mastr package exported."""

from dataclasses import replace
from functools import partial

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import Source
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.files.tabular.sheets import open_sheet
from vkpipeline.sources.mastr.bulk import FIELDS
from vkpipeline.sources.mastr.units import UNIT_SCHEMA, tally

_text = partial(Column, kind="text", required=False, nullable=True)
_number = partial(Column, kind="number", required=False, nullable=True, decimal=",")
_date = partial(Column, kind="date", required=False, nullable=True, slash_dates="month_first")

_COLUMNS = {
    "turbine_id": _text("MaStR-Nr. der Einheit", required=True),
    "latitude": _text("Koordinate: Breitengrad (WGS84)", required=True),
    "longitude": _text("Koordinate: Längengrad (WGS84)", required=True),
    "rated_kw": _number(
        "Nettonennleistung der Einheit", required=True, aliases=["Bruttoleistung der Einheit"]
    ),
    "commissioned": _date("Inbetriebnahmedatum der Einheit", required=True),
    "moved": _date("Inbetriebnahmedatum der Einheit am aktuellen Standort"),
    "decommissioned": _date("Datum der endgültigen Stilllegung"),
    "paused_from": _date("Datum des Beginns der vorübergehenden Stilllegung"),
    "paused_until": _date("Datum der Wiederaufnahme des Betriebs"),
    "withdrawn": _text("Systemstatus"),
    "status": _text("Betriebs-Status"),
    "energy": _text("Energieträger"),
    "state": _text("Bundesland"),
    "district": _text("Landkreis"),
    "place": _text("Gemeinde", aliases=["Ort"]),
    "municipality_key": _text("Gemeindeschlüssel"),
    "farm": _text("Name des Windparks"),
    "eeg_id": _text("MaStR-Nr. der EEG-Anlage"),
    "grid_connection": _text("MaStR-Nr. der Lokation"),
    "grid_operator": _text("Name des Anschluss-Netzbetreibers"),
    "site": _text("Wind an Land oder auf See", aliases=["Lage der Einheit"]),
    "manufacturer": _text("Hersteller der Windenergieanlage"),
    "model": _text("Typenbezeichnung"),
}
# An unreadable cell in one of these columns does not get the turbine rejected. They are read last, because a
# row reports only its first problem.
_DISPENSABLE = {
    "gross_kw": _number("Bruttoleistung der Einheit"),
    "hub_height_m": _number("Nabenhöhe der Windenergieanlage", maximum=1000),
    "rotor_diameter_m": _number("Rotordurchmesser der Windenergieanlage", maximum=1000),
    "planned_for": _date("Datum der geplanten Inbetriebnahme"),
    "updated": _date("Letzte Aktualisierung"),
}
# open-mastr keeps the field names of the bulk export.
_FIELDS = FIELDS | {
    "commissioned": ["Inbetriebnahmedatum"],
    "moved": ["InbetriebnahmedatumAmAktuellenStandort"],
    "energy": ["Energietraeger"],
    "site": FIELDS["offshore"],
    "gross_kw": ["Bruttoleistung"],
}
# The bounding box of Germany with its seas. Neither range spans a factor of ten, so the digits of a
# coordinate determine where its decimal point belongs.
_BOX_DEG = {"latitude": (47, 56), "longitude": (3, 16)}
_STATUSES = {
    "in betrieb": "operating",
    "in planung": "planned",
    "vorübergehend stillgelegt": "paused",
    "endgültig stillgelegt": "shut down",
    "dauerhaft stillgelegt": "shut down",
}


def _columns() -> dict[str, Column]:
    """Return how to read each column of a table from MaStR's web portal, keyed by names such as `rated_kw`.

    The titles that the open-mastr package writes are accepted too.
    """
    return {
        name: replace(column, aliases=[*column.aliases, *_FIELDS.get(name, ())])
        for name, column in (_COLUMNS | _DISPENSABLE).items()
    }


def is_portal_export(path: Source) -> bool:
    """Return whether the table at `path` has MaStR's unit id column. Also True if it cannot be opened."""
    try:
        columns = [_columns()["turbine_id"]]
        return bool(open_sheet(path, columns).find(columns))
    except InputError:
        # The file may be a damaged export. `read_portal` will then report what is wrong with it.
        return True


def read_portal(path: Source) -> pl.DataFrame:
    """Read a table exported from the web portal of the MaStR registry into one row per wind turbine.

    Units that are not wind power are left out. An unreadable cell becomes null, and is noted in the column
    `problem` unless the unit can do without it.
    """
    columns = _columns()
    rows = read_table(path, list(columns.values()), lenient=True, quiet=True)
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
    return (
        _with_degrees(path, wind)
        .with_columns(
            rated_kw=pl.coalesce("rated_kw", "gross_kw"),
            commissioned=pl.coalesce("moved", "commissioned"),
            status=pl.col("status").str.to_lowercase().replace(_STATUSES),
            offshore=pl.col("site").str.contains("(?i)auf see")
            | pl.col("state").str.contains("Wirtschaftszone"),
            withdrawn=pl.col("withdrawn").str.contains("(?i)^(deaktiviert|gelöscht)").fill_null(False),
            problem=pl.when(~harmless).then(pl.format("line {}, {}", "line", "problem")),
        )
        .select(UNIT_SCHEMA.names())
    )


def _with_degrees(path: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Parse `latitude` and `longitude` from text to degrees, repairing those that lost their decimal mark.

    A spreadsheet in another locale turns 52,501123 into 52,501,123 or 52501123. Repairs are logged as a
    warning, and an unreadable coordinate is noted in `problem`.
    """
    spoilt = pl.repeat(False, rows.height, eager=True)
    for name, (least, most) in _BOX_DEG.items():
        text = pl.col(name)
        written = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        digits = "0." + text.str.replace_all(r"\D", "")
        guesses = [(digits.cast(pl.Float64, strict=False) * scale).round(9) for scale in (10, 100)]
        looks_like_integer = text.str.contains(r"^([1-9]\d{0,2}([., ]\d{3})+|[1-9]\d{3,})$")
        lost_point = looks_like_integer & (written.fill_null(999) > 90)
        mended = pl.coalesce(pl.when(lost_point & one.is_between(least, most)).then(one) for one in guesses)
        value = pl.coalesce(mended, pl.when(written.is_finite()).then(written))
        spoilt |= rows.select(mended.is_not_null()).to_series()
        complaint = pl.format(f"{name} '{{}}' is not a number.", text.str.head(60))
        problem = pl.coalesce(pl.when(value.is_null()).then(complaint), "problem")
        rows = rows.with_columns(value.alias(name), problem=problem)
    if spoilt.any():
        first = rows.filter(spoilt).row(0, named=True)
        log.warning(
            "%s, line %s: a spreadsheet has spoilt the coordinates. They are read as %s, %s, which lies in "
            "Germany. Rows repaired in this way: %s.",
            *(path, first["line"], first["latitude"], first["longitude"], f"{spoilt.sum():,}"),
        )
    return rows
