"""From hourly wind to the plant: turbulent profiles, a battery and an electrolyser.

Parameters are named like the keys of [studies], whose models check them.
"""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from vkpipeline.cli.options import Columns, GroupName, Timezone, joined
from vkpipeline.common.errors import InputError
from vkpipeline.settings.home import Home

if TYPE_CHECKING:
    from vkpipeline.studies.plant.result import Result
    from vkpipeline.studies.plant.site import Site
    from vkpipeline.warehouse.files.build import Warehouse


def _option(panel: str, name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel)


File = Annotated[
    str | None,
    typer.Argument(
        metavar="FILE", help="Columns `time, speed_ms` and best `gust_ms`; or a DWD, ERA5 or CERRA file."
    ),
]
TurbineId = Annotated[
    str | None, _option("Wind", "--turbine", "ID", "A turbine of the home, in place of FILE.")
]
Start = Annotated[str | None, _option("Wind", "--from", "TIME", "First hour (UTC). Default: the file's.")]
End = Annotated[str | None, _option("Wind", "--to", "TIME", "End, exclusive (UTC). Default: the file's.")]
Latitude = Annotated[
    float | None,
    _option("Wind", "--latitude", "DEG", "The file's place, for the shear and in a reanalysis grid."),
]
Longitude = Annotated[float | None, _option("Wind", "--longitude", "DEG", "Goes with --latitude.")]
Height = Annotated[
    float | None, _option("Wind", "--height", "M", "Height of the input. Default: the file's own, else 10.")
]
Shear = Annotated[
    float | None,
    _option(
        "Wind",
        "--shear",
        "ALPHA",
        "A fixed exponent between heights. Default: each hour's own where the place is known, else 0.143.",
    ),
]
Seed = Annotated[int, _option("Wind", "--seed", "N", "The same seed gives the same turbulence.")]
Step = Annotated[float, _option("Wind", "--step", "SECONDS", "From 0.05 to 60; it must divide the hour.")]
Rated = Annotated[float | None, _option("Turbine", "--rated-kw", "KW", "Its rating. Default: 3,000.")]
Hub = Annotated[float | None, _option("Turbine", "--hub-height", "M", "Default: usual for the rotor.")]
Rotor = Annotated[float | None, _option("Turbine", "--rotor-diameter", "M", "Default: usual for the rating.")]
Series = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="CSV", help="Also write the time series.")
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write a report with plots (.html), or the plots (.png).")
]
Save = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Keep the results in the home's warehouse, and a report beside it."),
]


def profile(
    context: typer.Context,
    file: File = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A CSV; or for OpenFAST a full field (.bts) or a .wnd."
        ),
    ] = None,
    report: Report = None,
    save: Save = None,
    turbine: TurbineId = None,
    start: Start = None,
    end: End = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    height_m: Height = None,
    columns: Columns = None,
    timezone: Timezone = None,
    shear: Shear = None,
    step_s: Step = 5.0,
    seed: Seed = 0,
    hub_height_m: Annotated[
        float | None, _option("Turbine", "--hub-height", "M", "Height of the output. Default: the input's.")
    ] = None,
    rotor_diameter_m: Annotated[
        float | None, _option("Turbine", "--rotor-diameter", "M", "Default: as much as the output's height.")
    ] = None,
    spectrum: Annotated[
        Literal["kaimal", "von-karman"], _option("Turbulence", "--spectrum", None, "As in IEC 61400-1.")
    ] = "kaimal",
    turbulence_class: Annotated[
        Literal["A+", "A", "B", "C"] | None,
        _option("Turbulence", "--turbulence-class", None, "An IEC class, in place of the gusts."),
    ] = None,
    preset: Annotated[
        Literal["default", "published"],
        _option("Turbulence", "--preset", None, "published: the paper's intensity, with no fitted gusts."),
    ] = "default",
    grid: Annotated[
        int, _option("Turbulence", "--grid", "N", "A .bts file gets N x N points; N is odd, from 3 to 31.")
    ] = 7,
) -> None:
    """Turn hourly means and gusts into turbulent wind, second by second. A file needs no home.

    Each hour keeps its mean and its 3-second gust. The CSV has `time, speed_ms, lateral_ms, vertical_ms,
    rotor_effective_ms`. The wind is simulated: its statistics are real, its single gusts are not.
    """
    if not (output or report or save):
        raise InputError("Say where the wind should go: -o profile.csv, --report FILE or --save NAME.")
    if grid % 2 == 0 or not 3 <= grid <= 31:
        raise InputError(
            f"--grid: {grid} will not do. Give an odd number from 3 to 31, so the hub is a point."
        )
    from vkpipeline.studies.plant.profile import ProfileRun

    run = ProfileRun(*_prepare(context))
    suffix = output.suffix.lower() if output else ""
    if output and suffix == ".bts":
        run.write_field(output, grid)
    elif output and suffix == ".wnd":
        run.write_uniform(output)
    _deliver("profile", run.result(), None if suffix in (".bts", ".wnd") else output, report, save)


