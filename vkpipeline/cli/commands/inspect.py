"""Read the published snapshot."""

import json
from typing import Annotated

import typer

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.settings.home import Home


def status(
    check: Annotated[
        bool, typer.Option("--check", help="Exit 1 if the data is stale or missing, or the last run failed.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the figures for a monitor, as JSON.")
    ] = False,
) -> None:
    """Show how fresh the data is, its gaps, the sources, the forecast model and the last failure."""
    home = Home.find()
    from vkpipeline.orchestration.health import as_document, assess
    from vkpipeline.orchestration.status import describe

    health = assess(home)
    if as_json:
        print(json.dumps(as_document(home, health), indent=2))
    else:
        for label, text in describe(home):
            print(f"{label:<13} {text}")
        for problem in health.problems():
            print(f"{'Attention':<14}{problem}")
    if check and (faults := health.faults()):
        raise VkpipelineError(" ".join(map(str, faults)))


def sql(
    query: Annotated[str, typer.Argument(metavar="QUERY", help="DuckDB SQL. Try `SHOW TABLES`.")],
    csv: Annotated[bool, typer.Option("--csv", help="Print every row, as CSV.")] = False,
) -> None:
    """Query the published snapshot, read-only."""
    from vkpipeline.warehouse.printing import print_query

    print_query(Home.find(), query, as_csv=csv)
