"""Check a home's sources, back it up and restore it."""

from pathlib import Path
from typing import Annotated

import typer

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.settings.home import Home


def doctor(
    notify: Annotated[bool, typer.Option("--notify", help="Also send a test notification.")] = False,
) -> None:
    """Ask each source of the home for a small sample, and print what came back. Exits 1 if one fails.

    The output is what a bug report needs, and holds no key or password.
    """
    home = Home.find()
    from vkpipeline.orchestration.doctor import examine, surroundings

    for label, text in surroundings(home):
        print(f"{label:<10}{text}")
    failed = []
    for verdict in examine(home, notify=notify):
        lines = ("\n" + " " * 10).join(verdict.lines)
        print(f"{'ok' if verdict.passed else 'FAILED':<10}{verdict.name}: {lines}", flush=True)
        failed += [] if verdict.passed else [verdict.name]
    if failed:
        raise VkpipelineError(f"These failed: {', '.join(failed)}. For a bug report, copy all of the above.")


def backup(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")]) -> None:
    """Copy the home's settings, warehouse, models, SQL and reports to a folder. Safe while it runs."""
    home = Home.find()
    from vkpipeline.orchestration.backup import back_up

    back_up(home, folder)


def restore(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A backup.")]) -> None:
    """Put the home back as it was at a backup, or make a new home from one.

    It waits for a run that is at work. What the home held is kept in its folder `replaced`.
    """
    from vkpipeline.orchestration import backup

    backup.restore(Home.locate(), folder)
