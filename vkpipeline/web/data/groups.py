"""Find the groups of turbines in a snapshot, and list their members."""

import polars as pl

from vkpipeline.common.levels import Level
from vkpipeline.pipeline.groups import Group, Groups
from vkpipeline.web.data.reader import Reader, cached


@cached()
def stored_groups(reader: Reader) -> Groups:
    """Return the groups of the snapshot's turbines, the user's own included."""
    with reader.connection.cursor() as cursor:
        return Groups.stored(cursor)


@cached(64)
def find_group(reader: Reader, text: str, by: Level | None = None) -> Group:
    """Return the group with the name or key `text`, as --group finds it. `text` is never taken for a file."""
    return stored_groups(reader).find(text, by)


@cached(16)
def members(reader: Reader, by: Level, group: Group) -> pl.DataFrame:
    """Return the rows of `turbine_groups` of the level `by`, counting only the turbines of `group`."""
    return stored_groups(reader).members(by, group)


@cached()
def all_groups(reader: Reader) -> pl.DataFrame:
    """Return level, key and name of every group but single turbines, with `turbines` and `rated_kw`."""
    return reader.frame(
        "SELECT level, key, name, count(*) AS turbines, sum(rated_kw) AS rated_kw FROM turbine_groups"
        " WHERE level <> 'turbine' GROUP BY ALL ORDER BY level, key"
    )
