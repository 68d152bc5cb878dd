"""Load a home's sources outside Dagster, for commands that fit or score and need no backfill."""

from datetime import datetime

from vkpipeline.home import Home
from vkpipeline.pipeline.exposure import refresh_exposure
from vkpipeline.pipeline.fleet import refresh_fleet
from vkpipeline.pipeline.inputs import is_gridded
from vkpipeline.pipeline.observations import refresh_observations
from vkpipeline.pipeline.reanalysis import refresh_reanalysis
from vkpipeline.pipeline.stations import refresh_stations
from vkpipeline.progress import log
from vkpipeline.warehouse.write import Written


def load_history(home: Home, since: datetime | None = None, until: datetime | None = None) -> None:
    """Bring the fleet and the weather up to date, back to `since` if that is earlier than the home needs.

    `until` spares the download of later reanalysis.
    """
    refresh_fleet(home, only_if_changed=True)
    written = Written()
    if home.settings.sources.has_reanalysis:
        written.add(refresh_reanalysis(home, since, until))
    if not is_gridded(home):
        refresh_stations(home)
        written.add(refresh_observations(home, since))
        refresh_exposure(home)
    if home.settings.terrain.sites:
        from vkpipeline.pipeline.terrain import refresh_terrain

        refresh_terrain(home)
    for finding in written.findings:
        log.warning("%s", finding)
