"""Energy and value over a period, and how windy that period was."""

from datetime import date

import polars as pl

from vkpipeline.studies.export.table import Question, energy_table
from vkpipeline.web.data.reader import Reader, Row, remembered


@remembered(16)
def energy_rows(reader: Reader, question: Question) -> pl.DataFrame:
    with reader.connection.cursor() as cursor:
        return energy_table(cursor, question)


@remembered()
def group_counts(reader: Reader) -> dict[str, int]:
    """The number of groups on each level."""
    rows = reader.rows("SELECT level, count(DISTINCT key) AS count FROM turbine_groups GROUP BY level")
    return {row["level"]: row["count"] for row in rows}


def against_normal(reader: Reader, first: date, last: date) -> Row:
    """The wind `index` of these days, with 1 as normal or None, and the `days` and `years` behind it."""
    (found,) = reader.rows(
        "SELECT sum(energy_mwh) / nullif(sum(normal_mwh), 0) AS index, count(*) AS days, min(years) AS years"
        " FROM wind_index WHERE day BETWEEN ? AND ?",
        [first, last],
    )
    return found
