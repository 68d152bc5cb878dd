"""Options that several commands share."""

from collections.abc import Sequence
from typing import Annotated, Literal

import typer

from vkpipeline.common.levels import Level, Step

From = Annotated[
    str, typer.Option("--from", metavar="TIME", help="First hour, as 2024-03-01 or 2024-03-01T06:00 (UTC).")
]
To = Annotated[str, typer.Option("--to", metavar="TIME", help="End, exclusive (UTC).")]
OptionalFrom = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="First hour to use (UTC). Default: see above.")
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--columns",
        metavar="NAME=TITLE,...",
        help="What titles in your files stand for, as in `speed_kmh=WS80,time=Zeit`. Usual ones need none.",
        show_default=False,
    ),
]
Meters = Annotated[
    str | None,
    typer.Option(
        metavar="eeg|FILE",
        help="Each turbine's metered energy: the EEG settlement, its files, or `turbine_id, period, "
        "energy_mwh`. "
        "With it, --from and --to are dates in the home's time zone, and only whole periods between "
        "them count.",
    ),
]
GroupName = Annotated[
    str | None,
    typer.Option(
        "--group",
        metavar="NAME|FILE",
        help="Only these turbines: the name or key of a group of any level, a table with `turbine_id`, or "
        "GeoJSON polygons. If two levels share the name, write `farm:NAME`.",
    ),
]
LEVEL_HELP = (
    "What a row is of: region, state, district, municipality, grid_operator, grid_connection, farm, "
    "turbine, or group for your own, in the home's folder `groups`."
)
By = Annotated[Level, typer.Option("--by", metavar="LEVEL", help=LEVEL_HELP)]
Per = Annotated[Step, typer.Option("--per", help="What a row spans.")]
Locale = Annotated[
    Literal["en", "de"],
    typer.Option("--locale", help="de writes CSV for German Excel, and a workbook in German."),
]
Host = Annotated[
    str,
    typer.Option(
        "--host", metavar="ADDRESS", help="Address of the dashboard; 0.0.0.0 for all. It has no login."
    ),
]
Timezone = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="The zone of times in your files that state none, as Europe/Berlin or UTC+1. Default: UTC.",
    ),
]


def joined(columns: Sequence[str] | None) -> str | None:
    """Join the values of a repeated --columns option with commas. Return None if it was not given."""
    return ",".join(columns) if columns else None
