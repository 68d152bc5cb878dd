"""Download ERA5 from Open-Meteo, cache it as one Parquet file per month, and load those files."""

from datetime import datetime, timedelta
from pathlib import Path

import polars as pl

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import SourceError
from vkpipeline.common.progress import track
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.pipeline.ingest.ledger import entry_of
from vkpipeline.pipeline.ingest.open_meteo_places import open_meteo_places
from vkpipeline.pipeline.ingest.optional import DELIVERED
from vkpipeline.pipeline.ingest.reanalysis_store import load_files, stored_months
from vkpipeline.pipeline.ingest.stations import HISTORY
from vkpipeline.sources.open_meteo import OpenMeteo
from vkpipeline.sources.reanalysis.downloads import DELAY, months_of, next_month
from vkpipeline.warehouse.due.methods import fingerprint
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.write import Finding, Written

# A month that is not complete yet is downloaded again after this long.
ASK_AGAIN = timedelta(hours=20)


def from_open_meteo(
    warehouse: Warehouse, turbines: pl.DataFrame, since: datetime | None, until: datetime | None
) -> Written:
    """Download the missing or incomplete months of ERA5 from Open-Meteo, and store the wind near `turbines`.

    `since` also requests months before those needed anyway, and `until` skips later ones. An outage is
    reported in the result's `findings`. It raises only if ERA5 is the sole source of wind and no month is
    cached or stored.
    """
    home, settings, places = warehouse.home, warehouse.settings, open_meteo_places(warehouse)
    is_required = settings.sources.weather == "reanalysis"
    needs_history = settings.generation.self_calibrate or not is_required
    first = settings.start - HISTORY if needs_history else settings.start
    published = floor_hour(utc_now() - DELAY)
    end = min(until + HOUR, published) if until else published
    months = list(months_of(Window(min(first, since or first), end)))[::-1]
    folder, problem = home.cache / "open-meteo" / fingerprint(places.rows()), None
    try:
        for month in track([one for one in months if _is_due(_file(folder, one), one)], "ERA5"):
            window = Window(month, min(next_month(month), published))
            rows = OpenMeteo(settings.sources.open_meteo_url).era5(places, window)
            if len(rows):
                with replacing(_file(folder, month)) as scratch:
                    rows.write_parquet(scratch)
    except SourceError as error:
        problem = error
    cached = {datetime.strptime(file.stem, "%Y-%m"): file for file in folder.glob("[0-9]*.parquet")}
    stored = stored_months(warehouse)
    if problem and is_required and not (cached or stored):
        raise problem
    files = {str(file.relative_to(home.root)): file for file in cached.values()}
    kept = [Window(month, next_month(month)) for month in stored - cached.keys()]
    written = load_files(warehouse, files, "Open-Meteo", turbines, kept) if files else Written()
    if problem:
        written.findings.append(Finding("reanalysis", DELIVERED, 1, str(problem).rstrip(".")))
    return written


def _file(folder: Path, month: datetime) -> Path:
    return folder / f"{month:%Y-%m}.parquet"


def _is_due(file: Path, month: datetime) -> bool:
    """True if the cached ERA5 `file` of `month` must be downloaded.

    That is so if it is missing, or is over 20 hours old and was fetched before the month's data was complete.
    """
    fetched = entry_of("", file).modified if file.exists() else None
    return fetched is None or fetched < min(next_month(month) + 2 * DELAY, utc_now() - ASK_AGAIN)
