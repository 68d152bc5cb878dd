"""Score the estimates against measured generation."""

from pathlib import Path
from typing import Annotated

import typer

from vkpipeline.cli.commands.meters import use_meters
from vkpipeline.cli.options import Columns, From, Meters, Timezone, To, joined
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window
from vkpipeline.settings.home import Home


def validate(
    start: From,
    end: To,
    generation: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Columns `time, power_mw`; or `time, turbine_id, power_kw`; or a download. "
            "Default: the source under `[generation]` in vkpipeline.toml.",
        ),
    ] = None,
    meters: Meters = None,
    columns: Columns = None,
    timezone: Timezone = None,
) -> None:
    """Score the estimates against measured generation. No backfill is needed.

    Prints bias, r, MAE and RMSE, overall and by month, output level and hour of day, and the stations'
    leave-one-out errors. They also go to the tables `validation_scores` and `station_scores`, and with plots
    to a report in the home's `reports` folder.
    """
    home = Home.find()
    if meters and generation:
        raise InputError("--meters and --generation are scored apart. Give one of them.")
    if meters:
        use_meters(home, meters, start, end, joined(columns), fit=False)
        return
    window = Window.parse(start, end)
    from vkpipeline.common.progress import log
    from vkpipeline.pipeline.ingest.generation import load_generation
    from vkpipeline.pipeline.validate import validation
    from vkpipeline.pipeline.validate.page import write_validation_report
    from vkpipeline.pipeline.validate.report import validation_text
    from vkpipeline.sources.files.tabular import user_tables
    from vkpipeline.warehouse.files.build import Warehouse
    from vkpipeline.warehouse.files.publish import publish

    warehouse = Warehouse(home)
    (file,) = user_tables([generation], joined(columns), timezone)
    result = validation.validate(
        warehouse, load_generation(home, file, window), zone=not generation, file=generation, asked=window
    )
    if result.series.height < len(window):
        log.info(
            "%s of the period's %s hours have both an estimate and a measurement.",
            *(f"{result.series.height:,}", f"{len(window):,}"),
        )
    name = f"validation_{window.start:%Y%m%dT%H}_{window.end:%Y%m%dT%H}"
    report = write_validation_report(warehouse, result, name)
    validation.store_validation(warehouse, result)
    publish(warehouse)
    print(validation_text(home, result))
    log.info("The report is %s, and in German report.de.html beside it.", report)
