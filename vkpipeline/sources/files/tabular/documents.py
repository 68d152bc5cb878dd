"""Converting other text formats to tables: GeoJSON, Open-Meteo JSON, WAsP, atlite and Meteostat dumps."""

import csv
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import UserTable
from vkpipeline.models.power.curves import STANDARD_DENSITY_KG_M3
from vkpipeline.sources.files.tabular.content import check_shape

# A table's cells, and the metadata text that a CSV file would have above its header.
Document = tuple[pl.DataFrame, str]

_SPEEDS_IN_A_ROW = r"(?i)\A[^\n;,\t]*m/s[^\n;,\t]*([;,\t])(?:\d\d?(?:[.,]\d+)?\1){2,}[12]\d\b"
_METEOSTAT_TITLES = "date,hour,temp,dwpt,rhum,prcp,snow,wdir,wspd,wpgt,pres,tsun,coco"


def as_document(table: UserTable, text: str) -> Document | None:
    """Parse `text` into a table if it is in a known format other than ordinary CSV; otherwise return None.

    The formats are GeoJSON, weather services' JSON, WAsP and atlite power curves, a power curve laid out in
    rows, and Meteostat's hourly dump without a header. The result is a frame of strings, and text to treat as
    the lines above its header. `table` names the file in messages.
    """
    head = text[:20_000].lstrip()
    for kind, sign, read in (
        ("JSON", r'\A(\[\s*)?\{\s*"', _json),
        ("a WAsP curve", r"\A<(?s:.*)WindTurbineGenerator|\A<WindTurbineGenerator", _wasp),
        ("an atlite curve", r"^POW *[:=]", _atlite),
        ("a curve in rows", _SPEEDS_IN_A_ROW, _transposed_curve),
        ("Meteostat's hours", r"\A\d{4}-\d\d-\d\d,\d\d?(,[-\d.]*){11}$", _meteostat),
    ):
        if re.search(sign, head, re.MULTILINE):
            try:
                return read(table, text)
            except (
                ValueError,
                LookupError,
                TypeError,
                AttributeError,
                SyntaxError,
                RecursionError,
                csv.Error,
            ) as error:
                reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
                raise InputError(f"{table} cannot be read as {kind} ({reason}). Export it again.") from None
    return None


def _frame(columns: Mapping[str, Sequence[Any]]) -> pl.DataFrame:
    """Build a frame of strings from cells by title. Raises ValueError if the columns differ in length."""
    if len({len(cells) for cells in columns.values()}) > 1:
        raise ValueError(f"{' and '.join(columns)} are not all of one length")
    text = {
        title: [None if cell is None else str(cell) for cell in cells] for title, cells in columns.items()
    }
    return pl.DataFrame(text, dict.fromkeys(text, pl.String))


def _json(table: UserTable, text: str) -> Document:
    """Parse JSON into a table: Open-Meteo's, Bright Sky's, wetterdienst's, a list of records, or GeoJSON.

    Returns a frame of strings, and a text with the UTC offset (Open-Meteo) or the coordinate system
    (GeoJSON). `table` names the file in errors.
    """
    content = json.loads(text)
    places = content if isinstance(content, list) else [content]
    if "hourly" in places[0]:
        return _open_meteo(table, places)
    if isinstance(content, list):
        return _records(table, content), ""
    if records := content.get("weather") or content.get("values"):
        return _records(table, records), ""
    if "elements" in content:
        # The answer of OpenStreetMap's Overpass service. Nodes without tags only outline other elements.
        nodes = [one for one in content["elements"] if "tags" in one]
        tagged = [{"id": one["id"], **one["tags"], **one.get("center", one)} for one in nodes]
        return _records(table, [{**one, "tags": None} for one in tagged]), ""
    rows = []
    for number, feature in enumerate(
        [content] if content.get("type") == "Feature" else content["features"], 1
    ):
        geometry = feature.get("geometry") or {"type": "Point", "coordinates": [None, None]}
        points = [geometry["coordinates"]] if geometry["type"] == "Point" else geometry["coordinates"]
        if geometry["type"] not in ("Point", "MultiPoint") or len(points) != 1:
            raise InputError(f"{table}: feature {number} is a {geometry['type']}. Give one point for each.")
        row = {"id": feature["id"]} if "id" in feature else {}
        for title, cell in (feature.get("properties") or {}).items():
            if title.lower() not in ("latitude", "longitude"):
                row[title] = cell
        rows.append(row | {"longitude": points[0][0], "latitude": points[0][1]})
    return _records(table, rows), str(content.get("crs", ""))


def _records(table: UserTable, rows: Sequence[Mapping[str, Any]]) -> pl.DataFrame:
    """Build a frame of strings from `rows` of cells by title. `table` names the file in errors."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    check_shape(table.path, len(rows), len(titles))
    return _frame({title: [row.get(title) for row in rows] for title in titles})


def _open_meteo(table: UserTable, places: Sequence[Mapping[str, Any]]) -> Document:
    """Turn Open-Meteo's answers for `places` into a row per place and hour. Several get their positions."""
    frames: list[pl.DataFrame] = []
    offsets = {place["utc_offset_seconds"] for place in places}
    if len(offsets) > 1:
        raise InputError(f"{table} has places in different time zones. Download it with timezone=GMT.")
    for place in places:
        units, hours = place.get("hourly_units", {}) | {"time": ""}, place["hourly"]
        columns = {f"{name} {units.get(name, '')}".strip(): cells for name, cells in hours.items()}
        if len(places) > 1:
            columns |= {name: [place[name]] * len(hours["time"]) for name in ("latitude", "longitude")}
        if list(columns) != (frames[0].columns if frames else list(columns)):
            raise ValueError("its places have different columns")
        frames.append(_frame(columns))
    rows = pl.concat(frames)
    check_shape(table.path, *rows.shape)
    return rows, f"utc_offset_seconds\n{offsets.pop()}"


