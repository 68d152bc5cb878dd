"""Find the groups of turbines in a snapshot, and list their members."""

import polars as pl

from vkpipeline.common.levels import Level
from vkpipeline.common.nearest import suggestion
from vkpipeline.pipeline.groups import Group, Groups
from vkpipeline.web.data.reader import NotFound, Reader, cached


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
def memberships(reader: Reader) -> pl.DataFrame:
    """Return the rows of `turbine_groups`."""
    return reader.frame("FROM turbine_groups")


@cached(64)
def members_of(reader: Reader, level: Level, key: str) -> pl.DataFrame:
    """Return the rows of `turbine_groups` of one group. Raises NotFound, with the nearest keys."""
    of_level = memberships(reader).filter(level=level)
    if (rows := of_level.filter(key=key)).is_empty():
        named = of_level.filter(name=key)["key"].unique().sort().to_list()
        advice = (
            f" Its key is {' or '.join(map(repr, named))}."
            if named
            else suggestion(key, of_level["key"].unique())
        )
        raise NotFound(f"No {level} has the key {key!r}.{advice} /api/v1/groups lists all.")
    return rows


@cached()
def all_groups(reader: Reader) -> pl.DataFrame:
    """Return level, key and name of every group but single turbines, with `turbines` and `rated_kw`."""
    groups = memberships(reader).filter(pl.col("level") != "turbine").group_by("level", "key", "name")
    return groups.agg(turbines=pl.len(), rated_kw=pl.sum("rated_kw")).sort("level", "key")
