"""Choose the grid points for which a home requests data from Open-Meteo."""

import polars as pl

from vkpipeline.pipeline.ingest.fleet import all_positions
from vkpipeline.sources.open_meteo import places_for
from vkpipeline.warehouse.files.build import Warehouse


def open_meteo_places(warehouse: Warehouse) -> pl.DataFrame:
    """Return the grid points to request from Open-Meteo.

    They are a grid around the home's own turbines, plus a coarser one if its grid zone has a larger fleet.
    """
    fleets = warehouse.query("SELECT latitude, longitude FROM turbines"), all_positions(warehouse)
    return pl.concat(map(places_for, fleets)).unique().sort(pl.all())
