"""Splitting a table of wind at several places into one table for each place."""

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import distance_km
from vkpipeline.common.progress import log
from vkpipeline.sources.files.positions import DEGREES
from vkpipeline.sources.files.tabular.reader import read_sheet
from vkpipeline.sources.files.tabular.sheets import Sheet
from vkpipeline.sources.files.wind_table import TIME

# A latitude and a longitude.
Place = tuple[float, float]
# Each place is read by itself, so more would take minutes.
MAX_PLACES = 5000


def split_places(sheet: Sheet) -> dict[Place, Sheet]:
    """Return the rows of each place in `sheet` as a table of its own. A table of one place gives none.

    A table has several places if one time occurs at different latitudes and longitudes. So a sensor that
    moves, or whose position drifts, is one place.
    """
    found = sheet.find([TIME, *DEGREES])
    if len(found) < 3:
        return {}
    places = read_sheet(sheet, DEGREES, lenient=True, quiet=True).drop_nulls(["latitude", "longitude"])
    cells = sheet.all_cells().join(places, on="line", maintain_order="left")
    time, place = pl.col(str(found["time"].position)), pl.struct("latitude", "longitude")
    counts = cells.select(places=place.n_unique(), at_once=place.n_unique().over(time).max()).row(0)
    if (counts[1] or 0) < 2 or counts[0] > cells.height / 2:
        return {}
    if counts[0] > MAX_PLACES:
        raise InputError(
            f"{sheet.table} has more than {MAX_PLACES:,} places. Keep those near the turbines, or give the "
            "reanalysis as NetCDF."
        )
    if lost := sheet.all_cells().height - cells.height:
        log.warning("%s: rows without a latitude and a longitude are left out: %s.", sheet.table, f"{lost:,}")
    parts = cells.drop("problem").partition_by("latitude", "longitude", as_dict=True, include_key=False)
    return {(key[0], key[1]): sheet.with_rows(part) for key, part in parts.items()}


def nearest_place(sheets: dict[Place, Sheet], latitude: float | None, longitude: float | None) -> Place:
    """Return the place of `sheets` that is nearest to a position. Raises InputError if none is given."""
    places, table = list(sheets), next(iter(sheets.values())).table
    if latitude is None or longitude is None:
        raise InputError(
            f"{table} has the wind at {len(places):,} places. Keep the rows of one, "
            "or choose it with --latitude and --longitude."
        )
    distances_km = distance_km(latitude, longitude, *np.array(places).T)
    place = places[int(distances_km.argmin())]
    log.info(
        "%s has %s places. The nearest is used: %g, %g, at %.0f km.",
        table,
        len(places),
        *place,
        distances_km.min(),
    )
    return place
