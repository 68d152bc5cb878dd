"""Options that several commands share."""

from typing import Annotated

import typer

From = Annotated[
    str, typer.Option("--from", metavar="TIME", help="First hour, as 2024-03-01 or 2024-03-01T06:00 (UTC).")
]
To = Annotated[str, typer.Option("--to", metavar="TIME", help="End, exclusive (UTC).")]
Until = Annotated[str, typer.Option("--until", metavar="TIME", help="Use only hours before this time (UTC).")]
OptionalFrom = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="First hour to use (UTC). Default: see above.")
]
