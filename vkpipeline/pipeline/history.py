"""Load a home's sources outside Dagster, for commands that fit or score and need no backfill."""

from datetime import datetime

from vkpipeline.home import Home
from vkpipeline.pipeline.fleet import refresh_fleet
from vkpipeline.pipeline.observations import refresh_observations
from vkpipeline.pipeline.stations import refresh_stations
from vkpipeline.progress import log


def load_history(home: Home, since: datetime | None = None) -> None:
    """Bring the fleet and the weather up to date, back to `since` if that is earlier than the home needs."""
    refresh_fleet(home, only_if_changed=True)
    refresh_stations(home)
    for finding in refresh_observations(home, since).findings:
        log.warning("%s", finding)
