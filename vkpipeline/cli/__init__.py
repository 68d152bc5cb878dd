"""The command line. Commands import what they need when they run, so that it starts fast."""

import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from vkpipeline.cli.commands import (
    analyse,
    calibrate,
    flow,
    forecast,
    home,
    inspect,
    operate,
    plant,
    serve,
    simulate,
    turbulence,
    upkeep,
    validate,
)
from vkpipeline.cli.parsing import Command, Program
from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.garbage import collect_less_often
from vkpipeline.common.notes import Notes
from vkpipeline.settings.home import DEFAULT_HOME, HOME_VARIABLE

PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Set up and run": (home.init, home.demo, operate.backfill, operate.run, operate.up),
    "Look at results": (inspect.status, inspect.sql, serve.serve),
    "Answer questions": (
        analyse.export,
        forecast.forecast,
        simulate.simulate,
        analyse.peaks,
        analyse.scenario,
        analyse.site_yield,
        analyse.wind_index,
    ),
    "Look after a home": (upkeep.doctor, upkeep.backup, upkeep.restore),
    "Fit and score": (calibrate.calibrate, forecast.train, forecast.evaluate, validate.validate),
    "Tools for files and sites": (
        flow.flow,
        plant.profile,
        plant.storage,
        plant.hydrogen,
        turbulence.enhance,
        turbulence.spectrum,
        turbulence.minutes,
    ),
}
# Python keeps this word for itself.
NAMES: dict[Callable[..., None], str] = {analyse.site_yield: "yield"}


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"vkpipeline {version('vkpipeline')}")
        raise typer.Exit


def _use_home(folder: Path | None) -> None:
    if folder:
        os.environ[HOME_VARIABLE] = str(folder)


def _common_options(
    home: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            callback=_use_home,
            expose_value=False,
            help=f"The folder with all state. Default: ${HOME_VARIABLE}, else ./{DEFAULT_HOME}.",
        ),
    ] = None,
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Estimate and forecast the power of every wind turbine, from public data.

    New here? Try `vkpipeline demo`. --from is inclusive and --to exclusive; their help gives the time zone.
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=Program,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    app.callback()(_common_options)
    for panel, commands in PANELS.items():
        for command in commands:
            app.command(NAMES.get(command), cls=Command, rich_help_panel=panel)(command)
    return app


def main() -> None:
    collect_less_often()
    log = logging.getLogger("vkpipeline")
    log.addHandler(Notes())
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
