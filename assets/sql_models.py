"""Make a Dagster asset of each SQL model in dbt_like_sql/ and <home>/sql/, and one that publishes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import dagster as dg

from vkpipeline.assets.helpers import Context, Results, described, refresh
from vkpipeline.assets.hour_events import NO_MATERIALIZATION, report_nothing_stored
from vkpipeline.assets.jobs import OWN_SQL_GROUP, PUBLISHED
from vkpipeline.assets.resource import WarehouseResource, reported
from vkpipeline.common.progress import log
from vkpipeline.warehouse.files.layout import model_types
from vkpipeline.warehouse.files.publish import publish
from vkpipeline.warehouse.schema import Check
from vkpipeline.warehouse.sql_models.builtin import SqlModel
from vkpipeline.warehouse.sql_models.own_models import own_model_contents, refresh_own_models
from vkpipeline.warehouse.sql_models.own_sql import OwnModel
from vkpipeline.warehouse.sql_models.refresh import refresh_model

BUILDS = Check("builds", "The model builds without an error from its current inputs.", "", blocking=False)


def model_asset(model: SqlModel, asset_of_table: Mapping[str, str]) -> dg.AssetsDefinition:
    """Return the asset that refreshes a built-in SQL model.

    `asset_of_table` maps each table's name to the asset that writes it. A table that is not in it stays empty
    in this home, and adds no dependency.
    """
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


@dataclass(frozen=True)
class OwnAsset:
    """The parts of a user's SQL model that its Dagster asset is defined from.

    `parents` names the tables and models that it reads. `columns` and `tests` map names to descriptions.
    """

    name: str
    parents: list[str]
    description: str
    query: str
    columns: dict[str, str]
    tests: dict[str, str]

    @classmethod
    def of(cls, own: OwnModel) -> "OwnAsset":
        """Extract what a Dagster asset needs from the user's SQL model `own`: inputs, columns and tests.

        A broken model gets its error message as its description.
        """
        return cls(
            own.file.name,
            list(own.parents),
            own.model.description if own.model else own.problem or "",
            own.file.query.strip(),
            own.file.header.get("columns", {}),
            {test.name: test.check.description for test in own.tests},
        )


def own_model_asset(own: OwnAsset, asset_of_table: Mapping[str, str]) -> dg.AssetsDefinition:
    """Return the asset that builds one of the user's SQL models.

    An error in the model is reported as a failed check, because a failed step would keep the run from
    publishing. `asset_of_table` maps each table's name to the asset that writes it.
    """
    tests = {re.sub(r"\W", "_", test, flags=re.ASCII): test for test in own.tests}
    tests.pop(BUILDS.name, None)
    checks = [BUILDS, *(Check(key, own.tests[test], "", blocking=False) for key, test in tests.items())]
    columns = [dg.TableColumn(column, "", text) for column, text in own.columns.items()]
    query = {"sql": dg.MetadataValue.md(f"```sql\n{own.query}\n```")}

    @dg.asset(
        deps=sorted({asset_of_table[parent] for parent in own.parents if parent in asset_of_table}),
        description=own.description,
        **described(own.name, OWN_SQL_GROUP, columns, checks, query),
    )
    def own_model(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
        with reported(context), warehouse.get_connection() as connection:
            outcome = refresh_own_models(connection, warehouse.home, own.name)
            contents = None if outcome.problem else own_model_contents(connection, own.name)
        found = {key: outcome.failed.get(test, outcome.problem) for key, test in tests.items()}
        severity = dg.AssetCheckSeverity.ERROR if outcome.problem else dg.AssetCheckSeverity.WARN
        results = [
            dg.AssetCheckResult(check_name=key, passed=not problem, severity=severity, description=problem)
            for key, problem in (found | {BUILDS.name: outcome.problem}).items()
        ]
        if contents is None:
            report_nothing_stored(context, [None])
            return dg.MaterializeResult(metadata=NO_MATERIALIZATION, check_results=results)
        schema = dg.TableSchema([dg.TableColumn(*column) for column in contents.columns])
        counted = {} if contents.rows is None else {"dagster/row_count": contents.rows}
        return dg.MaterializeResult(
            metadata={"dagster/column_schema": schema, **counted}, check_results=results
        )

    return own_model


def snapshot_asset(after: Sequence[dg.AssetKey]) -> dg.AssetsDefinition:
    """Return the Dagster asset that publishes a copy of the database for SQL clients and the dashboard.

    It runs once the assets in `after` and their blocking checks have succeeded.
    """

    @dg.asset(name=PUBLISHED, deps=after, group_name="published", kinds={"duckdb"})
    def snapshot(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
        """Publish warehouse.duckdb, the snapshot that SQL clients and the dashboard read."""
        with reported(context):
            if publish(warehouse.open()):
                log.info("Published %s.", warehouse.home.published)
        return dg.MaterializeResult()

    return snapshot
