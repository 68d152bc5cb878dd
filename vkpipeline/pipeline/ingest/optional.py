"""Sources that a run can do without. Their failures are noted and reported, and never stop it."""

from collections.abc import Callable
from datetime import datetime, timedelta

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.pipeline.ingest.ledger import Entry, replace_ledger
from vkpipeline.sources.ages import age_problem
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.schema import Check
from vkpipeline.warehouse.write import Finding, Written

DELIVERED = Check(
    "delivered",
    "The source delivers.",
    "",
    blocking=False,
    problem="What is stored is used, and the next run asks again.",
)


def tolerantly(warehouse: Warehouse, name: str, refresh: Callable[[Warehouse], Written]) -> Written:
    """The result of `refresh`, or its error as a finding. `status` shows the problem until it is over."""
    try:
        written = refresh(warehouse)
    except VkpipelineError as error:
        written = Written(findings=[Finding(name, DELIVERED, 1, str(error).rstrip("."))])
    note_problem(warehouse, name, written.findings[0].example if written.findings else None)
    return written


def age_findings(table: str, service: str, newest: datetime | None, limit: timedelta) -> list[Finding]:
    """One finding if the service's newest value is older than the limit, else none."""
    problem = age_problem(service, newest, limit)
    return [Finding(table, DELIVERED, 1, problem.rstrip("."))] if problem else []


def note_problem(warehouse: Warehouse, name: str, problem: str | None) -> None:
    """Record why a source that the run went on without did not deliver, or with None that it did."""
    replace_ledger(warehouse, f"{name} problem", [Entry(name, problem=problem)] if problem else [])
