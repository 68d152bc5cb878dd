"""Converting local times to UTC, and detecting local time by its skipped and repeated hours."""

from datetime import datetime, timedelta

import polars as pl

from vkpipeline.common.times import HOUR
from vkpipeline.common.user_table import Zone
from vkpipeline.sources.files.tabular.columns import ColumnError

_ADD_OFFSETS = "Write the times in UTC with a Z (2024-03-31T01:00Z), or with their offset (+02:00)."
# Clock changes of central Europe, Britain and North America. Each is the month, the earliest day on which
# its Sunday can fall, and the hour that is skipped (spring) or repeated (autumn).
_SPRING_CHANGES = ((3, 25, 2), (3, 25, 1), (3, 8, 2))
_AUTUMN_CHANGES = ((10, 25, 2), (10, 25, 1), (11, 1, 1))


def clock_to_utc(times: pl.DataFrame, zone: Zone, series: pl.Series) -> pl.DataFrame:
    """Convert times as written to UTC. Returns a frame of `value`, and a `reason` where that fails.

    `times` has `clock`, the naive time, and `offset_min`, its minutes ahead of UTC. Times without an offset
    are in `zone`, an IANA name or minutes ahead of UTC. Rows with the same value in `series` are of one
    station or turbine; their order decides the hour that a clock change repeats.
    """
    clock, offset_min = pl.col("clock"), pl.col("offset_min")
    if isinstance(zone, int):
        value = clock - pl.duration(minutes=offset_min.fill_null(zone))
        return times.select(value=value, reason=pl.lit(None, pl.String))
    rows = _localise(times.with_columns(series=series, bare=pl.when(offset_min.is_null()).then(clock)), zone)
    return rows.select(value=pl.coalesce(clock - pl.duration(minutes=offset_min), "utc"), reason="reason")


def _localise(rows: pl.DataFrame, timezone: str) -> pl.DataFrame:
    """Convert the naive times in the column `bare` from `timezone` to UTC, adding `utc` and `reason`.

    A time in the hour that the autumn clock change repeats is resolved by the order of the rows with the same
    `series`, the id of a station or turbine. If that order does not resolve it, or the spring change skips
    the time, `utc` is null and `reason` is the error text. Otherwise `reason` is null.
    """
    bare = pl.col("bare")
    early, late = (
        bare.dt.replace_time_zone(timezone, ambiguous=side, non_existent="null")
        .dt.convert_time_zone("UTC")
        .dt.replace_time_zone(None)
        for side in ("earliest", "latest")
    )
    rows = rows.with_columns(early=early, late=late, newest_first=(bare.first() > bare.last()).over("series"))
    repeated = pl.col("early") != pl.col("late")
    rows = rows.with_columns(night=pl.when(repeated).then(bare.dt.date()))
    # Within the repeated hour the clock must turn back exactly once.
    turns_back = pl.when("newest_first").then(bare >= bare.shift()).otherwise(bare <= bare.shift())
    rows = rows.with_columns(turns=turns_back.fill_null(False).cum_sum().over("series", "night"))
    undecided = repeated & (pl.col("turns").max().over("series", "night") != 1)
    is_late = (pl.col("turns") == 1) != pl.col("newest_first")
    return rows.with_columns(
        utc=pl.when(~undecided).then(pl.when(is_late).then("late").otherwise("early")),
        reason=pl.when(undecided)
        .then(pl.lit(f"occurs twice in {timezone}, and the order of rows does not say which. {_ADD_OFFSETS}"))
        .when(bare.is_not_null() & pl.col("early").is_null())
        .then(pl.lit(f"does not exist in {timezone}: the clock change skips it. {_ADD_OFFSETS}")),
    )


def refuse_local_time(rows: pl.DataFrame, *, can_be_named: bool) -> None:
    """Raise ColumnError if timestamps that have no UTC offset look like local time and not like UTC.

    `rows` has `clock`, the time as written, and `offset_min`, its minutes ahead of UTC or null. The signs are
    an hour that is repeated or skipped at a clock change, or other rows with a non-zero offset. If
    `can_be_named`, the message also suggests naming the zone with --timezone.
    """
    bare = rows.select(pl.when(pl.col("offset_min").is_null()).then("clock").alias("bare")).to_series()
    remedy = _ADD_OFFSETS + " Or name the zone, as in --timezone Europe/Berlin." * can_be_named
    if (rows["offset_min"] != 0).any():
        row = bare.is_not_null().arg_true()[0]
        raise ColumnError(row, f"has no time zone, but other rows have one. {remedy}")
    hours = bare.drop_nulls().dt.truncate("1h").value_counts()
    near_changes = hours.filter(pl.col("bare").dt.month().is_in([3, 10, 11]), pl.col("bare").dt.hour() <= 3)
    rows_in = dict(near_changes.iter_rows())
    # In a patchy series, one missing hour proves nothing.
    is_patchy = (hours["bare"].sort().diff() == 2 * HOUR).sum() > max(2, 0.01 * hours.height)
    years = sorted({hour.year for hour in rows_in})
    for changes, factor in ((_AUTUMN_CHANGES, 2), (() if is_patchy else _SPRING_CHANGES, 0)):
        for month, day, hour in changes:
            nights = [_sunday_from(datetime(year, month, day, hour)) for year in years if year > 0]
            covered = [night for night in nights if night - HOUR in rows_in and night + HOUR in rows_in]
            usual = [max(rows_in[night - HOUR], rows_in[night + HOUR]) for night in covered]
            if covered and [rows_in.get(night, 0) for night in covered] == [factor * n for n in usual]:
                shown = covered[0] if factor else covered[0] + HOUR
                what = "lies in the hour repeated" if factor else "follows the hour skipped"
                raise ColumnError(
                    (bare.dt.truncate("1h") == shown).arg_true()[0],
                    f"{what} at a clock change, so this looks like local time without a time zone. " + remedy,
                )


def _sunday_from(time: datetime) -> datetime:
    """Return the first Sunday on or after `time`, at the same time of day."""
    return time + timedelta(days=6 - time.weekday())
