"""What hills do to the wind, in the homes that name a terrain site."""

import dagster as dg

from assets.factories import table_asset
from vkpipeline.home import Home
from vkpipeline.warehouse.tables.terrain import LIDAR_HUB_WIND, TERRAIN_EFFECTS


def assets(home: Home) -> list[dg.AssetsDefinition]:
    if not home.settings.terrain.sites:
        return []
    from vkpipeline.pipeline.terrain import refresh_terrain

    return [
        table_asset(
            home,
            (TERRAIN_EFFECTS, LIDAR_HUB_WIND),
            lambda home, _: refresh_terrain(home),
            deps=["turbines"],
            group_name="sources",
        )
    ]
