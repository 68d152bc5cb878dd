"""Handle sources that a run can do without: their failures are recorded and reported, but never stop it."""

from collections.abc import Callable
from datetime import datetime, timedelta

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.pipeline.ingest.ledger import Entry, replace_ledger
from vkpipeline.sources.ages import age_problem
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.schema import Check
from vkpipeline.warehouse.write import Finding, Written


def source_check(name: str, description: str, problem: str) -> Check:
    """Define a non-blocking check on a source. It has no SQL: the loader reports its findings itself."""
    return Check(name, description, "", blocking=False, problem=problem)


DELIVERED = source_check(
    "delivered", "The source delivers.", "What is stored is used, and the next run asks again."
)


def tolerantly(warehouse: Warehouse, name: str, refresh: Callable[[Warehouse], Written]) -> Written:
    """Call `refresh` and return its result, turning a VkpipelineError into a finding for table `name`.

    The first finding is recorded, so that `vkpipeline status` shows it until a refresh has none.
    """
    try:
        written = refresh(warehouse)
    except VkpipelineError as error:
        written = Written(findings=[Finding(name, DELIVERED, 1, str(error).rstrip("."))])
    note_problem(warehouse, name, written.findings[0].example if written.findings else None)
    return written


def age_findings(table: str, service: str, newest: datetime | None, limit: timedelta) -> list[Finding]:
    """Return a finding for `table` if the `newest` value from `service` is older than `limit`, else []."""
    problem = age_problem(service, newest, limit)
    return [Finding(table, DELIVERED, 1, problem.rstrip("."))] if problem else []


def note_problem(warehouse: Warehouse, name: str, problem: str | None) -> None:
    """Record the current `problem` of the source `name` for `vkpipeline status`; None clears it."""
    replace_ledger(warehouse, f"{name} problem", [Entry(name, problem=problem)] if problem else [])
