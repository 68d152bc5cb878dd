"""An energy analyst's questions."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from vkpipeline.cli.options import Columns, From, To, joined
from vkpipeline.common.times import Window
from vkpipeline.settings.home import Home

Output = Annotated[Path, typer.Option("-o", "--output", metavar="CSV", help="The file to write.")]


def export(
    start: Annotated[str, typer.Option("--from", metavar="DATE", help="First day, in the home's time zone.")],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help="End, exclusive.")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="A .csv, .xlsx, .parquet or .nc file.")
    ],
    by: Annotated[
        Literal["region", "district", "municipality", "farm", "turbine"],
        typer.Option(help="What a row is of."),
    ] = "region",
    per: Annotated[
        Literal["hour", "day", "month", "year", "total"], typer.Option(help="What a row spans.")
    ] = "month",
    locale: Annotated[
        Literal["en", "de"],
        typer.Option(help="de writes CSV for German Excel, and a workbook's notes in German."),
    ] = "en",
) -> None:
    """Write energy, full-load hours and market value by group and period.

    Dates, days, months and years follow `timezone` in vkpipeline.toml, by default Europe/Berlin. Each sum has
    its missing hours beside it. A workbook has a second sheet on period, method, error and credits.
    """
    home = Home.find()
    from vkpipeline.studies.export.files import export_file
    from vkpipeline.studies.export.table import Question, local_window

    zone = home.settings.timezone
    export_file(home, Question(by, per, local_window(start, end, zone), zone), output, locale)


def scenario(
    start: From,
    end: To,
    output: Output,
    add: Annotated[
        str | None, typer.Option(metavar="FILE|planned", help="Turbines to add, or the home's planned units.")
    ] = None,
    remove: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with a column turbine_id.")
    ] = None,
    columns: Columns = None,
) -> None:
    """What would the fleet have made with turbines added or removed?

    Uses the home's own weather and calibration, and includes the wakes on the neighbours. Added turbines run
    in every hour. Writes each turbine's energy before and after. It needs no backfill, and changes no
    estimate.
    """
    home, window = Home.find(), Window.parse(start, end)
    from vkpipeline.common.report import table_text
    from vkpipeline.sources.files.tabular import user_tables, write_csv
    from vkpipeline.studies.scenario import PLANNED, run_scenario, scenario_summary
    from vkpipeline.warehouse.build import Warehouse

    files = [Path(add) if add not in (None, PLANNED) else None, remove]
    added, removed = user_tables(files, joined(columns), None)
    rows = run_scenario(Warehouse(home), window, added or add, removed)
    write_csv(rows, output)
    print(f"{'SYNTHETIC DATA. ' * home.settings.synthetic}{window}\n\n{table_text(scenario_summary(rows))}")
