"""Search wind farms, and describe one."""

import polars as pl

from vkpipeline.web.data.reader import Reader, Row, cached
from vkpipeline.web.data.region import summary
from vkpipeline.web.data.search import find_groups
from vkpipeline.web.data.turbines import find_turbines, operates


@cached()
def _farms(reader: Reader) -> pl.DataFrame:
    """Return a row per farm, the largest first: place, position, turbine count, capacity and newest power."""
    standing = operates(summary(reader).now.start)
    return (
        find_turbines(reader)
        .drop_nulls("farm")
        .group_by("farm")
        .agg(
            pl.col("place", "district").drop_nulls().mode().min(),
            pl.col("latitude", "longitude").mean().round(5),
            turbines=standing.sum(),
            rated_kw=pl.col("rated_kw").filter(standing).sum(),
            power_kw=pl.when(pl.col("power_kw").count() > 0).then(pl.col("power_kw").sum().round(2)),
        )
        .sort("rated_kw", "farm", descending=[True, False])
    )


def find_farms(reader: Reader, words: str = "") -> pl.DataFrame:
    """Return the farms that `words` may mean, the best match first; without words all, the largest first."""
    if not words.strip():
        return _farms(reader)
    found = find_groups(reader, words).filter(level="farm").select(farm="key")
    return found.join(_farms(reader), on="farm", maintain_order="left")


def farm(reader: Reader, name: str) -> Row:
    """Return the wind farm `name`: its place, position, turbine count, capacity and newest power.

    The key `units` lists its turbines, each with its properties and newest power.
    """
    units = find_turbines(reader).filter(farm=name).to_dicts()
    return _farms(reader).filter(farm=name).row(0, named=True) | {"units": units}
