"""The command line. Commands import what they need when they run, so that it starts fast."""

import logging
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from vkpipeline.discovery import modules_in
from vkpipeline.errors import VkpipelineError
from vkpipeline.home import DEFAULT_HOME, HOME_VARIABLE

PANELS = ("Set up and run", "Look at results", "Fit and score", "Tools for files and sites")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"vkpipeline {version('vkpipeline')}")
        raise typer.Exit


def _common_options(
    home: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help=f"The folder with all state. Default: ${HOME_VARIABLE}, else ./{DEFAULT_HOME}.",
        ),
    ] = None,
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Estimate and forecast the power of every wind turbine, from public data.

    New here? Try `vkpipeline demo`. Times are UTC; --from is inclusive, --to and --until are exclusive.
    """
    if home:
        os.environ[HOME_VARIABLE] = str(home)


def build_app() -> typer.Typer:
    """Each module in `commands` lists its functions in `COMMANDS`, and names one of the `PANELS`."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    app.callback()(_common_options)
    for module in sorted(modules_in(f"{__name__}.commands"), key=lambda module: PANELS.index(module.PANEL)):
        for command in module.COMMANDS:
            app.command(rich_help_panel=module.PANEL)(command)
    return app


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from vkpipeline.progress import console

        if record.levelno >= logging.WARNING:
            console.print(f"Warning: {record.getMessage()}", style="yellow")
        else:
            console.print(record.getMessage())


def main() -> None:
    log = logging.getLogger("vkpipeline")
    log.addHandler(_Notes())
    log.setLevel(logging.INFO)
    log.propagate = False
    for stream in (sys.stdout, sys.stderr):
        # A place name must not end a command in a terminal that lacks its letters.
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        build_app()(prog_name="vkpipeline")
    except VkpipelineError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        print(f"Error: {error}. Check the path, its permissions and the free disk space.", file=sys.stderr)
        sys.exit(1)
