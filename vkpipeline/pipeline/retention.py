"""Drop the old hours of a table that grows fast and can be computed again."""

import time
from collections.abc import Mapping
from pathlib import Path

from vkpipeline.home import Home
from vkpipeline.times import HOUR
from vkpipeline.warehouse import hour_log
from vkpipeline.warehouse.build import Unchanged, touching, writing
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.write import prune

RESPITE_S = 24 * 3600


def spare(home: Home, table: Table) -> None:
    """Someone asked for these hours, so the hourly cycle must not take them away at once."""
    _stamp(home, table).touch()


def drop_old(home: Home, table: Table, keep_hours: int, keep: Mapping[str, list[str]] | None = None) -> None:
    """Keep so many hours up to the newest stored one, and the rows that `keep` names, as in `prune`."""
    stamp = _stamp(home, table)
    if stamp.exists() and time.time() - stamp.stat().st_mtime < RESPITE_S:
        return
    with touching(home) as connection:
        newest = hour_log.newest_hour(connection, table.name)
    if newest is None:
        return
    oldest_kept = newest - (keep_hours - 1) * HOUR
    with writing(home) as connection:
        # With no method an hour is unfinished to a backfill, but the hourly cycle leaves it alone.
        marked = connection.execute(
            "UPDATE hour_log SET method_id = NULL"
            " WHERE table_name = ? AND hour < ? AND method_id IS NOT NULL",
            [table.name, oldest_kept],
        )
        if not marked.fetchall()[0][0]:
            raise Unchanged
    prune(home, table, oldest_kept, keep)


def _stamp(home: Home, table: Table) -> Path:
    return home.build_file.with_name(f"{table.name}-backfilled")
