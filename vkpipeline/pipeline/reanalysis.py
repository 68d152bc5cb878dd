"""Bring a home's reanalysis up to date, from the user's files or from the CDS."""

from datetime import datetime
from functools import partial
from pathlib import Path

from vkpipeline.errors import InputError
from vkpipeline.home import Home
from vkpipeline.pipeline.reanalysis_store import load_files
from vkpipeline.pipeline.step import Plan, Task
from vkpipeline.sources.reanalysis.formats import files_in
from vkpipeline.times import Window
from vkpipeline.warehouse.build import query
from vkpipeline.warehouse.tables.reanalysis import REANALYSIS, REANALYSIS_WIND
from vkpipeline.warehouse.write import Written


def refresh_reanalysis(home: Home, since: datetime | None = None) -> Written:
    """Load all of the user's files."""
    sources = home.settings.sources
    if not sources.era5:
        return Written()
    turbines = query(home, "SELECT turbine_id, latitude, longitude FROM turbines")
    if turbines.is_empty():
        raise InputError("The turbines are not loaded yet. Materialize `turbines` first.")
    path = home.path(sources.era5)
    files = {str(Path(sources.era5) / file.relative_to(path)): file for file in files_in(path)}
    return load_files(home, files, str(path), turbines)


def reanalysis_wind(home: Home, _: Window) -> Plan:
    def plan(window: Window) -> Task:
        sql = f"FROM reanalysis WHERE {REANALYSIS.rows_in(window)} ORDER BY hour, node_id"
        return partial(dict, {REANALYSIS_WIND: query(home, sql)})

    return plan
