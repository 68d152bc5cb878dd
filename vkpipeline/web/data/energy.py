"""Query the energy and market value of a period, and how windy that period was."""

from collections.abc import Sequence
from datetime import datetime

import polars as pl

from vkpipeline.common.levels import Level, Step
from vkpipeline.common.times import ALL_TIME, Window
from vkpipeline.studies.export.table import Question, energy_table, local_time
from vkpipeline.web.data.groups import members_of, memberships
from vkpipeline.web.data.reader import Reader, Row, cached
from vkpipeline.web.data.region import summary


@cached(32)
def energy_rows(reader: Reader, by: Level, per: Step, window: Window, key: str | None = None) -> pl.DataFrame:
    """Return energy, full-load hours and market value for each period and group, or for the one of `key`."""
    rows = members_of(reader, by, key) if key is not None else None
    question = Question(by, per, window, reader.settings.timezone, key, None, rows, summary(reader).now.end)
    with reader.connection.cursor() as cursor:
        return energy_table(cursor, question)


def due_hours(reader: Reader, units: pl.DataFrame, window: Window) -> int:
    """Return how many hours of `window` should have an estimate for `units`, rows of the table `turbines`.

    As in the energy tables, these are the hours up to the newest estimate, from the start of the first
    turbine to the end of the last, less a pause that all share.
    """

    def span(first: str, last: str, is_shared: bool) -> Window:
        start = pl.col(first).cast(pl.Datetime).fill_null(ALL_TIME.end if is_shared else ALL_TIME.start)
        end = pl.col(last).cast(pl.Datetime).fill_null(ALL_TIME.end)
        return Window(
            *units.select(*((start.max(), end.min()) if is_shared else (start.min(), end.max()))).row(0)
        )

    past = window.overlap(Window(window.start, summary(reader).now.end))
    standing = past.overlap(span("commissioned", "decommissioned", False))
    return len(standing) - len(standing.overlap(span("paused_from", "paused_until", True)))


def metered_rows(reader: Reader, turbine_ids: Sequence[str]) -> list[Row]:
    """Return the metered and the expected energy of these turbines by `period`, the newest first.

    A group's rows sum the meters that lie wholly in it. A single turbine's are those of its meter, also if it
    shares one. `turbines` counts the turbines behind a row, and `fitted` is true if the estimate has seen it.
    """
    belongs = pl.col("turbine_ids").list.eval(pl.element().is_in(turbine_ids))
    rows = _readings(reader).filter(belongs.list.all() if len(turbine_ids) > 1 else belongs.list.any())
    is_whole = pl.col("expected_mwh").null_count() == 0
    sums = rows.group_by("period").agg(
        pl.sum("metered_mwh"),
        pl.when(is_whole).then(pl.sum("expected_mwh")),
        pl.col("fitted").any(),
        turbines=pl.col("turbine_ids").list.len().sum(),
    )
    return sums.sort("period", descending=True).to_dicts()


@cached()
def _readings(reader: Reader) -> pl.DataFrame:
    return reader.frame("FROM turbine_performance WHERE problem IS DISTINCT FROM 'counted twice'")


@cached()
def group_counts(reader: Reader) -> dict[str, int]:
    """Return how many groups of turbines each level of grouping has, as in {"district": 18, "farm": 400}."""
    return dict(memberships(reader).group_by("level").agg(pl.col("key").n_unique()).rows())


def against_normal(reader: Reader, estimated: Sequence[datetime]) -> Row:
    """Return the wind index of the hours `estimated`: the area's energy over its long-term normal.

    Each day weighs by its share of those hours. The keys are `index` (1 is normal; None without data),
    `days` (how many days have an index), `is_partial` (True if others have none) and `years` (the fewest
    earlier years that any of the days is compared with).
    """
    hours = pl.DataFrame({"hour": estimated}, {"hour": pl.Datetime("us")})
    days = hours.group_by(day=local_time("hour", reader.settings.timezone).dt.date()).len()
    known, weight = days.join(_wind_index(reader), on="day"), pl.col("len") / pl.col("hours")
    normal_mwh = weight.dot("normal_mwh")
    return known.select(
        index=pl.when(normal_mwh > 0).then(weight.dot("energy_mwh") / normal_mwh),
        days=pl.len(),
        is_partial=pl.len() < len(days),
        years=pl.min("years"),
    ).row(0, named=True)


@cached()
def _wind_index(reader: Reader) -> pl.DataFrame:
    return reader.frame("FROM wind_index WHERE hours > 0")
