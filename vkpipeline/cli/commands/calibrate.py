"""Fit the method to measured generation."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from vkpipeline.cli.commands.meters import use_meters
from vkpipeline.cli.options import Columns, Meters, OptionalFrom, Timezone, joined
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window
from vkpipeline.settings.home import Home


def calibrate(
    end: Annotated[
        str | None,
        typer.Option(
            "--to", "--until", metavar="TIME", help="End, exclusive (UTC). Needed, but for --meters."
        ),
    ] = None,
    start: OptionalFrom = None,
    generation: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="time,power_mw; or time,turbine_id,power_kw; or a download. "
            "Default: the source under [generation] in vkpipeline.toml.",
        ),
    ] = None,
    total_gwh: Annotated[
        float | None,
        typer.Option(min=0, metavar="GWH", help="Fit to the energy between --from and --to alone."),
    ] = None,
    meters: Meters = None,
    columns: Columns = None,
    timezone: Timezone = None,
) -> None:
    """Fit a few physical parameters to measured generation. Later runs use them; no backfill is needed first.

    Without --from it uses all of the file before --to. A new fit replaces the last one. With --meters it fits
    each turbine's own level, which stays through later fits of the shared parameters.
    """
    home = Home.find()
    if meters:
        if generation or total_gwh is not None:
            raise InputError(
                "--meters is a fit of its own. Fit to the generation first, and then to the meters."
            )
        use_meters(home, meters, start, end, joined(columns), fit=True)
    elif end is None:
        raise InputError("Give --to, the end of the hours to fit; or --meters.")
    else:
        _fit_parameters(home, start, end, generation, total_gwh, joined(columns), timezone)
    print(
        "Stored. Computed hours keep their values until you run `vkpipeline backfill --outdated`.",
        file=sys.stderr,
    )


def _fit_parameters(
    home: Home,
    start: str | None,
    end: str,
    generation: Path | None,
    total_gwh: float | None,
    columns: str | None,
    timezone: str | None,
) -> None:
    """Fit the [method] settings that all turbines share, such as `speed_factor`, and print the result.

    The arguments are the options of `calibrate`; `columns` says what the titles in the generation file mean.
    """
    if total_gwh is not None and (generation or not start):
        raise InputError("--total-gwh takes the place of --generation, and needs --from as well as --to.")
    window = Window.parse(
        start
        or ("1900-01-01" if generation or home.settings.generation.file else home.settings.start.isoformat()),
        end,
    )
    from vkpipeline.common.report import table_text
    from vkpipeline.pipeline.ingest.generation import load_generation
    from vkpipeline.pipeline.validate.calibration import calibrate_to_series, calibrate_to_total
    from vkpipeline.sources.files.tabular import user_tables
    from vkpipeline.warehouse.files.build import Warehouse

    warehouse = Warehouse(home)
    if total_gwh is None:
        (file,) = user_tables([generation], columns, timezone)
        result = calibrate_to_series(warehouse, load_generation(home, file, window), zone=not generation)
    else:
        result = calibrate_to_total(warehouse, total_gwh, window)
    print(f"Fitted on {result.window}.\n\n{table_text(result.parameters)}")
    if len(result.scores):
        print(f"\nOn the fitted hours (`vkpipeline validate` scores others):\n\n{table_text(result.scores)}")
