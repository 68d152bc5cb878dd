"""Load meter readings into the table `meter_readings`.

Settled years stay there for good, as the grid operators publish only the newest.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log, track
from vkpipeline.common.urls import is_url, shown_url
from vkpipeline.common.user_table import UserTable
from vkpipeline.pipeline.ingest.fleet import refresh_fleet
from vkpipeline.pipeline.ingest.ledger import Entry, entry_of, read_ledger, replace_ledger
from vkpipeline.settings.home import Home
from vkpipeline.settings.sources import EEG
from vkpipeline.sources.http import Http
from vkpipeline.sources.meters.own_file import holds_settlement, read_meters
from vkpipeline.sources.meters.settlement import read_settlement
from vkpipeline.sources.meters.settlement_files import DEFAULT_URL, linked_files, local_files
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.meters import METER_READINGS
from vkpipeline.warehouse.write import replace

# The value of `source` for the readings of a user's own file.
OWN_FILE = "file"
# Where readings come from: the address of the settlement's page, or a file or folder.
Meters = str | UserTable


def named_meters(home: Home, given: str | None = None) -> Meters:
    """Return where to read the turbines' meter readings: the user's configured files, or else a URL.

    The URL is of the page with the EEG settlement, the German grid operators' yearly data on each plant's
    energy. `given` ("eeg" or a URL) selects that page even if files are configured.
    """
    setting = home.settings.generation.meters or ""
    if given is None and home.settings.generation.meter_files:
        return home.table(setting)
    return next((url for url in (given or "", setting) if is_url(url)), DEFAULT_URL)


def both_fleets(warehouse: Warehouse) -> pl.DataFrame:
    """Return the rows of the home's turbines and of those of the measured zone around it, each once."""
    return warehouse.query(
        "FROM turbines UNION ALL BY NAME (FROM zone_turbines ANTI JOIN turbines USING (turbine_id)) "
        "ORDER BY turbine_id"
    )


def load_readings(warehouse: Warehouse, meters: Meters, *, store_own: bool = True) -> pl.DataFrame:
    """Load metered energy from `meters` into the table `meter_readings`, and return that source's rows.

    `meters` is the URL or local copy of the EEG settlement (the German grid operators' yearly data), or a
    user's own file. An own file replaces the readings of any earlier one; without `store_own` it is only
    read.
    """
    refresh_fleet(warehouse, only_if_changed=True)
    turbines = both_fleets(warehouse)
    if isinstance(meters, str):
        _download_settlement(warehouse, meters, turbines)
    elif holds_settlement(path := Path(str(meters))):
        for year, files in local_files(path).items():
            entries = [entry_of(file.name, file) for file in files]
            _store_year(warehouse, year, entries, iter(files), turbines)
    else:
        rows = _of_these_turbines(meters, read_meters(meters), turbines).with_columns(source=pl.lit(OWN_FILE))
        if store_own:
            replace(warehouse, {METER_READINGS: rows}, where={"source": OWN_FILE})
        return rows
    return warehouse.query("FROM meter_readings WHERE source = ?", [EEG])


def _of_these_turbines(file: UserTable, rows: pl.DataFrame, turbines: pl.DataFrame) -> pl.DataFrame:
    """Return the `rows` of the meters that have one of the `turbines`. Warns of the others."""
    is_known = pl.col("turbine_id").is_in(turbines["turbine_id"].implode())
    if len(unknown := rows.filter(~is_known)["turbine_id"].unique().sort()):
        problem = (
            f"{file} has {len(unknown):,} turbines that this home lacks, such as {unknown[0][:60]!r}. "
            f"Spell them as in the table turbines, like {turbines['turbine_id'][0]!r}."
        )
        if len(unknown) == rows["turbine_id"].n_unique():
            raise InputError(problem)
        log.warning("%s Their readings are left out.", problem)
    return rows.filter(is_known.any().over("meter_id", "period"))


def _download_settlement(warehouse: Warehouse, page_url: str, turbines: pl.DataFrame) -> None:
    """Download and store the metered energy of `turbines` from the German grid operators' EEG settlement.

    Each year linked at `page_url` is loaded, unless the same files were loaded before. No download is kept.
    Raises InputError if no turbine has an `eeg_id`.
    """
    if not turbines["eeg_id"].count():
        raise InputError(
            "No turbine has an eeg_id, by which the settlement names it. Give the turbine file that column, "
            "or materialize `turbines` to read the registry again."
        )
    warehouse.home.cache.mkdir(parents=True, exist_ok=True)
    with (
        Http("EEG settlement", timeout_s=120) as http,
        TemporaryDirectory(dir=warehouse.home.cache) as folder,
    ):

        def downloads(urls: Sequence[str]) -> Iterator[Path]:
            for url in track(urls, "EEG settlement"):
                http.download(url, file := Path(folder, "settlement.zip"))
                yield file

        for year, urls in linked_files(http, page_url).items():
            # A file's address changes with each upload.
            _store_year(warehouse, year, [Entry(shown_url(url)) for url in urls], downloads(urls), turbines)


def _store_year(
    warehouse: Warehouse, year: int, entries: list[Entry], files: Iterator[Path], turbines: pl.DataFrame
) -> None:
    """Store the metered energy of `turbines` in `year`, from the `files` of the German EEG settlement.

    `entries` identify the files; nothing is read if the same ones were already loaded for this area. Turbines
    that the files do not name keep their earlier readings of that year.
    """
    settings, ledger = warehouse.settings, f"settlement {year}"
    area = settings.sources.turbines or settings.sources.region
    entries = [
        *entries,
        Entry(f"for {area}, zone {settings.zone_region}, ids {turbines['eeg_id'].count() > 0}"),
    ]
    if set(entries) == set(read_ledger(warehouse, ledger).values()):
        return
    rows = read_settlement(files, year, turbines).with_columns(source=pl.lit(EEG))
    found = rows["turbine_id"].n_unique()
    log.info("The settlement of %s has %s of the %s turbines.", year, f"{found:,}", f"{len(turbines):,}")
    stored = warehouse.query("FROM meter_readings WHERE source = ?", [EEG])
    is_replaced = pl.col("period").str.starts_with(str(year)) & pl.col("turbine_id").is_in(
        rows["turbine_id"].implode()
    )
    replace(
        warehouse, {METER_READINGS: pl.concat([stored.filter(~is_replaced), rows])}, where={"source": EEG}
    )
    replace_ledger(warehouse, ledger, entries)
