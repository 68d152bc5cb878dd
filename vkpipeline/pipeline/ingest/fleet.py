"""Load the turbines from the registry (MaStR) or the user's file, and assign each a power curve."""

from datetime import timedelta

import polars as pl

from vkpipeline.common.progress import log
from vkpipeline.common.times import utc_now
from vkpipeline.common.urls import is_url, shown_url
from vkpipeline.common.user_table import Source
from vkpipeline.models.power.imputation import complete_fleet
from vkpipeline.models.power.matching import assign_curves
from vkpipeline.pipeline.ingest.departures import departed_units, note_registry_seen
from vkpipeline.pipeline.ingest.ledger import Entry, entry_of, read_ledger, replace_ledger
from vkpipeline.pipeline.ingest.optional import note_problem
from vkpipeline.pipeline.ingest.own_groups import refresh_own_groups
from vkpipeline.settings.home import Home
from vkpipeline.sources.files.curves import curve_files, load_library
from vkpipeline.sources.files.own_files import read_turbines
from vkpipeline.sources.files.sites import IDLE, note_imputed, split_planned
from vkpipeline.sources.mastr import DEFAULT_URL, read_registry
from vkpipeline.sources.mastr.cache import refresh_problem
from vkpipeline.sources.mastr.registry import export_files
from vkpipeline.sources.mastr.units import Registry, check_losses
from vkpipeline.warehouse.due.methods import fingerprint
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.fleet import (
    PLANNED_TURBINES,
    POWER_CURVES,
    REJECTED_TURBINES,
    TURBINES,
    ZONE_TURBINES,
)
from vkpipeline.warehouse.write import Written, replace

# Prefix of the ledger entry that names the region read from the registry.
_REGION = "region "
# The ledger entry that holds the time of the last weekly attempt to download the registry.
_ASKED = "registry asked"


def refresh_fleet(warehouse: Warehouse, *, only_if_changed: bool = False) -> Written:
    """Load the turbines from the national registry or the user's file, and store them with power curves.

    Also stores the planned turbines, the rejected entries, and the turbines of the surrounding grid zone if
    only its generation is measured. With `only_if_changed`, nothing is loaded unless a local file or a
    setting has changed, so the online registry is not asked again. The user's own groups are always renewed.
    """
    written = _refresh_turbines(warehouse, only_if_changed)
    written.add(refresh_own_groups(warehouse))
    return written


def _refresh_turbines(warehouse: Warehouse, only_if_changed: bool) -> Written:
    sources = warehouse.settings.sources
    origin = sources.turbines or sources.mastr or DEFAULT_URL
    entries, ledger = _entries(warehouse.home), read_ledger(warehouse, "turbines")
    if only_if_changed and set(entries) == set(ledger.values()):
        if not (sources.turbines or is_url(origin)):
            note_registry_seen(warehouse)
        return Written()
    if sources.turbines:
        file = warehouse.home.table(sources.turbines)
        listed, planned = split_planned(file, own := read_turbines(file))
        planned = planned.rename({"commissioned": "planned_for"})
        rejected = planned.select("turbine_id", reason=pl.lit("planned"))
        rejected = rejected.vstack(
            own.filter(IDLE).select("turbine_id", reason=pl.col("status") + " without a date")
        )
    else:
        registry = _registry(warehouse.home, sources.region)
        listed, rejected, planned = registry
        check_losses(registry, "The registry")
        # Keep departed units only if the stored fleet came from the registry too: its ledger names a region.
        if any(path.startswith(_REGION) for path in ledger):
            listed = pl.concat([listed, departed_units(warehouse, registry)], how="diagonal_relaxed")
    own_curves = warehouse.home.table(sources.curves) if sources.curves else None
    (turbines, curves), zone = prepare_fleet(listed, own_curves), pl.DataFrame()
    if zone_region := warehouse.settings.zone_region:
        zone, zone_curves = prepare_fleet(_registry(warehouse.home, zone_region).turbines, own_curves)
        curves = pl.concat([curves, zone_curves.join(curves, on="curve_id", how="anti")])
    frames = {
        TURBINES: turbines,
        PLANNED_TURBINES: planned.select(pl.selectors.by_name(PLANNED_TURBINES.columns, require_all=False)),
        ZONE_TURBINES: zone,
        REJECTED_TURBINES: rejected,
        POWER_CURVES: curves,
    }
    written = replace(warehouse, frames)
    replace_ledger(warehouse, "turbines", entries)
    note_problem(warehouse, "turbines", refresh_problem(origin, warehouse.home.cache / "mastr"))
    if not sources.turbines:
        note_registry_seen(warehouse)
    left_out = f"; {len(rejected):,} units are left out (see rejected_turbines)" if len(rejected) else ""
    log.info("Loaded %s turbines%s.", f"{len(turbines):,}", left_out)
    note_imputed(turbines)
    return written


