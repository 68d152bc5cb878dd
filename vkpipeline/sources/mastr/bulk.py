"""Read the wind units from MaStR's bulk XML export, zipped or unpacked."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.states import STATES
from vkpipeline.sources.mastr.units import UNIT_SCHEMA
from vkpipeline.sources.mastr.xml_records import MAX_FILE_BYTES, read_records

WIND_MEMBER = re.compile(r"(^|[/\\])EinheitenWind(_\d+)?\.xml$", re.IGNORECASE)
CATALOGUE_MEMBER = re.compile(r"(^|[/\\])Katalogwerte\.xml$", re.IGNORECASE)

# Each of our columns, with the XML fields that can fill it. The first field that has a value wins.
FIELDS = {
    "turbine_id": ["EinheitMastrNummer"],
    "latitude": ["Breitengrad"],
    "longitude": ["Laengengrad"],
    "rated_kw": ["Nettonennleistung", "Bruttoleistung"],
    "hub_height_m": ["Nabenhoehe"],
    "rotor_diameter_m": ["Rotordurchmesser"],
    "manufacturer": ["Hersteller"],
    "model": ["Typenbezeichnung"],
    "district": ["Landkreis"],
    "state": ["Bundesland"],
    "place": ["Gemeinde"],
    "commissioned": ["InbetriebnahmedatumAmAktuellenStandort", "Inbetriebnahmedatum"],
    "decommissioned": ["DatumEndgueltigeStilllegung"],
    "paused_from": ["DatumBeginnVoruebergehendeStilllegung"],
    "paused_until": ["DatumWiederaufnahmeBetrieb"],
    "status": ["EinheitBetriebsstatus"],
    "offshore": ["WindAnLandOderAufSee", "Lage"],
    "withdrawn": ["EinheitSystemstatus"],
    "municipality_key": ["Gemeindeschluessel"],
    "farm": ["NameWindpark"],
    "eeg_id": ["EegMaStRNummer", "EegMastrNummer"],
    "grid_connection": ["LokationMaStRNummer", "LokationMastrNummer"],
    "planned_for": ["GeplantesInbetriebnahmedatum"],
    "updated": ["DatumLetzteAktualisierung"],
}
_SPELLINGS = [field for spellings in FIELDS.values() for field in spellings]
STATE_CODES = {
    "1400": "brandenburg",
    "1401": "berlin",
    "1402": "baden-wuerttemberg",
    "1403": "bayern",
    "1404": "bremen",
    "1405": "hessen",
    "1406": "hamburg",
    "1407": "mecklenburg-vorpommern",
    "1408": "niedersachsen",
    "1409": "nordrhein-westfalen",
    "1410": "rheinland-pfalz",
    "1411": "schleswig-holstein",
    "1412": "saarland",
    "1413": "sachsen",
    "1414": "sachsen-anhalt",
    "1415": "thueringen",
}
STATUS_CODES = {"31": "planned", "35": "operating", "37": "paused", "38": "shut down"}
# MaStR's codes for the location "at sea", and for the exclusive economic zone given in place of a state.
_OFFSHORE, _OFFSHORE_ZONE = "889", "1416"
# An export is refused if one of these columns is empty for every unit.
_ESSENTIAL = ("turbine_id", "latitude", "longitude", "rated_kw", "commissioned", "status")
# An unreadable value in one of these columns becomes null, and does not get the unit rejected.
_DISPENSABLE = ("hub_height_m", "rotor_diameter_m", "planned_for", "updated")

# What the zipfile module raises for damaged, encrypted or oddly packed archives.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


def wanted_members(archive: zipfile.ZipFile, source: str) -> list[zipfile.ZipInfo]:
    """Return the zip's wind unit files and its catalogue of codes, in the order in which they are stored.

    Raises `InputError` if there is no wind file, or the files are too large or use an unsupported
    compression.
    """
    members = [
        member
        for member in sorted(archive.infolist(), key=lambda member: member.header_offset)
        if WIND_MEMBER.search(member.filename) or CATALOGUE_MEMBER.search(member.filename)
    ]
    if not any(WIND_MEMBER.search(member.filename) for member in members):
        names = ", ".join(archive.namelist()[:5]) or "nothing"
        raise InputError(f"{source} has no EinheitenWind.xml; it holds {names}. Give MaStR's bulk export.")
    if sum(member.file_size for member in members) > MAX_FILE_BYTES:
        raise InputError(
            f"{source}: its wind units unpack to over {MAX_FILE_BYTES >> 30} GiB. Check the file."
        )
    # Other compression methods cannot be unpacked with bounded memory.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError(f"{source} is not packed with Deflate. Unpack it and give the folder.")
    return members


def read_zip(path: Path) -> pl.DataFrame:
    """Read the zip of a bulk export of MaStR, Germany's plant registry, into one row per wind turbine.

    The rows are typed but not yet validated, and have each unit's id, position, rated power, size, model,
    dates and status.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            names = [member.filename for member in wanted_members(archive, str(path))]
            return read_members(names, archive.open, str(path))
    except ZIP_ERRORS as error:
        raise InputError(f"{path} is not a readable zip ({error}). Download it again.") from None


