"""Sum the turbines' energy and market value by group and by period of the local calendar."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language
from vkpipeline.common.levels import Level, Step
from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import HOUR, Window, first_hour, floor_hour, parse_day, utc_now
from vkpipeline.pipeline.groups import Group
from vkpipeline.warehouse.files.connection import Connection, fetch
from vkpipeline.warehouse.schema import within
from vkpipeline.warehouse.sql_models.builtin import shared_sql

# The most rows in one chunk of the table, unless a single period has more.
PIECE_ROWS = 1_000_000
# The columns that need electricity prices.
PRICED = ("value_eur", "capture_price_eur_mwh", "negative_price_mwh", "unpriced_mwh")
METERED = ("metered_mwh", "metered_share")
_LABELS = {"hour": "%Y-%m-%dT%H:%M%:z", "day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}
_DAILY_SLICES = (
    "SELECT *, day AS slice FROM turbine_energy JOIN (SELECT DISTINCT day, period FROM calendar) USING (day)"
)


@dataclass(frozen=True)
class Question:
    """A request for an energy table: how to group the turbines and how to divide the time.

    `by` is the level of grouping, and `key` optionally selects a single group. `per` is the length of a
    period in the time zone `zone`. `window` holds the UTC hours to include. With a `group`, only its turbines
    count. `members` then holds the rows of `Groups.members` to use in place of the stored ones. Hours
    from `due_until` on, by default those that are not over yet, do not count as missing.
    """

    by: Level
    per: Step
    window: Window
    zone: str
    key: str | None = None
    group: Group | None = None
    members: pl.DataFrame | None = field(default=None, compare=False)
    due_until: datetime | None = None

    @property
    def is_whole_area(self) -> bool:
        """True if the one group asked for is the home's whole area."""
        return self.by == "region" and self.group is None

    def rows_text(self, t: Language) -> str:
        """Return what a row stands for, as in "Districts, by month"."""
        level = "chosen" if self.by == "region" and self.group else self.by
        return f"{t(f'level_{level}')}, {t(f'per_{self.per}')}"


def local_window(start: str, end: str, zone: str, names: tuple[str, str] = ("--from", "--to")) -> Window:
    """Parse two local dates in `zone` into the window of UTC hours from `start` to the exclusive `end`.

    `names` are the two options' names, for error messages.
    """
    days = [parse_day(text, name) for text, name in zip((start, end), names, strict=True)]
    if days[1] <= days[0]:
        raise InputError(f"{names[1]} ({end}) must be after {names[0]} ({start}); it is exclusive.")
    return Window(first_hour(days[0], zone), first_hour(days[1], zone))


def month_around(hour: datetime, zone: str) -> Window:
    """Return the UTC hours of the local month in `zone` that contains the UTC time `hour`."""
    first = hour.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)).date().replace(day=1)
    return Window(first_hour(first, zone), first_hour((first + timedelta(days=31)).replace(day=1), zone))


def local_time(column: str, zone: str) -> pl.Expr:
    """Return an expression that converts a column of naive UTC times to `zone`."""
    return pl.col(column).dt.replace_time_zone("UTC").dt.convert_time_zone(zone)


def energy_table(connection: Connection, question: Question) -> pl.DataFrame:
    """Return one frame with a row for each period and group of turbines that `question` asks for.

    A row holds the energy, capacity, capacity factor, full-load hours, missing hours and market value.
    """
    return pl.concat(energy_pieces(connection, question))


def energy_pieces(connection: Connection, question: Question) -> Iterator[pl.DataFrame]:
    """Yield the energy of each period and group of turbines in `question`, as table chunks in time order.

    A row holds the group's `key` and `name`, `period` as text, `start_utc`, `end_utc`, the energy, capacity,
    capacity factor, full-load hours, missing hours and market value, and `curtailed_mwh` (null except for the
    whole region). A period without estimates has no row. The question's window may cut the first and the last
    period short.
    """
    calendar = _calendar(question)
    periods = _periods(calendar)
    by_day = _has_daily_sums(connection, question)
    size = max(1, PIECE_ROWS // max(1, len(groups_asked(connection, question))))
    for part in periods.iter_slices(size):
        window = Window(part["start_utc"][0], part["end_utc"][-1])
        connection.register("periods", part)
        connection.register("calendar", calendar.join(part, on="period", how="semi"))
        hourly = sql_beside(__file__, "hourly_slices").format(within=within("hour", [window]))
        sql = sql_beside(__file__, "energy").format(
            members=_members(connection, question),
            slices=_DAILY_SLICES if by_day else hourly,
            sums=shared_sql("energy_sums"),
        )
        values = {"level": question.by, "key": question.key, "zone": question.zone}
        yield fetch(connection, sql, values | {"due_until": question.due_until or floor_hour(utc_now())})


def groups_asked(connection: Connection, question: Question) -> pl.DataFrame:
    """Return the `key` and `name` of each group of turbines (such as a farm) in `question`, sorted by key."""
    chosen = "level = $1 AND ($2 IS NULL OR key = $2)"
    sql = f"SELECT DISTINCT key, name FROM {_members(connection, question)} WHERE {chosen}"
    return fetch(connection, f"{sql} ORDER BY key", [question.by, question.key])


def periods_of(question: Question) -> pl.DataFrame:
    """Return `period` (its label), `start_utc` and `end_utc` of each period in the question's window."""
    return _periods(_calendar(question))


def _periods(calendar: pl.DataFrame) -> pl.DataFrame:
    return calendar.group_by("period", maintain_order=True).agg(
        start_utc=pl.col("hour").min(), end_utc=pl.col("hour").max() + HOUR
    )


def _members(connection: Connection, question: Question) -> str:
    """Return the name of the table that lists the question's groups, like `turbine_groups`."""
    if question.members is None:
        return "turbine_groups"
    connection.register("chosen_groups", question.members)
    return "chosen_groups"


def _calendar(question: Question) -> pl.DataFrame:
    """Return a row for each hour of the question's window: the UTC `hour`, its local `day` and `period`."""
    window, local = question.window, local_time("hour", question.zone)
    hours = pl.datetime_range(window.start, window.end, "1h", closed="left", time_unit="us", eager=True)
    day = local.dt.date()
    whole = pl.format("{}/{}", day.min(), day.max())
    period = whole if question.per == "total" else local.dt.to_string(_LABELS[question.per])
    return hours.to_frame("hour").with_columns(day=day, period=period)


def _has_daily_sums(connection: Connection, question: Question) -> bool:
    """Return True if the daily sums in `turbine_energy` suffice to answer `question`.

    They do if its periods consist of whole days in the time zone that the table was built in.
    """
    (zone,) = connection.execute("SELECT timezone FROM warehouse_info").fetchall()[0]
    if question.per == "hour" or zone != question.zone:
        return False
    ends = pl.DataFrame({"hour": [question.window.start, question.window.end]})
    days = ends.select(local_time("hour", zone).dt.date()).to_series()
    return [first_hour(day, zone) for day in days] == ends["hour"].to_list()
