"""Run the pipeline."""

from typing import Annotated

import typer

from vkpipeline.cli.options import From, To
from vkpipeline.home import Home
from vkpipeline.times import Window

PANEL = "Set up and run"


def backfill(
    start: From,
    end: To,
    select: Annotated[
        list[str] | None,
        typer.Option(metavar="ASSET", help="Compute this asset and what it needs. Can be repeated."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Also compute hours that are up to date.")] = False,
) -> None:
    """Compute past hours through Dagster. Finished hours are skipped, so it resumes where it stopped.

    Without --select: the estimates and marts for all hours, and forecasts and minutes for the last day.
    """
    home, window = Home.find(), Window.parse(start, end)
    from vkpipeline.orchestration.runner import runner_for

    with runner_for(home) as runner:
        runner.backfill(window, select or (), force=force)


def run() -> None:
    """One hourly cycle: fetch what is new, compute the last full hour and any missed ones, and publish."""
    home = Home.find()
    from vkpipeline.orchestration.runner import runner_for

    with runner_for(home) as runner:
        runner.cycle()


def up(
    port: Annotated[int, typer.Option(min=1, max=65535, help="Port of the dashboard.")] = 8000,
    dagster_port: Annotated[int, typer.Option(min=1, max=65535, help="Port of the Dagster UI.")] = 3000,
) -> None:
    """Start the Dagster UI, its daemon with the hourly schedule, and the dashboard, on loopback."""
    from vkpipeline.orchestration.services import run_services

    run_services(Home.find(), dagster_port, port)


COMMANDS = (backfill, run, up)
