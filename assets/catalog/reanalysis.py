"""ERA5 and CERRA, in the homes that use them."""

from datetime import datetime

import dagster as dg

from assets.factories import table_asset
from assets.jobs import HOURLY_JOB
from assets.partitions import KEY_FORMAT
from vkpipeline.home import Home
from vkpipeline.pipeline.inputs import chain_method
from vkpipeline.pipeline.reanalysis import CDS_ANSWERS, reanalysis_wind, refresh_reanalysis
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.times import HOUR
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
    return [HourlyStep((REANALYSIS_WIND,), ("reanalysis",), reanalysis_wind, chain_method)]


def _refresh(home: Home, context: dg.AssetExecutionContext) -> Written:
    """The hourly cycle does not wait out the CDS's queue, and a backfill needs no month after its window."""
    if context.job_name == HOURLY_JOB:
        return refresh_reanalysis(home, wait=False)
    last = context.run.tags.get("dagster/asset_partition_range_end")
    return refresh_reanalysis(home, until=datetime.strptime(last, KEY_FORMAT) + HOUR if last else None)
