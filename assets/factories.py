"""Turn a function of the library into an asset, with the checks and column notes of its tables."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dagster as dg

from assets.jobs import scope_of
from assets.partitions import BACKFILL_POLICY, hourly_partitions, window_of
from assets.resource import WarehouseResource, reported
from vkpipeline.home import Home
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.progress import log
from vkpipeline.warehouse.schema import Check, Table
from vkpipeline.warehouse.write import CheckFailed, Finding, Written

TABLES_KEY = "tables"

Work = Callable[[Home, dg.AssetExecutionContext], Written]


def hourly_asset(home: Home, step: HourlyStep) -> dg.AssetsDefinition:
    return table_asset(
        home,
        step.tables,
        lambda current, context: step.run(current, window_of(context), scope_of(context)),
        deps=step.inputs,
        group_name=step.group,
        partitions_def=hourly_partitions(home.settings.start),
        backfill_policy=BACKFILL_POLICY,
    )


def table_asset(
    home: Home, tables: Sequence[Table], work: Work, *, checks: Sequence[Check] = (), **options: Any
) -> dg.AssetsDefinition:
    """An asset named after the first of the tables that `work` writes. `options` go to `dagster.asset`."""
    main = tables[0]
    columns = [dg.TableColumn(field.name, field.type, field.description) for field in main.fields]
    all_checks = [*checks, *(check for table in tables for check in table.checks)]
    metadata = {TABLES_KEY: [table.name for table in tables]}
    return checked_asset(home, main.name, main.description, columns, all_checks, work, metadata, **options)


def checked_asset(
    home: Home,
    name: str,
    description: str,
    columns: Sequence[dg.TableColumn],
    checks: Sequence[Check],
    work: Work,
    metadata: dict[str, Any] | None = None,
    **options: Any,
) -> dg.AssetsDefinition:
    by_name = {check.name: check for check in checks}

    @dg.asset(
        name=name,
        description=("SYNTHETIC DATA. " if home.settings.synthetic else "") + description,
        kinds={"duckdb"},
        metadata={"dagster/column_schema": dg.TableSchema(list(columns)), **(metadata or {})},
        check_specs=[
            dg.AssetCheckSpec(check.name, asset=name, description=check.description, blocking=check.blocking)
            for check in by_name.values()
        ],
        **options,
    )
    def asset(context: dg.AssetExecutionContext, warehouse: WarehouseResource) -> Iterator[Any]:
        with reported(context):
            try:
                written = work(warehouse.home, context)
            except CheckFailed as error:
                yield _check_result(error.finding.check, [error.finding], fatal=True)
                raise
            results = [
                _check_result(check, [found for found in written.findings if found.check.name == check.name])
                for check in by_name.values()
            ]
        counts = {f"rows written to {table}": count for table, count in written.rows.items()}
        yield dg.MaterializeResult(metadata=counts, check_results=results)

    return asset


def _check_result(check: Check, findings: list[Finding], *, fatal: bool = False) -> dg.AssetCheckResult:
    """To Dagster, an hour that a blocking check leaves empty is a warning: the run goes on."""
    severity = dg.AssetCheckSeverity.ERROR if fatal else dg.AssetCheckSeverity.WARN
    if not findings:
        return dg.AssetCheckResult(check_name=check.name, passed=True, severity=severity)
    total = Finding(findings[0].table, check, sum(found.offenders for found in findings), findings[0].example)
    if not fatal:
        log.warning("%s%s", total, " These hours are left without rows." if check.blocking else "")
    return dg.AssetCheckResult(
        check_name=check.name,
        passed=False,
        severity=severity,
        description=str(total),
        metadata={"cases": total.offenders},
    )
