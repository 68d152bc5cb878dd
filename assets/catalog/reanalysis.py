"""ERA5 and CERRA, in the homes that use them."""

import dagster as dg

from assets.factories import table_asset
from assets.jobs import HOURLY_JOB
from assets.partitions import tagged_window
from vkpipeline.home import Home
from vkpipeline.pipeline.reanalysis import CDS_ANSWERS, reanalysis_wind, refresh_reanalysis
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.warehouse.tables.reanalysis import REANALYSIS, REANALYSIS_NODES, REANALYSIS_WIND
from vkpipeline.warehouse.write import Written


def assets(home: Home) -> list[dg.AssetsDefinition]:
    if not home.settings.sources.has_reanalysis:
        return []
    return [
        table_asset(
            home,
            (REANALYSIS, REANALYSIS_NODES),
            _refresh,
            checks=[CDS_ANSWERS],
            deps=["turbines"],
            group_name="sources",
        )
    ]


def steps(home: Home) -> list[HourlyStep]:
    if not home.settings.sources.has_reanalysis:
        return []
    return [HourlyStep((REANALYSIS_WIND,), ("reanalysis",), reanalysis_wind)]


def _refresh(home: Home, context: dg.AssetExecutionContext) -> Written:
    """The hourly cycle does not wait out the CDS's queue, and a backfill needs no month after its window."""
    if context.job_name == HOURLY_JOB:
        return refresh_reanalysis(home, wait=False)
    window = tagged_window(context)
    return refresh_reanalysis(home, until=window.end if window else None)
