"""Bring a home's reanalysis up to date, from the user's files or from the CDS."""

from datetime import datetime
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window, utc_now
from vkpipeline.pipeline.ingest.era5_open_meteo import from_open_meteo
from vkpipeline.pipeline.ingest.fleet import all_positions
from vkpipeline.pipeline.ingest.optional import DELIVERED, age_findings, note_problem
from vkpipeline.pipeline.ingest.origins import REANALYSIS_SOURCE, follow_origin
from vkpipeline.pipeline.ingest.reanalysis_store import load_files, stored_months
from vkpipeline.pipeline.ingest.stations import HISTORY
from vkpipeline.settings.sources import OPEN_METEO
from vkpipeline.sources.ages import ERA5_LIMIT
from vkpipeline.sources.reanalysis.area import Area
from vkpipeline.sources.reanalysis.credentials import NO_KEY, find_credentials
from vkpipeline.sources.reanalysis.downloads import DELAY, Downloads, months_of, next_month
from vkpipeline.sources.reanalysis.formats import files_in
from vkpipeline.warehouse.due.hour_log import newest_hour
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.schema import Check
from vkpipeline.warehouse.tables.reanalysis import REANALYSIS
from vkpipeline.warehouse.write import Finding, Written

SHORT_WAIT_S = 20.0
CDS_ANSWERS = Check(
    "cds_answers",
    "The CDS delivers every month.",
    "",
    blocking=False,
    problem="The CDS failed. What was downloaded before is used, and the next run asks again.",
)


def refresh_reanalysis(
    warehouse: Warehouse, since: datetime | None = None, until: datetime | None = None, *, wait: bool = True
) -> Written:
    """Load all of the user's files, or else what the CDS has from the home's start on.

    `since` asks the CDS for earlier months too, and `until` spares the later ones. Its queue is waited
    out only with `wait`, and only where the estimates depend on it.
    """
    if not warehouse.settings.sources.has_reanalysis:
        return Written()
    follow_origin(warehouse, REANALYSIS_SOURCE)
    written = _refresh(warehouse, since, until, wait)
    if until is None and not written.findings and warehouse.settings.sources.era5 in (None, OPEN_METEO):
        with warehouse.locked_connection() as connection:
            newest = newest_hour(connection, REANALYSIS.name)
        written.findings += age_findings(REANALYSIS.name, "ERA5", newest, ERA5_LIMIT) if newest else []
    outages = [found.example for found in written.findings if found.check in (CDS_ANSWERS, DELIVERED)]
    note_problem(warehouse, REANALYSIS.name, outages[0] if outages else None)
    return written


def _refresh(warehouse: Warehouse, since: datetime | None, until: datetime | None, wait: bool) -> Written:
    sources = warehouse.settings.sources
    turbines = all_positions(warehouse)
    if turbines.is_empty():
        raise InputError("The turbines are not loaded yet. Materialize `turbines` first.")
    if sources.era5 == OPEN_METEO:
        return from_open_meteo(warehouse, turbines, since, until)
    if sources.era5:
        path = warehouse.home.path(sources.era5)
        files = {str(Path(sources.era5) / file.relative_to(path)): file for file in files_in(path)}
        return load_files(warehouse, files, str(path), turbines)
    drives = sources.weather == "reanalysis"
    first = warehouse.settings.start if drives else warehouse.settings.start - HISTORY
    # The last hour ends with an instant that may belong to the next month.
    window = Window(min(first, since or first), until + HOUR if until else utc_now())
    return _from_cds(warehouse, turbines, window, drives, None if wait and drives else SHORT_WAIT_S)


def _from_cds(
    warehouse: Warehouse, turbines: pl.DataFrame, window: Window, drives: bool, wait_s: float | None
) -> Written:
    area = Area.around(turbines["latitude"].to_numpy(), turbines["longitude"].to_numpy())
    stored = stored_months(warehouse)
    downloads, problem = Downloads(warehouse.home.cache / "era5", area, utc_now(), stored), None
    try:
        if downloads.due(window):
            _fetch(downloads, window, drives, wait_s)
    except VkpipelineError as error:
        problem = error
    cached = downloads.files()
    files = {str(file.relative_to(warehouse.home.root)): file for file in cached.values()}
    kept = [Window(month, next_month(month)) for month in stored - cached.keys()]
    written = load_files(warehouse, files, str(downloads.folder), turbines, kept) if files else Written()
    if problem:
        # The newest month may simply not be out yet.
        settled = months_of(Window(window.start, min(window.end, downloads.now - 2 * DELAY)))
        held = stored | cached.keys()
        if drives and not (held and held >= set(settled)):
            raise problem
        written.findings.append(Finding(REANALYSIS.name, CDS_ANSWERS, 1, str(problem).rstrip(".")))
    return written


def _fetch(downloads: Downloads, window: Window, drives: bool, wait_s: float | None) -> None:
    if credentials := find_credentials():
        downloads.fetch(credentials, window, wait_s)
    elif drives:
        raise InputError(NO_KEY)
    else:
        log.info("There is no CDS key, so no ERA5 is downloaded.")