def claim_weekly_refresh(warehouse: Warehouse) -> bool:
    """Return True if the weekly download of the online registry is due, and record the attempt.

    It is due a week after the registry was last read. After an attempt this returns False for a day, because
    the agency bans clients that ask often.
    """
    sources, now = warehouse.settings.sources, utc_now()
    if sources.turbines or not is_url(sources.mastr or DEFAULT_URL):
        return False
    seen = warehouse.query("SELECT registry_seen FROM warehouse_info").item()
    asked = read_ledger(warehouse, _ASKED).get(_ASKED, Entry("")).modified
    if (seen and now.date() - seen < timedelta(days=7)) or (asked and now - asked < timedelta(days=1)):
        return False
    replace_ledger(warehouse, _ASKED, [Entry(_ASKED, modified=now)])
    return True


def all_positions(warehouse: Warehouse) -> pl.DataFrame:
    """Return turbine_id, latitude and longitude of every turbine that needs weather data.

    These are the user's fleet and, if loaded, the larger fleet of the grid zone whose generation is measured.
    """
    select = "SELECT turbine_id, latitude, longitude FROM"
    return warehouse.query(f"{select} turbines UNION {select} zone_turbines ORDER BY ALL")


def _registry(home: Home, region: str) -> Registry:
    return read_registry(
        home.source(home.settings.sources.mastr or DEFAULT_URL), region, home.cache / "mastr"
    )


def prepare_fleet(
    listed: pl.DataFrame, own_curves: Source | None = None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Impute the missing properties of the `listed` turbines, and assign each a power curve.

    Returns the rows of the tables `turbines` and `power_curves`. `own_curves` adds the user's curves to the
    built-in library.
    """
    turbines, curves = assign_curves(complete_fleet(listed), load_library(own_curves))
    absent = [pl.lit(None).alias(name) for name in TURBINES.columns if name not in turbines.columns]
    return turbines.with_columns(absent).select(TURBINES.columns).sort("turbine_id"), curves


def _url_entry(url: str) -> Entry:
    """Return a record of `url` for the table of loaded sources, without secrets, as that table is published.

    The password is left out, and the query string is replaced by a fingerprint.
    """
    query = url.partition("?")[2]
    return Entry(shown_url(url) + (f" {fingerprint(query)}" if query else ""))


def _entries(home: Home) -> list[Entry]:
    """Return a record of each file, URL and setting that the turbine list depends on, to detect changes.

    A file's record holds its size and modification time.
    """
    sources = home.settings.sources
    named = [sources.turbines or sources.mastr or DEFAULT_URL, *filter(None, [sources.curves])]
    entries = [_url_entry(name) if is_url(name) else entry_of(name, home.path(name)) for name in named]
    if not is_url(named[0]) and (folder := home.path(named[0])).is_dir():
        # A folder's own size and time stay as they are when a file in it is overwritten.
        entries += [entry_of(f"export {file.name}", file) for file in export_files(folder) if file.is_file()]
    if sources.curves and home.path(sources.curves).is_dir():
        entries += [entry_of(f"curve {file.name}", file) for file in curve_files(home.path(sources.curves))]
    if not is_url(named[0]):
        # A release that adds columns to `turbines` rereads local files. The live registry is read weekly.
        entries.append(Entry(f"fields {len(TURBINES.fields)}"))
    if sources.columns:
        entries.append(Entry(f"columns {sources.columns}"))
    entries += [Entry(f"zone {zone}") for zone in [home.settings.zone_region] if zone]
    return entries if sources.turbines else [*entries, Entry(_REGION + sources.region)]
