"""Search the groups of turbines by name: places, districts, farms, grid connections and the user's own."""

import numpy as np
import polars as pl

from vkpipeline.web.data.groups import memberships
from vkpipeline.web.data.reader import Reader, cached
from vkpipeline.web.data.region import summary
from vkpipeline.web.data.spelling import KIND_WORDS, NameIndex, words_of
from vkpipeline.web.data.turbines import operates

# Among equally good matches, the levels come in this order.
_LEVELS = ("group", "municipality", "district", "state", "farm", "grid_connection", "grid_operator")
# The levels that are also found by the places of their turbines.
_LOCAL = ("farm", "municipality", "grid_connection")


@cached()
def _groups(reader: Reader) -> pl.DataFrame:
    """Return a row for each named group, with its places and the size that it has in the newest hour."""
    fleet = reader.fleet.select(
        "turbine_id", "place", "district", running=operates(summary(reader).now.start)
    )
    return (
        memberships(reader)
        .filter(pl.col("level").is_in(_LEVELS), (pl.col("key") != "unknown") | (pl.col("level") == "group"))
        .join(fleet, on="turbine_id")
        .group_by("level", "key", "name")
        .agg(
            places=pl.col("place").drop_nulls().unique().sort(),
            districts=pl.col("district").drop_nulls().unique().sort(),
            turbines=pl.sum("running"),
            rated_kw=pl.col("rated_kw").filter("running").sum(),
        )
        .with_columns(pl.col("places", "districts").list.head(pl.col("level").is_in(_LOCAL) * 99))
        .sort(pl.col("level").cast(pl.Enum(_LEVELS)), -pl.col("rated_kw"), "key")
    )


@cached()
def _index(reader: Reader) -> NameIndex:
    groups = _groups(reader)
    return NameIndex(
        groups["name"].to_list(),
        groups.select(pl.concat_list("key", "places", "districts")).to_series().to_list(),
    )


@cached(64)
def find_groups(reader: Reader, words: str) -> pl.DataFrame:
    """Return the groups that `words` may mean, the best match first.

    The columns are level, key, name, the lists `places` and `districts`, `turbines` and `rated_kw`.
    """
    groups, typed = _groups(reader), set(words_of(words))
    scores = _index(reader).scores(words)
    meant = [level for level, kind_words in KIND_WORDS.items() if typed.intersection(kind_words)]
    scores *= 1 + 0.1 * groups["level"].is_in(meant).to_numpy()
    return groups[np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]]
