"""`vkpipeline.open`: query and run an existing home from Python."""

import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from vkpipeline.common.notes import showing_notes
from vkpipeline.common.times import Window
from vkpipeline.settings.home import Home

if TYPE_CHECKING:
    import dagster as dg
    import polars as pl


class OpenHome:
    """A handle for querying and computing the data in a home, the folder of one vkpipeline installation.

    Get one from `vkpipeline.open`. It keeps no file open, and each call rereads the settings.
    """

    def __init__(self, root: Path) -> None:
        self._root = root

    def __repr__(self) -> str:
        return f"vkpipeline.open({str(self._root)!r})"

    def sql(self, query: str) -> "pl.DataFrame":
        """Run a read-only DuckDB `query` on the newest published database, and return its rows."""
        import polars as pl

        from vkpipeline.warehouse.printing import querying

        with querying(Home(self._root)) as connection:
            result = connection.sql(query)
            return pl.DataFrame(None if result is None else result.to_arrow_table())

    def backfill(self, start: str | date, end: str | date) -> None:
        """Estimate the turbines' power for the hours from `start` to the exclusive `end`, and publish it.

        This does what `vkpipeline backfill` does. Times without a zone are UTC. Finished hours are skipped.
        """
        window = Window.parse(
            *(time.isoformat() if isinstance(time, date) else str(time) for time in (start, end))
        )
        from vkpipeline.orchestration.runner import runner_for

        # Dagster finds the home through variables, which must not redirect the caller's own project.
        before = dict(os.environ)
        try:
            with showing_notes(), runner_for(Home(self._root)) as runner:
                runner.backfill(window)
        finally:
            for name in os.environ.keys() - before.keys():
                del os.environ[name]
            os.environ.update(before)

    def forecast(
        self,
        day: str | date | None = None,
        *,
        issued_at: str | date | None = None,
        group: str | os.PathLike[str] | None = None,
        by: str = "region",
        step: int = 60,
        quantiles: Sequence[float] | str = (10, 50, 90),
    ) -> "pl.DataFrame":
        """The forecast of the power, with the rows that `vkpipeline forecast` writes.

        Args:
            day: "tomorrow" or a date, in the home's time zone. Default: all the next hours.
            issued_at: What was, or would have been, issued then; UTC if it has no zone. Default: the newest.
            group: Only these turbines: a group's name, or a file with `turbine_id` or polygons.
            by: The level of the rows, such as "farm".
            step: The minutes that a row spans: 60 or 15.
            quantiles: The quantiles to give, in %.

        Returns:
            A row for each step and group: `time` (its start, UTC), `key`, `power_mw`, `p10_mw` and the other
            quantiles, `issued_at`, `inputs`, `replayed`, `name` and `capacity_mw`.

        Raises:
            InputError: An argument is wrong, or the forecast does not cover the whole day.
        """
        from vkpipeline.common.language import Language
        from vkpipeline.studies.export.formats import in_utc
        from vkpipeline.studies.forecast.request import Request
        from vkpipeline.studies.forecast.table import Forecast

        home, name = Home(self._root), None if group is None else str(group)
        day_text = f"{day:%Y-%m-%d}" if isinstance(day, date) else None if day is None else str(day)
        issue = None if issued_at is None else str(issued_at)
        with showing_notes():
            request = Request.parse(home.settings.timezone, day_text, issue, name, by, step, quantiles)
            return in_utc(Forecast.of_home(home, request, Language("en")).rows)

    def definitions(self) -> "dg.Definitions":
        """Return the pipeline's assets, jobs, schedules and sensors, for `dagster.Definitions.merge`."""
        from vkpipeline.orchestration.assembly import build_definitions

        return build_definitions(Home(self._root), served=True)


def open(home: str | os.PathLike[str] | None = None) -> OpenHome:
    """A home that `vkpipeline init` or `vkpipeline demo` has made.

    Args:
        home: Its folder. Default: `$VKPIPELINE_HOME`, else `./vkpipeline-home`.

    Raises:
        InputError: The folder is no home, or its settings are wrong.

    Example:
        >>> import vkpipeline as vk
        >>> home = vk.open("vkpipeline-home")
        >>> home.backfill("2024-03-01", "2024-03-02")
        >>> home.sql("SELECT count(*) FROM region_power WHERE hour < '2024-03-02'").item()
        24
    """
    found = Home.locate() if home is None else Home(Path(home).expanduser().resolve())
    _ = found.settings
    return OpenHome(found.root)
