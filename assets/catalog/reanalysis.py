"""ERA5 and CERRA, in the homes that use them."""

import dagster as dg

from assets.factories import table_asset
from vkpipeline.home import Home
from vkpipeline.pipeline.inputs import chain_method
from vkpipeline.pipeline.reanalysis import reanalysis_wind, refresh_reanalysis
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.warehouse.tables.reanalysis import REANALYSIS, REANALYSIS_NODES, REANALYSIS_WIND


def assets(home: Home) -> list[dg.AssetsDefinition]:
    if not home.settings.sources.has_reanalysis:
        return []
    return [
        table_asset(
            home,
            (REANALYSIS, REANALYSIS_NODES),
            lambda home, _: refresh_reanalysis(home),
            deps=["turbines"],
            group_name="sources",
        )
    ]


def steps(home: Home) -> list[HourlyStep]:
    if not home.settings.sources.has_reanalysis:
        return []
    return [HourlyStep((REANALYSIS_WIND,), ("reanalysis",), reanalysis_wind, chain_method)]
