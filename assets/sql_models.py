"""Each file in dbt_like_sql/ as an asset, and the snapshot that ends a run."""

from collections.abc import Mapping, Sequence

import dagster as dg

from vkpipeline.assets.helpers import Context, Results, described, refresh
from vkpipeline.assets.jobs import PUBLISHED
from vkpipeline.assets.resource import WarehouseResource, reported
from vkpipeline.common.progress import log
from vkpipeline.warehouse.layout import model_types
from vkpipeline.warehouse.marts import refresh_model
from vkpipeline.warehouse.models import Model
from vkpipeline.warehouse.publish import publish


def model_asset(model: Model, asset_of_table: Mapping[str, str]) -> dg.AssetsDefinition:
    """A table that no asset of this home writes stays empty, and is no dependency."""
    types = model_types()[model.name]
    columns = [dg.TableColumn(name, types[name], text) for name, text in model.columns.items()]
    query = {"sql": dg.MetadataValue.md(f"```sql\n{model.template.strip()}\n```")}

    @dg.asset(
        deps=sorted({asset_of_table[ref] for ref in model.refs if ref in asset_of_table}),
        description=model.description,
        **described(model.name, model.layer, columns, model.tests, query),
    )
    def sql_model(context: Context, warehouse: WarehouseResource) -> Results:
        yield from refresh(context, warehouse, refresh_model, model)

    return sql_model


def snapshot_asset(after: Sequence[dg.AssetKey]) -> dg.AssetsDefinition:
    """The asset that publishes, once the assets `after` and their blocking checks have succeeded."""

    @dg.asset(name=PUBLISHED, deps=after, group_name="published", kinds={"duckdb"})
    def snapshot(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
        """warehouse.duckdb: the snapshot that SQL clients and the dashboard read."""
        with reported(context):
            if publish(warehouse.open()):
                log.info("Published %s.", warehouse.home.published)
        return dg.MaterializeResult()

    return snapshot
