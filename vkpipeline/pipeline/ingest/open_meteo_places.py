"""The places that a home asks Open-Meteo for."""

import polars as pl

from vkpipeline.pipeline.ingest.fleet import all_positions
from vkpipeline.sources.open_meteo import places_for
from vkpipeline.warehouse.files.build import Warehouse


def open_meteo_places(warehouse: Warehouse) -> pl.DataFrame:
    """A grid for the home's own turbines, and a coarser one for the larger fleet of its zone, if any."""
    fleets = warehouse.query("SELECT latitude, longitude FROM turbines"), all_positions(warehouse)
    return pl.concat(map(places_for, fleets)).unique().sort(pl.all())
