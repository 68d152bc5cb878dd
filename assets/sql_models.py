"""Each file in dbt_like_sql/ and <home>/sql/ as an asset, and the snapshot that ends a run."""

import re
from collections.abc import Mapping, Sequence

import dagster as dg

from vkpipeline.assets.helpers import Context, Results, described, refresh
from vkpipeline.assets.jobs import OWN_SQL_GROUP, PUBLISHED
from vkpipeline.assets.resource import WarehouseResource, reported
from vkpipeline.common.progress import log
from vkpipeline.warehouse.layout import model_types
from vkpipeline.warehouse.marts import refresh_model
from vkpipeline.warehouse.models import Model
from vkpipeline.warehouse.own_models import refresh_own_models
from vkpipeline.warehouse.own_sql import OwnModel
from vkpipeline.warehouse.publish import publish
from vkpipeline.warehouse.schema import Check

BUILDS = Check("builds", "The model is built from today's inputs.", "", blocking=False)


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


def own_model_asset(own: OwnModel, asset_of_table: Mapping[str, str]) -> dg.AssetsDefinition:
    """A user's model. Its faults are failed checks, as a failed step would keep the run from publishing."""
    name = own.file.name
    tests = {re.sub(r"\W", "_", test.name, flags=re.ASCII): test for test in own.tests}
    tests.pop(BUILDS.name, None)
    checks = [
        BUILDS,
        *(Check(key, test.check.description, "", blocking=False) for key, test in tests.items()),
    ]
    columns = [
        dg.TableColumn(column, "", text) for column, text in own.file.header.get("columns", {}).items()
    ]
    query = {"sql": dg.MetadataValue.md(f"```sql\n{own.file.query.strip()}\n```")}

    @dg.asset(
        deps=sorted({asset_of_table[parent] for parent in own.parents if parent in asset_of_table}),
        description=own.model.description if own.model else own.problem,
        **described(name, OWN_SQL_GROUP, columns, checks, query),
    )
    def own_model(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
        with reported(context), warehouse.get_connection() as connection:
            outcome = refresh_own_models(connection, warehouse.home, name)
        found = {key: outcome.failed.get(test.name, outcome.problem) for key, test in tests.items()}
        results = [
            dg.AssetCheckResult(
                check_name=key, passed=not problem, severity=dg.AssetCheckSeverity.WARN, description=problem
            )
            for key, problem in (found | {BUILDS.name: outcome.problem}).items()
        ]
        return dg.MaterializeResult(check_results=results)

    return own_model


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
