"""Reading the positions in a list of sites: in degrees, or in UTM metres as German states publish them."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.sources.files.tabular import Column
from vkpipeline.sources.files.tabular.checks import refuse_rows
from vkpipeline.sources.files.tabular.sheets import Sheet
from vkpipeline.sources.files.tabular.statements import utm_zone_in
from vkpipeline.sources.state_areas import far_outside, stated_state

_ADVICE = (
    "Give decimal degrees (WGS 84). Check that latitude and longitude are not swapped, "
    "and that no spreadsheet took their decimal mark for a thousands mark."
)
DEGREES = (
    Column("latitude", aliases=("lat",), minimum=-90, maximum=90, advice=_ADVICE),
    Column("longitude", aliases=("lon", "lng", "long"), minimum=-180, maximum=180, advice=_ADVICE),
)
_IN_METRES = "Give UTM metres, or latitude and longitude in decimal degrees (WGS 84)."
METRES = (
    Column("northing_m", minimum=1e6, maximum=9.4e6, advice=_IN_METRES),
    Column("easting_m", minimum=1e5, maximum=61e6, advice=_IN_METRES),
)
_ZONE = Column("utm_zone", "text", required=False)
_GERMAN_ZONES = (32, 33)


def position_columns(sheet: Sheet) -> list[Column]:
    """Return the columns to read for positions: latitude and longitude, or northing, easting and UTM zone.

    The first value decides between degrees and metres, as titles often mislead.
    """
    found = sheet.find([*DEGREES, *METRES])
    north = found.get("latitude") or found.get("northing_m")
    first = next(iter(sheet.sample(north)), "") if north else ""
    if "latitude" in found:
        if not re.fullmatch(r"[1-9][., ]?\d{3}[., ]?\d{3}([.,]\d+)?", first) or re.match(
            r"\d[.,]\d{4}", first
        ):
            return list(DEGREES)
        titles = [[found[column.name].name] if column.name in found else [] for column in DEGREES]
        return [*(replace(ours, aliases=theirs) for ours, theirs in zip(METRES, titles, strict=True)), _ZONE]
    if "northing_m" not in found or "easting_m" not in found:
        return list(DEGREES)
    # GIS programs also call degrees X and Y. Only German latitudes (47 to 55) are taken for degrees, as other
    # small values could be metres from a local origin.
    if re.fullmatch(r"(4[7-9]|5[0-5])[.,]\d+", first):
        return [
            replace(ours, aliases=[found[theirs.name].name])
            for ours, theirs in zip(DEGREES, METRES, strict=True)
        ]
    return [*METRES, _ZONE]


def in_degrees(sheet: Sheet, rows: pl.DataFrame, columns: list[Column]) -> pl.DataFrame:
    """Add `latitude` and `longitude` to rows that have UTM metres. Rows in degrees are returned unchanged.

    `columns` are those from `position_columns`. The UTM zone comes from the easting's prefix, a zone column,
    the titles, the text above the header or the rows' states, in that order.
    """
    if "easting_m" not in rows.columns:
        return rows
    table, easting = sheet.table, pl.col("easting_m")
    stated = [title.utm_zone for title in sheet.find(columns).values()] + [utm_zone_in(sheet.above)]
    rows = rows.with_columns(
        utm_zone=pl.coalesce(
            pl.when(easting > 1e7).then(easting // 1e6).cast(pl.Int64),
            pl.col("utm_zone").str.extract(r"(\d\d)[A-Za-z]?$").cast(pl.Int64),
            pl.lit(next(filter(None, stated), None), pl.Int64),
        )
    )
    # Brandenburg shortens the prefix 33 to 3, which is also that of a Gauss-Krüger strip.
    is_short = (easting // 1e6 == 3) & pl.col("utm_zone").eq_missing(33)
    refuse_rows(
        table,
        rows,
        (easting.is_between(1e6, 1e7) & ~is_short) | ~pl.col("utm_zone").is_between(1, 60),
        "{easting_m:.0f} east and {northing_m:.0f} north are neither degrees nor UTM metres; they may be "
        "Gauss-Krüger, or altered by a spreadsheet. Give decimal degrees (WGS 84).",
    )
    if rows["utm_zone"].has_nulls():
        rows = rows.with_columns(pl.col("utm_zone").fill_null(_zone_by_state(sheet, rows, columns)))
    zones = ", ".join(map(str, rows["utm_zone"].unique().sort()))
    log.info("%s: positions are converted from UTM zone %s.", table, zones)
    return _converted(rows)


def _converted(rows: pl.DataFrame) -> pl.DataFrame:
    """Add `latitude` and `longitude`, converted from `easting_m`, `northing_m` and `utm_zone`."""
    import utm

    latitude, longitude = np.empty((2, rows.height))
    east_m, north_m, zones = (rows[name].to_numpy() for name in ("easting_m", "northing_m", "utm_zone"))
    for zone in np.unique(zones):
        at = zones == zone
        latitude[at], longitude[at] = utm.to_latlon(
            east_m[at] % 1e6, north_m[at], int(zone), northern=True, strict=False
        )
    return rows.with_columns(latitude=latitude.round(6), longitude=longitude.round(6))


def _zone_by_state(sheet: Sheet, rows: pl.DataFrame, columns: list[Column]) -> int:
    """Infer the UTM zone, 32 or 33, of a table's positions from the German states that its rows name.

    A zone fits if it puts over 90 % of `rows` in or near their `state`. Raises InputError unless exactly one
    fits. `sheet`, the opened table, and `columns`, its position columns, serve only for that message.
    """
    if "state" in rows.columns:
        inside = (~far_outside(stated_state())).mean() > 0.9
        fitting = [
            zone
            for zone in _GERMAN_ZONES
            if _converted(rows.with_columns(utm_zone=zone)).select(inside).item()
        ]
        if len(fitting) == 1:
            return fitting[0]
    title = sheet.find(columns)["easting_m"].written
    raise InputError(
        f"{sheet.table} has UTM metres and not decimal degrees, but does not state their zone. Name it with "
        f"--columns 'easting_utm32={title}'; lists of Berlin, Brandenburg, Saxony and Mecklenburg-Vorpommern "
        "need easting_utm33."
    )