def storage(
    context: typer.Context,
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE",
            help="Wind, as for `profile`; or a power series with `time` and `power_kw` or `power_mw`.",
        ),
    ] = None,
    output: Series = None,
    report: Report = None,
    save: Save = None,
    turbine: TurbineId = None,
    group: GroupName = None,
    start: Start = None,
    end: End = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    height_m: Height = None,
    columns: Columns = None,
    timezone: Timezone = None,
    shear: Shear = None,
    step_s: Step = 5.0,
    seed: Seed = 0,
    rated_kw: Rated = None,
    hub_height_m: Hub = None,
    rotor_diameter_m: Rotor = None,
    generator_type: Annotated[
        int, _option("Turbine", "--generator-type", "3|4", "3: doubly fed; 4: full converter.")
    ] = 4,
    load_kw: Annotated[
        float | None, _option("Duty", "--load-kw", "KW", "A constant load. Default: 80 % of the mean output.")
    ] = None,
    load_file: Annotated[
        str | None, _option("Duty", "--load-file", "FILE", "Or a load with columns `time, load_kw`.")
    ] = None,
    ramp_kw_min: Annotated[
        float | None,
        _option("Duty", "--ramp-kw-min", "KW", "Or the most that output may change in a minute."),
    ] = None,
    cap: Annotated[
        str | None,
        _option("Duty", "--cap", "70%|MW", "Or a cap on the feed-in: a share of the rating, or MW."),
    ] = None,
    battery_kwh: Annotated[
        float | None, _option("Battery", "--battery-kwh", "KWH", "Usable. Default: half an hour at rating.")
    ] = None,
    battery_kw: Annotated[
        float | None, _option("Battery", "--battery-kw", "KW", "Both ways. Default: half the rating.")
    ] = None,
    round_trip: Annotated[
        float, _option("Battery", "--round-trip", "SHARE", "What comes back of a charge.")
    ] = 0.9,
) -> None:
    """Simulate a battery, and find the smallest one for a load, a ramp limit or a cap on the feed-in.

    Prints throughput, cycles, state of charge, and unserved and spilled energy. A turbine runs in turbulent
    wind beside interpolated wind. A group's minutes, or a power series, stand beside their hourly means. A
    file needs no home.
    """
    from vkpipeline.studies.plant.storage import run_storage

    _deliver("storage", run_storage(*_checked(context)), output, report, save)


