"""Run the pipeline."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from vkpipeline.cli.options import Host
from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.times import Window, floor_hour, utc_now
from vkpipeline.common.urls import LOOPBACK
from vkpipeline.settings.home import Home


@contextmanager
def _stoppable() -> Iterator[None]:
    """Turn Ctrl-C and SIGTERM inside the block into a VkpipelineError that tells the user how to resume."""
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        raise VkpipelineError(
            "Stopped by a signal. Finished hours are kept: run the command again to resume."
        ) from None
    finally:
        signal.signal(signal.SIGTERM, earlier)


def backfill(
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="First hour, as 2024-03-01 or 2024-03-01T06:00 (UTC)."),
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="End, exclusive (UTC).")] = None,
    select: Annotated[
        list[str] | None,
        typer.Option(metavar="ASSET", help="Compute this asset and what it needs. Can be repeated."),
    ] = None,
    force: Annotated[
        bool,
        typer.Option("--force", help="Also compute hours that are up to date, and replace issued forecasts."),
    ] = False,
    outdated: Annotated[
        bool,
        typer.Option("--outdated", help="Redo only the stored hours on an older method. Needs no dates."),
    ] = False,
) -> None:
    """Compute past hours through Dagster. Finished hours are skipped, so it resumes where it stopped.

    Without --select: the estimates and marts for all hours, and forecasts and minutes for the last day.
    """
    home = Home.find()
    if outdated and force:
        raise InputError("--outdated redoes some hours and --force all. Give one of them.")
    if not (outdated or (start and end)):
        raise InputError("Give --from and --to, or --outdated to redo the hours on an older method.")
    window = Window.parse(start or home.settings.start.isoformat(), end or floor_hour(utc_now()).isoformat())
    with _stoppable():
        from vkpipeline.common.progress import log
        from vkpipeline.orchestration.runner import runner_for
        from vkpipeline.pipeline.gaps import Scope, stored_span
        from vkpipeline.warehouse.files.build import Warehouse

        scope = Scope.OUTDATED if outdated else Scope.FORCED if force else Scope.UNFINISHED
        if outdated and not (window := window.overlap(stored_span(Warehouse(home)))):
            log.info("No hour of that time is stored, so none is on an older method.")
            return
        with runner_for(home) as runner:
            runner.backfill(window, select or (), scope)


def run() -> None:
    """One hourly cycle: fetch what is new, compute the last full hour and any missed ones, and publish."""
    home = Home.find()
    from vkpipeline.orchestration.runner import runner_for
    from vkpipeline.orchestration.watch import watched

    with _stoppable(), watched(home) as watcher, runner_for(home) as runner:
        # A run that was killed could not tell of it, and this one may be killed too.
        watcher.look(only_runs=True)
        runner.cycle()


def up(
    port: Annotated[int, typer.Option(min=1, max=65535, help="Port of the dashboard.")] = 8000,
    dagster_port: Annotated[int, typer.Option(min=1, max=65535, help="Port of the Dagster UI.")] = 3000,
    host: Host = LOOPBACK,
    dagster_host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", help="Address of the Dagster UI. It has no login, and can start runs."
        ),
    ] = LOOPBACK,
) -> None:
    """Start the Dagster UI, its daemon with the hourly schedule, the dashboard and the notifications."""
    from vkpipeline.orchestration.services import run_services

    run_services(Home.find(), dagster_port, port, dagster_host, host)
