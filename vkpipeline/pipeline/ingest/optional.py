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
    """Define a data quality check that warns about a data source without stopping the run.

    `description` says what should hold, and `problem` is the message if it does not. The check has no SQL:
    the loader reports failures itself.
    """
    return Check(name, description, "", blocking=False, problem=problem)


DELIVERED = source_check(
    "delivered", "The source delivers.", "What is stored is used, and the next run asks again."
)


def tolerantly(warehouse: Warehouse, name: str, refresh: Callable[[Warehouse], Written]) -> Written:
    """Call `refresh`, which loads the table `name`, and turn a VkpipelineError into a warning in the result.

    The first of the result's warnings (`findings`) is recorded, so that `vkpipeline status` shows it until a
    refresh has none.
    """
    try:
        written = refresh(warehouse)
    except VkpipelineError as error:
        written = Written(findings=[Finding(name, DELIVERED, 1, str(error).rstrip("."))])
    note_problem(warehouse, name, written.findings[0].example if written.findings else None)
    return written


def age_findings(table: str, service: str, newest: datetime | None, limit: timedelta) -> list[Finding]:
    """Return a one-item list with a warning for `table` if the data from `service` is stale, else [].

    It is stale if `newest`, the time of its newest value, is None or longer ago than `limit`.
    """
    problem = age_problem(service, newest, limit)
    return [Finding(table, DELIVERED, 1, problem.rstrip("."))] if problem else []


def note_problem(warehouse: Warehouse, name: str, problem: str | None) -> None:
    """Record the current `problem` of the source `name` for `vkpipeline status`; None clears it."""
    replace_ledger(warehouse, f"{name} problem", [Entry(name, problem=problem)] if problem else [])
