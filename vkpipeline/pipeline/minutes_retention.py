"""Drop old minutes: a large fleet makes billions of rows a year, and any of them can be made again."""

import time
from pathlib import Path

from vkpipeline.home import Home
from vkpipeline.progress import log
from vkpipeline.times import HOUR
from vkpipeline.warehouse import hour_log
from vkpipeline.warehouse.build import Unchanged, query, touching, writing
from vkpipeline.warehouse.tables.minutes import MINUTE_WIND
from vkpipeline.warehouse.write import prune

_RESPITE_S = 24 * 3600


def spare_minutes(home: Home) -> None:
    """Someone asked for these hours, so the hourly cycle must not take them away at once."""
    _stamp(home).touch()


def drop_old_minutes(home: Home) -> None:
    """Keep `keep_hours` up to the newest stored hour, and all hours of `keep_turbines`."""
    settings, stamp = home.settings.minutes, _stamp(home)
    if stamp.exists() and time.time() - stamp.stat().st_mtime < _RESPITE_S:
        return
    with touching(home) as connection:
        newest = hour_log.newest_hour(connection, MINUTE_WIND.name)
    if newest is None:
        return
    if unknown := set(settings.keep_turbines) - set(
        query(home, "SELECT turbine_id FROM turbines").to_series()
    ):
        log.warning("minutes.keep_turbines: this home has no turbine %r. Check its spelling.", min(unknown))
    oldest_kept = newest - (settings.keep_hours - 1) * HOUR
    with writing(home) as connection:
        # With no method an hour is unfinished to a backfill, but the hourly cycle leaves it alone.
        marked = connection.execute(
            "UPDATE hour_log SET method_id = NULL "
            "WHERE table_name = ? AND hour < ? AND method_id IS NOT NULL",
            [MINUTE_WIND.name, oldest_kept],
        )
        if not marked.fetchall()[0][0]:
            raise Unchanged
    prune(home, MINUTE_WIND, oldest_kept, {"turbine_id": settings.keep_turbines})


def _stamp(home: Home) -> Path:
    return home.build_file.with_name("minutes-backfilled")
