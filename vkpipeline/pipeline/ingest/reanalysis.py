"""Update a home's reanalysis from the user's files, Open-Meteo or the Copernicus Climate Data Store (CDS)."""

from datetime import datetime
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window, utc_now
from vkpipeline.pipeline.ingest.era5_open_meteo import from_open_meteo
from vkpipeline.pipeline.ingest.fleet import all_positions
from vkpipeline.pipeline.ingest.optional import DELIVERED, age_findings, note_problem, source_check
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
from vkpipeline.warehouse.tables.reanalysis import REANALYSIS
from vkpipeline.warehouse.write import Finding, Written

# How long to wait for the CDS's queue when the run can go on without the download.
SHORT_WAIT_S = 20.0
CDS_ANSWERS = source_check(
    "cds_answers",
    "The CDS delivers every month.",
    "The CDS failed. What was downloaded before is used, and the next run asks again.",
)


def refresh_reanalysis(
    warehouse: Warehouse, since: datetime | None = None, until: datetime | None = None, *, wait: bool = True
) -> Written:
    """Load new reanalysis data from the configured source, and record any outage.

    The user's files are loaded whole. For downloads, `since` also requests months before those that the home
    needs, and `until` skips later months. The CDS queues its requests: they are waited for to the end only if
    `wait` is set and the reanalysis is the home's only source of wind.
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
    """Load the reanalysis from the configured source: Open-Meteo, local files or Copernicus (CDS).

    For downloads, `since` also requests earlier months than needed, and `until` skips later ones. With
    `wait`, the CDS's queue is waited for without limit if the reanalysis is the only source of wind.
    """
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
    is_required = sources.weather == "reanalysis"
    first = warehouse.settings.start if is_required else warehouse.settings.start - HISTORY
    # The mean of the last hour needs the value at its end, which may be in the next month's file.
    window = Window(min(first, since or first), until + HOUR if until else utc_now())
    return _from_cds(warehouse, turbines, window, is_required, None if wait and is_required else SHORT_WAIT_S)


def _from_cds(
    warehouse: Warehouse, turbines: pl.DataFrame, window: Window, is_required: bool, wait_s: float | None
) -> Written:
    """Download the ERA5 months due in `window` from Copernicus (CDS), and store the wind near `turbines`.

    Waits `wait_s` seconds for the CDS's queue, or without limit if None. A failure is reported in the
    result's `findings`. It raises only if the estimates depend on the reanalysis (`is_required`) and a
    published month is missing.
    """
    area = Area.around(turbines["latitude"].to_numpy(), turbines["longitude"].to_numpy())
    stored = stored_months(warehouse)
    downloads, problem = Downloads(warehouse.home.cache / "era5", area, utc_now(), stored), None
    try:
        if downloads.due(window):
            _fetch(downloads, window, is_required, wait_s)
    except VkpipelineError as error:
        problem = error
    cached = downloads.files()
    files = {str(file.relative_to(warehouse.home.root)): file for file in cached.values()}
    kept = [Window(month, next_month(month)) for month in stored - cached.keys()]
    written = load_files(warehouse, files, str(downloads.folder), turbines, kept) if files else Written()
    if problem:
        # Only months that must be published by now are required; the newest may not be out yet.
        settled = months_of(Window(window.start, min(window.end, downloads.now - 2 * DELAY)))
        held = stored | cached.keys()
        if is_required and not (held and held >= set(settled)):
            raise problem
        written.findings.append(Finding(REANALYSIS.name, CDS_ANSWERS, 1, str(problem).rstrip(".")))
    return written


def _fetch(downloads: Downloads, window: Window, is_required: bool, wait_s: float | None) -> None:
    """Download the ERA5 months of `window` that are due from Copernicus (CDS) into the cache.

    Waits `wait_s` seconds for the CDS's queue, or without limit if None. A missing API key raises only if the
    data `is_required`.
    """
    if credentials := find_credentials():
        downloads.fetch(credentials, window, wait_s)
    elif is_required:
        raise InputError(NO_KEY)
    else:
        log.info("There is no CDS key, so no ERA5 is downloaded.")
