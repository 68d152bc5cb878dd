"""Read the published snapshot."""

from typing import Annotated

import typer

from vkpipeline.settings.home import Home


def status() -> None:
    """Show how fresh the data is, its gaps, the sources, the forecast model and the last failure."""
    from vkpipeline.orchestration.status import describe

    for label, text in describe(Home.find()):
        print(f"{label:<14}{text}")


def sql(
    query: Annotated[str, typer.Argument(metavar="QUERY", help="DuckDB SQL. Try `SHOW TABLES`.")],
    csv: Annotated[bool, typer.Option("--csv", help="Print every row, as CSV.")] = False,
) -> None:
    """Query the published snapshot, read-only."""
    from vkpipeline.warehouse.printing import print_query

    print_query(Home.find(), query, as_csv=csv)
