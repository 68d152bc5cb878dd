"""Wind within the hour: make it from hourly means, and analyse it in measurements."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from vkpipeline.cli.options import Columns, From, GroupName, Timezone, To, joined
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window
from vkpipeline.settings.home import Home

if TYPE_CHECKING:
    from vkpipeline.sources.files.wind_record import WindRecord


_Output = Annotated[Path, typer.Option("--output", "-o", metavar="CSV", help="The file to write.")]
_Pair = tuple[float, float] | None
_Degrees = Annotated[float | None, typer.Option(metavar="DEG", help="The place in a reanalysis grid.")]


def enhance(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Hourly wind: `time, speed_ms`, a DWD file, ERA5 or CERRA.")
    ],
    output: _Output,
    height: Annotated[
        float | None,
        typer.Option(
            min=0.1, max=1000, metavar="M", help="Height of the wind. Default: the file's, else 10."
        ),
    ] = None,
    roughness: Annotated[
        float | None,
        typer.Option(
            metavar="M",
            help="Roughness length: sea 0.0002, open fields 0.03, hedges 0.1, forest or town 1. "
            "Default: what the mean speed suggests.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same series.")] = 0,
    fit_from: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The site's wind at a step of 30 minutes or less, or a parameters.csv of `spectrum`.",
        ),
    ] = None,
    step: Annotated[
        float, typer.Option(min=0.05, max=1800, metavar="SECONDS", help="It must divide the hour.")
    ] = 60,
    preset: Annotated[
        Literal["default", "published"], typer.Option(help="`published` is the paper's procedure.")
    ] = "default",
    compare: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A measured series of the same time, to score against."),
    ] = None,
    report: Annotated[
        bool, typer.Option(help="Print the statistics, and write NAME.report.html beside NAME.csv.")
    ] = True,
    latitude: _Degrees = None,
    longitude: _Degrees = None,
    columns: Columns = None,
    timezone: Timezone = None,
) -> None:
    """Turn hourly wind into realistic, simulated 1-minute wind. Needs no home.

    Writes `time, speed_ms`, and `direction_deg` if FILE has it. Each hour keeps its mean, and gaps stay gaps.
    """
    _keep_inputs(output, file, fit_from, compare)
    if compare and not report:
        raise InputError("--compare is part of the report. Leave out --no-report.")
    from vkpipeline.common.progress import log
    from vkpipeline.sources.files.tabular import user_tables, write_csv
    from vkpipeline.sources.files.wind_file import read_hourly_wind
    from vkpipeline.sources.files.wind_record import read_wind_record
    from vkpipeline.studies.turbulence import enhance_report as reports
    from vkpipeline.studies.turbulence.enhance import plan_enhancement

    wind, sample, truth = user_tables([file, fit_from, compare], joined(columns), timezone)
    hourly = read_hourly_wind(wind, latitude, longitude, height)
    enhancement = plan_enhancement(
        hourly, hourly.height_m, step, seed, sample, preset == "published", roughness
    )
    measured = (
        reports.read_measured(enhancement, read_wind_record(truth, enhancement.height_m)) if compare else None
    )
    rows = enhancement.rows()
    write_csv(rows, output)
    log.info("Wrote %s simulated rows to %s", f"{rows.height:,}", output)
    # A pipe or a device has no place beside it, and standard output may be that very pipe.
    if report and output.is_file() and not output.absolute().is_relative_to("/dev"):
        tables, page = reports.report_tables(enhancement, measured), output.with_suffix(".report.html")
        print(reports.report_text(tables))
        reports.write_enhancement_report(page, file.name, enhancement, measured, tables)
        log.info("The report is %s", page)


def spectrum(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="`time` with `speed_ms`, `u_ms, v_ms` or a mast's `speed_80m_ms`; DWD; ZephIR.",
        ),
    ] = None,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="DIR", help="The folder for tables, plots and the report."),
    ] = Path("spectrum"),
    height: Annotated[
        float | None,
        typer.Option(
            min=0.1, max=1000, metavar="M", help="The sensor's height. Default on a mast: the highest."
        ),
    ] = None,
    sector: Annotated[
        _Pair,
        typer.Option(metavar="DEG DEG", help="Use only wind from the first angle clockwise to the second."),
    ] = None,
    by: Annotated[
        Literal["time-of-day", "season", "year"] | None, typer.Option(help="Also group the segments.")
    ] = None,
    window: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=10**7,
            metavar="SECONDS",
            help="Of a segment and the moving mean. Default: 512, more at slow steps.",
        ),
    ] = None,
    band: Annotated[
        _Pair,
        typer.Option(metavar="HZ HZ", help="Where to fit a f^p. Default: 0.01 to 1, or all at slow steps."),
    ] = None,
    turbine: Annotated[
        str | None, typer.Option(metavar="ID", help="Instead of FILE: this turbine's simulated minutes.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="With --turbine: first hour (UTC).")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="With --turbine: end, exclusive (UTC).")
    ] = None,
    columns: Columns = None,
    timezone: Timezone = None,
) -> None:
    """Spectra, turbulence intensity and length scales of a sonic, mast or 10-minute record.

    Welch spectra by 1 m/s bin with power-law, von Kármán and Kaimal fits, a wind rose and a Weibull fit.
    """
    if sector and not (0 <= sector[0] <= 360 and 0 <= sector[1] <= 360 and sector[0] != sector[1]):
        raise InputError("--sector takes two different angles from 0 to 360, as in --sector 300 60.")
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file. Give -o a folder.")
    for table in ("parameters.csv", "spectra.csv"):
        _keep_inputs(output / table, file)
    from vkpipeline.common.progress import log
    from vkpipeline.sources.files.tabular import user_tables
    from vkpipeline.sources.files.wind_record import read_wind_record
    from vkpipeline.studies.turbulence.spectrum import analyse_record, write_spectrum

    if file and not (turbine or start or end):
        record = read_wind_record(user_tables([file], joined(columns), timezone)[0], height)
    elif turbine and start and end and not file:
        record = _simulated_record(turbine, Window.parse(start, end))
    else:
        raise InputError("Give either FILE, or --turbine with --from and --to.")
    result = analyse_record(record, sector, by, window, band)
    page = write_spectrum(result, output)
    print(result.text())
    log.info("The report is %s", page)


def minutes(
    start: From,
    end: To,
    output: _Output,
    turbines: Annotated[
        list[str] | None,
        typer.Argument(metavar="[TURBINE_ID...]", help="One id or several. Or give --group."),
    ] = None,
    group: GroupName = None,
) -> None:
    """Write turbines' simulated wind and power per minute, for any period of the loaded weather.

    The rows are those of `minute_wind`, whether it still stores them or not.
    """
    if bool(turbines) == (group is not None):
        raise InputError("Give either the ids of turbines, or --group.")
    home, window = Home.find(), Window.parse(start, end)
    from vkpipeline.common.progress import log
    from vkpipeline.pipeline.estimate.minutes import turbine_minutes
    from vkpipeline.sources.files.tabular import write_csv
    from vkpipeline.warehouse.files.build import Warehouse

    warehouse = Warehouse(home)
    if group is not None:
        from vkpipeline.pipeline.groups import Groups
        from vkpipeline.pipeline.ingest.history import load_unless_estimated

        load_unless_estimated(warehouse, window)
        with warehouse.locked_connection() as connection:
            chosen = Groups.of_home(home, connection).choose(group)
        turbines = list(chosen.turbine_ids if chosen else ())
    rows = turbine_minutes(warehouse, turbines or [], window, of_group=group is not None)
    write_csv(rows, output)
    log.info("Wrote %s simulated rows to %s", f"{rows.height:,}", output)


def _simulated_record(turbine_id: str, window: Window) -> "WindRecord":
    import polars as pl

    from vkpipeline.pipeline.estimate.minutes import turbine_minutes
    from vkpipeline.sources.files.wind_record import WindRecord
    from vkpipeline.warehouse.files.build import Warehouse

    rows = turbine_minutes(Warehouse(Home.find()), [turbine_id], window).with_columns(
        std_ms=pl.lit(None, pl.Float64)
    )
    return WindRecord.of(f"Simulated minutes of {turbine_id}", rows)


def _keep_inputs(output: Path, *inputs: Path | None) -> None:
    if output.is_file() and any(path and path.exists() and path.samefile(output) for path in inputs):
        raise InputError(f"{output} is also an input, and would be lost. Choose another -o.")
