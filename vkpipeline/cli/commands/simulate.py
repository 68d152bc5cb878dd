"""One fixed fleet on the weather of any years."""

import os
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from vkpipeline.cli.options import LEVEL_HELP, Columns, GroupName, Locale, Per, joined
from vkpipeline.common.errors import InputError
from vkpipeline.common.levels import LEVELS
from vkpipeline.common.times import DEFAULT_ZONE, parse_day, utc_now, zone_name
from vkpipeline.settings.home import Home


def _option(panel: str, name: str, metavar: str | None, text: str, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, **more)


def simulate(
    start: Annotated[
        str, typer.Option("--from", metavar="DATE", help="First day, in the zone of --calendar.")
    ],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help="End, exclusive, in the same zone.")],
    output: Annotated[
        Path,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE|DIR",
            help="A .csv, .xlsx, .parquet or .nc file, or a folder for Parquet files.",
        ),
    ],
    by: Annotated[
        str,
        typer.Option(metavar="LEVEL|FILE", help=f"{LEVEL_HELP} Or a GeoJSON file: a row for each feature."),
    ] = "region",
    per: Per = "hour",
    group: GroupName = None,
    fleet_of: Annotated[
        str | None,
        _option(
            "Fleet",
            "--fleet-of",
            "DATE",
            "The turbines of this day (UTC), at their age then. Default: today.",
        ),
    ] = None,
    add: Annotated[
        str | None, _option("Fleet", "--add", "FILE|planned", "Turbines to add, or all planned units.")
    ] = None,
    retire_after: Annotated[
        float | None,
        _option(
            "Fleet",
            "--retire-after",
            "YEARS",
            "Leave out turbines of this age on the fleet's day.",
            min=0,
            max=200,
        ),
    ] = None,
    turbines: Annotated[
        Path | None, _option("Fleet", "--turbines", "FILE", "Your own turbines, in place of the home's.")
    ] = None,
    curves: Annotated[
        Path | None, _option("Fleet", "--curves", "PATH", "With --turbines: your own power curves.")
    ] = None,
    era5: Annotated[
        Path | None,
        _option(
            "Weather and method", "--era5", "PATH", "ERA5 or CERRA files, in place of the home's weather."
        ),
    ] = None,
    changes: Annotated[
        list[str] | None,
        _option(
            "Weather and method",
            "--set",
            "KEY=VALUE",
            "Change a key of `[method]`, as in `wakes=false`. Repeat it for more.",
        ),
    ] = None,
    prices: Annotated[
        bool, _option("Weather and method", "--prices", None, "Let the home's negative prices stop turbines.")
    ] = False,
    keep_breaks: Annotated[
        bool, _option("Weather and method", "--keep-breaks", None, "Take the stations' records as they are.")
    ] = False,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Run on this dask scheduler. Default: the home's, if it has one."
        ),
    ] = None,
    calendar: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE", help=f"The zone of days and years. Default: the home's, or {DEFAULT_ZONE}."
        ),
    ] = None,
    locale: Locale = "en",
    columns: Columns = None,
) -> None:
    """What would one fixed fleet make in the weather of any years? By default today's, hour by hour.

    Writes the columns of `export`, with a plot beside the file, and prints the full-load hours by year and
    the longest lulls. It needs no backfill, and with --turbines and --era5 no home. If a run stops, give the
    same command again: it goes on where it was.
    """
    if not ((turbines and era5) or Home.locate().settings_file.is_file()):
        raise InputError(
            f"{Home.locate().root} is no vkpipeline home. Name yours with --home, or give both --turbines "
            "and --era5."
        )
    if curves and not turbines:
        raise InputError("--curves goes with --turbines. A home takes its curves from vkpipeline.toml.")
    if by not in LEVELS and not by.lower().removesuffix(".gz").endswith((".geojson", ".json")):
        raise InputError(f"--by: {by!r} is no level and no GeoJSON file. Choose one of {', '.join(LEVELS)}.")
    home = None if turbines and era5 else Home.find()
    zone = zone_name(calendar, "--calendar") if calendar else home.settings.timezone if home else DEFAULT_ZONE
    day: date = parse_day(fleet_of, "--fleet-of") if fleet_of else utc_now().date()
    from vkpipeline.common.language import Language
    from vkpipeline.common.progress import log
    from vkpipeline.settings.cluster import ClusterSettings
    from vkpipeline.sources.files.tabular import user_tables
    from vkpipeline.studies.export.table import local_window
    from vkpipeline.studies.fleets import PLANNED
    from vkpipeline.studies.simulation.output import beside, check_output, write_simulation
    from vkpipeline.studies.simulation.setup import Request, from_files, in_home
    from vkpipeline.studies.simulation.summary import Summary
    from vkpipeline.warehouse.files.build import Warehouse

    files = [turbines, curves, Path(add) if add not in (None, PLANNED) else None]
    level: Any = by if by in LEVELS else Path(by)
    # Unlike a Path, this does not raise for a group's name that is too long for a file.
    inputs = [Path(path) for path in (*files, era5, group, by) if path and os.path.exists(path)]  # noqa: PTH110
    check_output(output, per, inputs)
    own_turbines, own_curves, added = user_tables(files, joined(columns), None)
    cluster = home.settings.cluster if home else ClusterSettings()
    request = Request(
        local_window(start, end, zone),
        zone,
        level,
        per,
        group,
        day,
        added or add,
        retire_after,
        _pairs(changes or []),
        prices=prices,
        keep_breaks=keep_breaks,
        turbines=own_turbines,
        curves=own_curves,
        locale=locale,
        cluster=cluster.model_copy(update={"scheduler": scheduler}) if scheduler else cluster,
    )
    simulation = in_home(Warehouse(home), request, era5) if home else from_files(request, Path(era5 or ""))
    t = Language(locale)
    summary = Summary.of(write_simulation(simulation, output, request.cluster, t), zone)
    label = "SYNTHETIC DATA. " * simulation.synthetic
    print(f"{label}{simulation.about[t('about_fleet')]}\n\n{summary.text()}")
    summary.draw(
        plot := beside(output, ".png"),
        f"{label}{simulation.about[t('about_area')]}: the fleet of {day}, simulated",
    )
    log.info("The plot is %s", plot)


def _pairs(changes: list[str]) -> dict[str, str]:
    """Parse the values of --set into {key of [method]: value as text}."""
    pairs = {}
    for change in changes:
        key, sign, value = (part.strip() for part in change.partition("="))
        if not sign:
            raise InputError(f"--set: {change!r} is not KEY=VALUE. Write it like wakes=false.")
        pairs[key.removeprefix("method.")] = value.strip("\"'")
    return pairs
