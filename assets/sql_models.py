"""Each file in dbt_like_sql/ as an asset, and the snapshot that ends a run."""

from collections.abc import Mapping
from functools import partial

import dagster as dg

from assets.factories import checked_asset
from assets.jobs import PUBLISHED
from vkpipeline.home import Home
from vkpipeline.progress import log
from vkpipeline.warehouse.marts import refresh_model
from vkpipeline.warehouse.models import Model, all_models
from vkpipeline.warehouse.publish import publish
from vkpipeline.warehouse.write import Written


def model_assets(home: Home, asset_of_table: Mapping[str, str]) -> list[dg.AssetsDefinition]:
    """A table that no asset of this home writes stays empty, and is no dependency."""
    owners = {**asset_of_table, **{name: name for name in all_models()}}
    return [
        checked_asset(
            home,
            model.name,
            f"{model.description}\n\n```sql\n{model.template.strip()}\n```",
            [dg.TableColumn(name, description=text) for name, text in model.columns.items()],
            model.tests,
            partial(_refresh, model),
            deps=sorted({owners[ref] for ref in model.refs if ref in owners}),
            group_name=model.layer,
        )
        for model in all_models().values()
    ]


def _refresh(model: Model, home: Home, _: dg.AssetExecutionContext) -> Written:
    return refresh_model(home, model)


def snapshot_asset(home: Home, others: list[dg.AssetsDefinition]) -> dg.AssetsDefinition:
    """It comes after every other asset, so a run publishes once, and only if its blocking checks passed."""
    upstream = {key for asset in others for key in asset.dependency_keys}
    return checked_asset(
        home,
        PUBLISHED,
        "warehouse.duckdb: the snapshot that SQL clients and the dashboard read.",
        (),
        (),
        _publish,
        deps=[asset.key for asset in others if asset.key not in upstream],
        group_name="published",
    )


def _publish(home: Home, _: dg.AssetExecutionContext) -> Written:
    if publish(home):
        log.info("Published %s.", home.published)
    return Written()