def _wasp(table: UserTable, text: str) -> Document:
    """Parse the `text` of a WAsP .wtg file into a power curve: a frame of strings with a row per wind speed.

    Of the file's curves, the one nearest to standard air density is used, with its speeds scaled to that
    density. The second result, the text above a table's header, is "". `table` names the file in the log.
    """
    from lxml import etree

    parser = etree.XMLParser(encoding="utf-8", resolve_entities=False, no_network=True)
    root = etree.fromstring(text.strip().encode(), parser)
    modes = root.findall(".//{*}PerformanceTable")
    if not modes:
        raise KeyError("PerformanceTable")
    densities = [float(mode.get("AirDensity", STANDARD_DENSITY_KG_M3)) for mode in modes]
    density = min(densities, key=lambda value: abs(value - STANDARD_DENSITY_KG_M3))
    mode = modes[densities.index(density)]
    if len(modes) > 1 or density != STANDARD_DENSITY_KG_M3:
        log.info("%s: the first table for %g kg/m³ is used, scaled to standard density.", table, density)
    # Scale the speeds to standard air density, as IEC 61400-12-1 does for turbines with pitch control.
    stretch = (density / STANDARD_DENSITY_KG_M3) ** (1 / 3)
    points = sorted(
        (float(point.attrib["WindSpeed"]) * stretch, float(point.attrib["PowerOutput"]))
        for point in mode.iterfind(".//{*}DataPoint")
    )
    strategy = mode.find("{*}StartStopStrategy")
    if strategy is not None and (cut_out_ms := float(strategy.get("HighSpeedCutOut", 0))):
        last_w = next((power for speed, power in points if speed >= cut_out_ms), points[-1][1])
        points = [point for point in points if point[0] < cut_out_ms]
        points += [(cut_out_ms, last_w), (cut_out_ms + 0.1, 0)]
    details = {
        "model": "Description",
        "manufacturer": "ManufacturerName",
        "rotor_diameter_m": "RotorDiameter",
    }
    return _curve(points, "W", {name: root.get(theirs) for name, theirs in details.items()})


def _atlite(table: UserTable, text: str) -> Document:
    """Parse the `text` of an atlite turbine file into a power curve: a frame of strings with a row per speed.

    The file's lists V and POW hold speeds in m/s and power in MW. The second result, the text above a table's
    header, is "". `table` is not used.
    """
    text = re.sub(r"(?m)(^|\s)#.*", "", text)
    entries = dict(re.findall(r"(?ms)^(\w+) *[:=](.*?)(?=^\w+ *[:=]|\Z)", text))
    speeds, powers = (
        [float(number) for number in re.findall(r"-?[\d.]+(?:[eE][-+]?\d+)?", entries[key])]
        for key in ("V", "POW")
    )
    if len(speeds) != len(powers):
        raise ValueError(f"V has {len(speeds)} values and POW {len(powers)}")
    # A jump at cut-in or cut-out is written as one speed twice.
    for at in range(1, len(speeds)):
        if speeds[at] == speeds[at - 1] and powers[at] != powers[at - 1]:
            if powers[at]:
                speeds[at - 1] -= 0.1
            else:
                speeds[at] += 0.1
    details = {"model": "name", "manufacturer": "manufacturer"}
    named = {ours: entries.get(theirs, "").strip().strip("\"'") for ours, theirs in details.items()}
    return _curve(list(zip(speeds, powers, strict=True)), "MW", named)


def _transposed_curve(table: UserTable, text: str) -> Document:
    """Parse a power curve that has its speeds in one row and its power in another, as data sheets do.

    Returns a frame of strings in which each row of `text` is a column, named by the row's first cell, and ""
    as the text above its header. `table` names the file in errors.
    """
    separator = next(mark for mark in ";\t," if mark in text.strip().partition("\n")[0])
    rows = [row for row in csv.reader(text.strip().splitlines(), delimiter=separator) if any(row)]
    check_shape(table.path, len(rows[0]), len(rows))
    return _frame({row[0].strip(): row[1:] for row in rows}), ""


def _curve(points: Sequence[tuple[float, float]], unit: str, details: Mapping[str, str | None]) -> Document:
    """Build a power curve's table from (speed in m/s, power in `unit`) pairs.

    Each non-empty entry of `details`, such as the model, becomes a constant column. Returns the frame, and ""
    as the text above its header.
    """
    columns = {"speed_ms": [point[0] for point in points], f"power ({unit})": [point[1] for point in points]}
    return _frame(columns | {name: [value] * len(points) for name, value in details.items() if value}), ""


def _meteostat(table: UserTable, text: str) -> Document:
    """Parse the `text` of Meteostat's hourly weather CSV, which has no header, into a frame of strings.

    The columns get Meteostat's own names, such as date, hour, wdir and wspd. The second result, the text
    above a table's header, is "". `table` names the file in errors.
    """
    check_shape(table.path, text.count("\n"), 0)
    try:
        return pl.read_csv(f"{_METEOSTAT_TITLES}\n{text.strip()}".encode(), infer_schema=False), ""
    except pl.exceptions.PolarsError as error:
        raise ValueError(str(error)) from None
