"""Query the energy and market value of a period, and how windy that period was."""

from datetime import date

import polars as pl

from vkpipeline.studies.export.table import Question, energy_table
from vkpipeline.web.data.reader import Reader, Row, cached


@cached(16)
def energy_rows(reader: Reader, question: Question) -> pl.DataFrame:
    """Return energy, full-load hours and market value for each period and group of turbines in `question`."""
    with reader.connection.cursor() as cursor:
        return energy_table(cursor, question)


@cached()
def group_counts(reader: Reader) -> dict[str, int]:
    """Return how many groups of turbines each level of grouping has, as in {"district": 18, "farm": 400}."""
    rows = reader.rows("SELECT level, count(DISTINCT key) AS count FROM turbine_groups GROUP BY level")
    return {row["level"]: row["count"] for row in rows}


def against_normal(reader: Reader, first: date, last: date) -> Row:
    """Return the wind index of the days `first` to `last`, inclusive: their energy over the long-term normal.

    The keys are `index` (1 is normal; None if there is no data), `days` (how many days have an index) and
    `years` (the fewest earlier years that any of the days is compared with).
    """
    (found,) = reader.rows(
        "SELECT sum(energy_mwh) / nullif(sum(normal_mwh), 0) AS index, count(*) AS days, min(years) AS years"
        " FROM wind_index WHERE day BETWEEN ? AND ?",
        [first, last],
    )
    return found
