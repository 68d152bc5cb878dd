"""Load the turbines, from the registry or the user's file, and give each a curve."""

from pathlib import Path

import polars as pl

from vkpipeline.home import Home, is_url
from vkpipeline.pipeline.departures import departed_units, note_registry_seen
from vkpipeline.pipeline.ledger import Entry, entry_of, read_ledger, replace_ledger
from vkpipeline.power.imputation import complete_fleet
from vkpipeline.power.matching import assign_curves
from vkpipeline.progress import log
from vkpipeline.sources.curves import load_library
from vkpipeline.sources.mastr import DEFAULT_URL, read_registry
from vkpipeline.sources.own_files import read_turbines
from vkpipeline.warehouse.tables.fleet import POWER_CURVES, REJECTED_TURBINES, TURBINES
from vkpipeline.warehouse.write import Written, replace

_REGION = "region "


def refresh_fleet(home: Home, *, only_if_changed: bool = False) -> Written:
    """`only_if_changed` looks at local files and settings alone, and so never asks the registry twice."""
    entries, ledger, sources = _entries(home), read_ledger(home, "turbines"), home.settings.sources
    if only_if_changed and set(entries) == set(ledger.values()):
        if not (sources.turbines or is_url(sources.mastr or DEFAULT_URL)):
            note_registry_seen(home)
        return Written()
    if sources.turbines:
        listed, rejected = read_turbines(home.path(sources.turbines)), pl.DataFrame()
    else:
        registry = read_registry(
            home.source(sources.mastr or DEFAULT_URL), sources.region, home.cache / "mastr"
        )
        listed, rejected = registry.turbines, registry.rejected
        # Only a registry's ledger names a region. After a file of the user's there is nothing to remember.
        if any(path.startswith(_REGION) for path in ledger):
            listed = pl.concat([listed, departed_units(home, registry)], how="diagonal_relaxed")
    turbines, curves = prepare_fleet(listed, home.path(sources.curves) if sources.curves else None)
    written = replace(home, {TURBINES: turbines, REJECTED_TURBINES: rejected, POWER_CURVES: curves})
    replace_ledger(home, "turbines", entries)
    if not sources.turbines:
        note_registry_seen(home)
    left_out = f"; {len(rejected):,} units are left out (see rejected_turbines)" if len(rejected) else ""
    log.info("Loaded %s turbines%s.", f"{len(turbines):,}", left_out)
    return written


def prepare_fleet(listed: pl.DataFrame, own_curves: Path | None = None) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows of `turbines` and `power_curves`."""
    turbines, curves = assign_curves(complete_fleet(listed), load_library(own_curves))
    absent = [pl.lit(None, pl.Date).alias(name) for name in TURBINES.columns if name not in turbines.columns]
    return turbines.with_columns(absent).select(TURBINES.columns).sort("turbine_id"), curves


def _entries(home: Home) -> list[Entry]:
    sources = home.settings.sources
    named = [sources.turbines or sources.mastr or DEFAULT_URL, *filter(None, [sources.curves])]
    entries = [Entry(name) if is_url(name) else entry_of(name, home.path(name)) for name in named]
    return entries if sources.turbines else [*entries, Entry(_REGION + sources.region)]