def hydrogen(
    context: typer.Context,
    file: File = None,
    output: Series = None,
    report: Report = None,
    save: Save = None,
    turbine: TurbineId = None,
    start: Start = None,
    end: End = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    height_m: Height = None,
    columns: Columns = None,
    timezone: Timezone = None,
    shear: Shear = None,
    seed: Seed = 0,
    forecast: Annotated[
        bool, _option("Wind", "--forecast", None, "Also run on a network's forecasts of the last 15 %.")
    ] = False,
    rated_kw: Rated = None,
    hub_height_m: Hub = None,
    rotor_diameter_m: Rotor = None,
    stack_kw: Annotated[
        float | None, _option("Stack", "--stack-kw", "KW", "Its rating. Default: half the turbine's.")
    ] = None,
    minimum_load: Annotated[
        float | None, _option("Stack", "--minimum-load", "SHARE", "It stops below this. Default: 0.1.")
    ] = None,
    preset: Annotated[
        Literal["default", "published"],
        _option("Stack", "--preset", None, "published: the paper's 100 kW turbine and stack."),
    ] = "default",
) -> None:
    """Simulate a turbine with a PEM electrolyser on hourly, 1-minute and constant power.

    Prints kg, kWh/kg, starts and idle hours for each. A file needs no home.
    """
    from vkpipeline.studies.plant.hydrogen import hydrogen_study

    _deliver("hydrogen", hydrogen_study(*_prepare(context)), output, report, save)


def _prepare(context: typer.Context) -> tuple[Any, "Site"]:
    """Return the settings and the hourly wind that the options of a `profile` or `hydrogen` command give."""
    from vkpipeline.studies.plant.site import load_site

    study, warehouse = _checked(context)
    return study, load_site(study, warehouse)


def _checked(context: typer.Context) -> tuple[Any, "Warehouse | None"]:
    """Return the settings that a study's options in `context` give, and the home's warehouse if it needs one.

    Bad options, output paths or a taken --save name raise InputError here, before anything is simulated.
    """
    from vkpipeline.warehouse.files.build import Warehouse

    study, given = _study(context), context.params
    _check_targets(given)
    home = Home.find() if study.needs_home or given["save"] is not None else None
    if home and given["save"] is not None:
        from vkpipeline.studies.plant.store import require_free_name

        require_free_name(home, str(context.command.name), given["save"])
    return study, Warehouse(home) if home else None


def _study(context: typer.Context) -> Any:
    from pydantic import ValidationError

    from vkpipeline.settings.studies import KINDS

    model = KINDS[str(context.command.name)]
    spelling = {parameter.name: parameter.opts[0] for parameter in context.command.params} | {"file": "FILE"}
    try:
        given = context.params | {"columns": joined(context.params["columns"])}
        return model.model_validate({key: given[key] for key in model.model_fields})
    except ValidationError as error:
        problem = error.errors()[0]
        reason = problem["msg"].removeprefix("Value error, ").removeprefix("the value: ").rstrip(".")
        text = "".join(f"`{key}`: " for key in problem["loc"]) + reason
        raise InputError(re.sub(r"`(\w+)`", lambda key: spelling.get(key[1], key[0]), text) + ".") from None


def _check_targets(given: dict[str, Any]) -> None:
    if given["report"] and Path(given["report"]).suffix.lower() not in (".html", ".png"):
        raise InputError(f"--report: {given['report']} must end in .html or .png.")
    taken = {Path(given[key]).resolve() for key in ("file", "load_file") if given.get(key)}
    for path in (Path(given[key]) for key in ("output", "report") if given[key]):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write.")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not (path.exists() or (folder.is_dir() and os.access(folder, os.W_OK))):
            raise InputError(f"{path} cannot be written in {folder}. Choose another path.")
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice, and would be overwritten. Choose another name.")
        taken.add(path.resolve())


def _deliver(kind: str, result: "Result", csv: Path | None, report: Path | None, save: str | None) -> None:
    from vkpipeline.common.progress import log
    from vkpipeline.common.report import table_text

    for note in result.notes:
        log.info("%s", note)
    if csv:
        result.write_series(csv)
    if report:
        (result.draw if report.suffix.lower() == ".png" else result.report)(report)
    if save:
        from vkpipeline.studies.plant.store import save_study
        from vkpipeline.warehouse.files.build import Warehouse

        save_study(Warehouse(Home.find()), kind, save, result)
    # A profile's result is its series, which may itself be going to standard output.
    (log.info if kind == "profile" else print)(table_text(result.side_by_side()))
