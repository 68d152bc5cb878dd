"""Build the options of the asset decorators, and turn the pipeline's results into Dagster's results."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dagster as dg

from vkpipeline.assets.dependencies import declared_deps
from vkpipeline.assets.hour_events import NO_MATERIALIZATION, report_hours
from vkpipeline.assets.jobs import scope_of
from vkpipeline.assets.partitions import BACKFILL_POLICY, hourly_partitions, window_of
from vkpipeline.assets.resource import WarehouseResource, reported
from vkpipeline.common.progress import log
from vkpipeline.common.times import EPOCH
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.warehouse.schema import Check, Table
from vkpipeline.warehouse.write import CheckFailed, Finding, Written

# The key in an asset's metadata that lists the tables it writes.
TABLES_KEY = "tables"
HAS_ROWS = Check(
    "has_rows", "Every computed hour has rows.", "", blocking=False, problem="Some hours have no data."
)

Context = dg.AssetExecutionContext
Results = Iterator[dg.MaterializeResult | dg.AssetCheckResult]


def writes(*tables: Table, group: str, checks: Sequence[Check] = (), name: str = "") -> dict[str, Any]:
    """Return the `dagster.asset` options for an asset that writes `tables`.

    The asset declares `checks` and the checks of all its tables. It shows the columns of the first table, and
    takes that table's name unless `name` is given.
    """
    columns = [dg.TableColumn(field.name, field.type, field.description) for field in tables[0].fields]
    every_check = [*checks, *(check for table in tables for check in table.checks)]
    name = name or tables[0].name
    return described(name, group, columns, every_check, {TABLES_KEY: [table.name for table in tables]})


def hourly(step: HourlyStep, *, group: str) -> dict[str, Any]:
    """Return the `dagster.asset` options for the asset that runs `step`, a computation done hour by hour.

    They give its name, columns, checks, hourly partitions, dependencies and asset `group`. The partitions
    start in 1970, and the dependencies cover every source of wind; both are narrowed later from the settings.
    """
    partitions = {"partitions_def": hourly_partitions(EPOCH), "backfill_policy": BACKFILL_POLICY}
    return (
        writes(*step.tables, group=group, checks=[HAS_ROWS]) | partitions | {"deps": declared_deps(step.name)}
    )


def described(
    name: str,
    group: str,
    columns: Sequence[dg.TableColumn],
    checks: Sequence[Check],
    metadata: dict[str, Any],
) -> dict[str, Any]:
    """Return the `dagster.asset` options that name an asset, show its `columns` and declare its `checks`."""
    return {
        "name": name,
        "group_name": group,
        "kinds": {"duckdb"},
        "metadata": {"dagster/column_schema": dg.TableSchema(list(columns)), **metadata},
        "check_specs": [
            dg.AssetCheckSpec(check.name, asset=name, description=check.description, blocking=check.blocking)
            for check in {check.name: check for check in checks}.values()
        ],
    }


def refresh(
    context: Context,
    resource: WarehouseResource,
    work: Callable[..., Written],
    *arguments: Any,
    **options: Any,
) -> Results:
    """Run `work(warehouse, *arguments, **options)` as the body of an asset without partitions.

    Yields a materialization with the row counts and the check results. If a blocking check fails, yields that
    check's result and raises.
    """
    with reported(context):
        try:
            written = work(resource.open(), *arguments, **options)
        except CheckFailed as error:
            yield _check_result(error.finding.check.name, [error.finding], fatal=True)
            raise
        checks = _check_results(context, written)
    counts = {f"rows written to {table}": count for table, count in written.rows.items()}
    yield dg.MaterializeResult(metadata=counts, check_results=checks)


def compute_hours(context: Context, resource: WarehouseResource, step: HourlyStep) -> dg.MaterializeResult:
    """Run the pipeline `step` on the Dagster run's hourly partitions, and return its data checks' results.

    Only the hours that have rows are reported to Dagster as materialized, each with its own metadata.
    """
    window = window_of(context)
    with reported(context):
        warehouse = resource.open()
        # The settings may have changed since the run's assets were loaded, and no longer call for this step.
        applies = any(step.name == one.name for one in hourly_steps(warehouse.home))
        written = step.run(warehouse, window, scope_of(context)) if applies else Written()
        stored, empty = step.stored_hours(warehouse, window), step.empty_hours(warehouse, window)
        if empty:
            written.findings.append(Finding(step.name, HAS_ROWS, len(empty), f"{empty[0]:%Y-%m-%d %H:%M}"))
        checks = _check_results(context, written)
        figures = step.hourly_figures(warehouse, window)
    report_hours(context, window, stored, figures)
    return dg.MaterializeResult(metadata=NO_MATERIALIZATION, check_results=checks)


def _check_results(context: Context, written: Written) -> list[dg.AssetCheckResult]:
    """Return one Dagster result for each data quality check that the running asset declares.

    `written` is the outcome of the asset's write. A check passes unless `written` lists it as failed.
    """
    return [
        _check_result(spec.name, [found for found in written.findings if found.check.name == spec.name])
        for spec in context.assets_def.check_specs
    ]


def _check_result(name: str, findings: list[Finding], *, fatal: bool = False) -> dg.AssetCheckResult:
    """Return the Dagster result of the data quality check `name`, which passes if `findings` is empty.

    Each finding is one failure of that check, with a count of offending rows and an example. The result
    reports their total count and the first example. `fatal` says that the failure stops the run, and makes
    the severity ERROR instead of WARN.
    """
    severity = dg.AssetCheckSeverity.ERROR if fatal else dg.AssetCheckSeverity.WARN
    if not findings:
        return dg.AssetCheckResult(check_name=name, passed=True, severity=severity)
    first = findings[0]
    total = Finding(first.table, first.check, sum(found.offenders for found in findings), first.example)
    # Empty hours are not logged: one gap in the weather would give a warning in every step.
    if not fatal and first.check is not HAS_ROWS:
        log.warning("%s%s", total, " These hours are left without rows." if first.check.blocking else "")
    return dg.AssetCheckResult(
        check_name=name,
        passed=False,
        severity=severity,
        description=str(total),
        metadata={"cases": total.offenders},
    )