def read_xml_files(paths: Sequence[Path]) -> pl.DataFrame:
    """Read one folder's unpacked EinheitenWind XML files from the MaStR registry into one row per turbine.

    Manufacturers' names come from the catalogue Katalogwerte.xml, if it is in the same folder.
    """
    folder = paths[0].parent
    catalogues = [path.name for path in folder.iterdir() if CATALOGUE_MEMBER.search(path.name)]
    names = [path.name for path in paths] + catalogues
    source = paths[0] if len(paths) == 1 else folder
    return read_members(names, lambda name: (folder / name).open("rb"), str(source))


def read_members(names: Sequence[str], open_member: Callable[[str], IO[bytes]], source: str) -> pl.DataFrame:
    """Parse the XML files `names` of a MaStR registry export into one typed row per wind turbine.

    The files are those of the wind units, and the catalogue that translates their codes to words.
    `open_member` opens a file by name. Each file is read once, front to back. `source` names the export in
    messages.
    """
    catalogue: dict[str, str] = {}
    parts = [pl.DataFrame(schema=dict.fromkeys(_SPELLINGS, pl.String))]
    for name in names:
        label = source if source.endswith(name) else f"{name} in {source}"
        with open_member(name) as stream:
            if CATALOGUE_MEMBER.search(name):
                for entry in read_records(stream, label, "Katalogwert", ("Id", "Wert")):
                    catalogue[entry.get("Id") or ""] = entry.get("Wert") or ""
            else:
                records = read_records(stream, label, "EinheitWind", _SPELLINGS)
                parts.append(pl.DataFrame(records, schema=parts[0].schema))
    text = _checked_fields(pl.concat(parts), source)
    if not catalogue:
        log.warning("%s has no Katalogwerte.xml, so the turbines' makers are unknown.", source)
    return _decode(text, catalogue)


def read_first_units(start: bytes, source: str) -> pl.DataFrame:
    """Parse `start`, the first bytes of a MaStR wind XML file, into a row per turbine that it holds in full.

    `manufacturer` stays null, because the catalogue that translates its codes is not read. `source` names the
    file in messages.
    """
    encodings = {b"\xff\xfe": "utf-16-le", b"<\0": "utf-16-le", b"\xfe\xff": "utf-16-be"}
    encoding = encodings.get(start[:2], "utf-8")
    # Cut after the last complete unit, and close the root element so that the XML is valid.
    whole, end, _ = start.rpartition("</EinheitWind>".encode(encoding))
    root = re.search(r"<([A-Za-z][\w:.-]*)", whole[:1000].decode(encoding, "ignore"))
    closed = io.BytesIO(whole + end + f"</{root[1]}>".encode(encoding)) if root else None
    records = list(read_records(closed, source, "EinheitWind", _SPELLINGS)) if closed else []
    return _decode(_checked_fields(pl.DataFrame(records, dict.fromkeys(_SPELLINGS, pl.String)), source), {})


def _checked_fields(records: pl.DataFrame, source: str) -> pl.DataFrame:
    """Rename the XML fields to our column names, leaving the values as text.

    Raises if there are no records, or if an essential field is missing from all of them.
    """
    text = records.select(pl.coalesce(spellings).alias(name) for name, spellings in FIELDS.items())
    if text.is_empty():
        raise InputError(f"{source} holds no <EinheitWind> records. Give MaStR's EinheitenWind.xml.")
    for name in _ESSENTIAL:
        if text[name].is_null().all():
            raise InputError(
                f"{source}: none of its {text.height:,} wind units has <{FIELDS[name][-1]}>. "
                "If MaStR has renamed the field, give a CSV export from its portal instead."
            )
    return text


def _decode(text: pl.DataFrame, catalogue: dict[str, str]) -> pl.DataFrame:
    """Convert MaStR's wind units from text to typed columns: parse numbers and dates, and translate codes.

    `catalogue` maps MaStR's codes to words. The added column `problem` names a unit's first unreadable field,
    ignoring those that it can do without, such as the hub height.
    """
    typed = {name: _parse(name) for name in FIELDS if UNIT_SCHEMA[name] in (pl.Float64, pl.Date)}
    problems = [
        pl.when(pl.col(name).is_not_null() & value.is_null()).then(pl.lit(FIELDS[name][-1]))
        for name, value in typed.items()
        if name not in _DISPENSABLE
    ]
    states = {code: STATES[key] for code, key in STATE_CODES.items()} | {_OFFSHORE_ZONE: "the offshore zone"}
    inactive = [code for code, word in catalogue.items() if re.match("deaktiviert|gelöscht", word.lower())]
    maker = pl.col("manufacturer")
    return text.with_columns(
        **typed,
        problem=pl.coalesce(problems),
        grid_operator=pl.lit(None, pl.String),
        state=pl.col("state").replace(states),
        status=pl.col("status").replace(STATUS_CODES),
        offshore=(pl.col("offshore") == _OFFSHORE) | (pl.col("state") == _OFFSHORE_ZONE),
        withdrawn=pl.col("withdrawn").is_in(pl.Series(inactive, dtype=pl.String).implode()),
        manufacturer=maker.replace_strict(catalogue, default=None, return_dtype=pl.String),
    ).select(UNIT_SCHEMA.names())


def _parse(name: str) -> pl.Expr:
    """Return an expression that parses the text column `name` as a date or a finite number, else null."""
    if UNIT_SCHEMA[name] == pl.Date:
        return pl.col(name).str.extract(r"^(\d{4}-\d\d-\d\d)").str.to_date("%Y-%m-%d", strict=False)
    number = pl.col(name).cast(pl.Float64, strict=False)
    return pl.when(number.is_finite()).then(number)
