"""Load the day-ahead wind forecast and the electricity prices, from a user's file or from SMARD."""

from collections.abc import Callable
from functools import partial

import polars as pl

from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.pipeline.ingest.generation import first_needed, open_smard, read_for_home, smard_age_findings
from vkpipeline.pipeline.ingest.ledger import mirror_file
from vkpipeline.pipeline.ingest.optional import DELIVERED
from vkpipeline.pipeline.ingest.origins import DAY_AHEAD_SOURCE, PRICE_SOURCE, follow_origin
from vkpipeline.settings.sources import SMARD
from vkpipeline.sources.files.market import read_day_ahead, read_prices, with_usual_issue
from vkpipeline.sources.smard import api
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.tables.market import DAY_AHEAD, PRICES
from vkpipeline.warehouse.write import Finding, Written, replace

# How far into the future SMARD is asked for values.
AHEAD = 48 * HOUR


def refresh_day_ahead(warehouse: Warehouse) -> Written:
    """Update the table `day_ahead` from the configured file, or with SMARD's published forecasts."""
    follow_origin(warehouse, DAY_AHEAD_SOURCE)
    setting = warehouse.settings.generation.day_ahead
    if setting != SMARD:
        read = partial(read_day_ahead, read_series=partial(read_for_home, warehouse.home))
        return mirror_file(warehouse, DAY_AHEAD, setting, read)
    smard = open_smard(warehouse.home, api.ONSHORE_DAY_AHEAD, api.OFFSHORE_DAY_AHEAD, routine=True)
    return _from_smard(warehouse, DAY_AHEAD, smard, with_usual_issue)


def refresh_prices(warehouse: Warehouse) -> Written:
    """Update the table `prices` from the configured file, or with SMARD's published prices."""
    follow_origin(warehouse, PRICE_SOURCE)
    settings = warehouse.settings.generation
    if settings.prices != SMARD:
        return mirror_file(warehouse, PRICES, settings.prices, read_prices)
    smard = api.Smard(settings.smard_url, "DE", warehouse.home.cache / "smard", api.PRICE, api.RECHECK_AFTER)
    # The reader sums an hour's four quarters, as for energy, so a price has to be divided by four.
    return _from_smard(
        warehouse, PRICES, smard, lambda rows: rows.select("hour", price_eur_mwh=pl.col("power_mw") / 4)
    )


def _from_smard(
    warehouse: Warehouse, table: Table, smard: api.Smard, shape: Callable[[pl.DataFrame], pl.DataFrame]
) -> Written:
    """Download the missing and recent hours from `smard`, and merge them into `table`.

    `shape` converts SMARD's rows to the table's columns. Failed downloads and stale data are reported in the
    result's `findings`.
    """
    stored = warehouse.query(f"FROM {table.name}")
    window = Window(first_needed(warehouse.settings, stored), floor_hour(utc_now()) + AHEAD)
    new = shape(smard.read(window))
    rows = pl.concat([new, stored.join(new, on="hour", how="anti")]).sort("hour")
    written = replace(warehouse, {table: rows}, window if table.time_column else None)
    if smard.problems:
        written.findings.append(Finding(table.name, DELIVERED, len(smard.problems), smard.problems[0]))
    else:
        written.findings += smard_age_findings(table.name, rows)
    return written
