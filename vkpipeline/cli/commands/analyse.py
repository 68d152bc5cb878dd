"""An energy analyst's questions."""

from pathlib import Path
from typing import Annotated

import typer

from vkpipeline.cli.options import By, Columns, From, GroupName, Locale, Per, To, joined
from vkpipeline.common.cap import Cap
from vkpipeline.common.times import Window
from vkpipeline.settings.home import Home

Output = Annotated[Path, typer.Option("-o", "--output", metavar="CSV", help="The file to write.")]


def export(
    start: Annotated[str, typer.Option("--from", metavar="DATE", help="First day, in the home's time zone.")],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help="End, exclusive, in the same zone.")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="A .csv, .xlsx, .parquet or .nc file.")
    ],
    by: By = "region",
    per: Per = "month",
    group: GroupName = None,
    locale: Locale = "en",
) -> None:
    """Write energy, full-load hours and market value by group and period.

    Dates, days, months and years follow `timezone` in vkpipeline.toml, by default Europe/Berlin. Each sum has
    its missing hours beside it. A workbook has a second sheet on period, method, error and credits.
    """
    home = Home.find()
    from vkpipeline.studies.export.files import export_file
    from vkpipeline.studies.export.table import Question, local_window

    zone = home.settings.timezone
    export_file(home, Question(by, per, local_window(start, end, zone), zone), output, locale, group)


def peaks(
    start: From,
    end: To,
    output: Output,
    group: GroupName = None,
    by: By = "region",
    cap: Annotated[
        str | None,
        typer.Option(metavar="70%|MW", help="A limit on the feed-in: a share of the capacity, or MW."),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, max=2**32 - 1, help="Another seed gives other minutes. Default: the home's."
        ),
    ] = None,
) -> None:
    """What do these turbines do to a grid? Each group's peak and ramps, and what a cap would cost.

    Writes a row for each group: its coincident peak, its largest ramps in 1, 15 and 60 minutes, the energy
    above the cap, and the smallest battery that would avoid the cap. A report with the duration curve and the
    worst day goes beside it. The minutes are simulated, and need no backfill.
    """
    home, window, limit = Home.find(), Window.parse(start, end), None if cap is None else Cap.parse(cap)
    from vkpipeline.common.report import table_text
    from vkpipeline.studies.peaks.report import run_peaks
    from vkpipeline.warehouse.files.build import Warehouse

    rows = run_peaks(Warehouse(home), window, output, by, group, limit, seed)
    label = "SYNTHETIC DATA. " * home.settings.synthetic
    print(f"{label}The highest peaks from {window}, of simulated minutes.\n\n{table_text(rows.head(10))}")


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
    from vkpipeline.studies.fleets import PLANNED
    from vkpipeline.studies.scenario import run_scenario, scenario_summary
    from vkpipeline.warehouse.files.build import Warehouse

    files = [Path(add) if add not in (None, PLANNED) else None, remove]
    added, removed = user_tables(files, joined(columns), None)
    rows = run_scenario(Warehouse(home), window, added or add, removed)
    write_csv(rows, output)
    print(f"{'SYNTHETIC DATA. ' * home.settings.synthetic}{window}\n\n{table_text(scenario_summary(rows))}")


def site_yield(
    turbines: Annotated[Path, typer.Argument(metavar="TURBINES", help="A turbine file, as for init.")],
    output: Output,
    era5: Annotated[
        Path | None, typer.Option(metavar="PATH", help="ERA5 or CERRA files. With them no home is needed.")
    ] = None,
    curves: Annotated[
        Path | None, typer.Option(metavar="PATH", help="With --era5: your own power curves.")
    ] = None,
    years: Annotated[
        int | None,
        typer.Option(min=1, max=100, help="Use the home's last so many years. Default: all at hand."),
    ] = None,
    columns: Columns = None,
) -> None:
    """What would these turbines yield in a year? Long-term P50 and P90, and the losses one by one.

    In a home it uses its weather, back to 20 years before its start, its calibration and its turbines' wakes.
    A one-page report with a wind rose goes beside the CSV file. This is no bankable assessment.
    """
    from vkpipeline.common.language import Language
    from vkpipeline.common.progress import log
    from vkpipeline.common.report import table_text
    from vkpipeline.sources.files.tabular import user_tables
    from vkpipeline.studies.climate.yield_report import loss_table, turbine_table
    from vkpipeline.studies.climate.yield_study import run_yield

    (listed,) = user_tables([turbines], joined(columns), None)
    result, report = run_yield(listed, output, era5, curves, years)
    t = Language("en")
    print(
        f"{table_text(turbine_table(result, t))}\n\n{table_text(loss_table(result, t))}\n\n{result.basis(t)}"
    )
    if report:
        log.info("The report is %s, and in German %s beside it.", report, report.with_suffix(".de.html").name)


def wind_index(
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="The month. Default: all since the home's start.")
    ] = None,
    years: Annotated[
        int | None, typer.Option(min=5, max=100, help="Earlier years to compare with. Default: up to 20.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="CSV", help="Also write this file.")
    ] = None,
) -> None:
    """Was this month windy or poor? Today's fleet on its weather, against the same month of earlier years.

    100 % is normal. It needs five earlier years of the stations' history or of ERA5, and no backfill. The
    days go to the table `wind_index`, and the dashboard then shows any period against normal.
    """
    home = Home.find()
    from vkpipeline.common.report import table_text
    from vkpipeline.sources.files.tabular import write_csv
    from vkpipeline.studies.climate.wind_index import monthly_index, parse_month, refresh_wind_index
    from vkpipeline.warehouse.files.build import Warehouse
    from vkpipeline.warehouse.files.publish import publish

    warehouse, asked = Warehouse(home), parse_month(month) if month else None
    refresh_wind_index(warehouse, asked, years)
    publish(warehouse)
    rows = monthly_index(warehouse)
    rows = rows.filter(month=f"{asked:%Y-%m}") if asked else rows
    if output:
        write_csv(rows, output)
    print(f"{'SYNTHETIC DATA. ' * home.settings.synthetic}100 % is normal.\n\n{table_text(rows)}")
