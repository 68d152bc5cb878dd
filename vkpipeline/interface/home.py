"""`vkpipeline.open`: query and run an existing home from Python."""

import os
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
