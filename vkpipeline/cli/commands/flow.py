"""Carry one measured wind profile over terrain."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from vkpipeline.cli.options import Columns, Timezone, joined
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import parse_hour


def flow(
    terrain: Annotated[
        Path, typer.Argument(help="Ground heights: ESRI ASCII, XYZ or GeoTIFF, in metres or degrees.")
    ],
    profile: Annotated[
        Path,
        typer.Option(
            metavar="CSV",
            help="Columns `height_m, speed_ms, direction_deg`; or a LIDAR's record, with --time.",
        ),
    ],
    points: Annotated[
        Path, typer.Option(metavar="CSV", help="Columns `name, x_m, y_m, height_m` (above the ground).")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="CSV", help="The wind at the points.")],
    roughness: Annotated[
        float, typer.Option(metavar="M", help="Roughness length: water 0.0002, grass 0.03, forest 1.")
    ] = 0.03,
    direction: Annotated[
        float | None, typer.Option(metavar="DEG", help="Where the wind comes from. Default: the profile's.")
    ] = None,
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="The hour of a LIDAR's record to use (UTC).")
    ] = None,
    mast: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="X_M Y_M",
            help="Where the profile was measured. The inflow is corrected until the profile holds there. "
            "Default: it is the undisturbed wind.",
        ),
    ] = None,
    setup: Annotated[
        Literal["expanded", "inner", "nested"],
        typer.Option(help="A wide domain, a tight one, or the tight one fed by the wide one."),
    ] = "expanded",
    cells: Annotated[
        int | None, typer.Option(metavar="N", min=2_000, help="Most cells in the grid. Default: 600000.")
    ] = None,
    measured: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="Columns `name, speed_ms`. Fits and scores a linear correction to them."
        ),
    ] = None,
    field: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the 3-D field: .nc for xarray, .vtk for ParaView."),
    ] = None,
    columns: Columns = None,
    timezone: Timezone = None,
) -> None:
    """Solve the steady wind over terrain from one measured profile. Needs no home.

    Adds `speed_ms`, `speed_ratio` (to the inflow at the same height) and more to the points. A map and a
    cross-section go beside the output, as a PNG. The air is taken to be neutral. It takes about a minute.
    """
    if not 1e-6 <= roughness <= 5:
        raise InputError(f"--roughness {roughness:g} is no roughness length. Give 0.000001 to 5 metres.")
    if direction is not None and not 0 <= direction <= 360:
        raise InputError(f"--direction {direction:g} is no direction. Give 0 to 360 degrees from north.")
    hour = parse_hour(time, "--time") if time else None
    from vkpipeline.studies.flow.run import FlowFiles, FlowOptions, run_flow

    files = FlowFiles(terrain, profile, points, output, measured, field, joined(columns), timezone)
    run_flow(files, FlowOptions(roughness, direction, hour, mast, setup, cells))
