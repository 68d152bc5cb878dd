"""Decide which hours a step computes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum

import polars as pl

from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now, windows_of
from vkpipeline.settings.document import Settings
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.due.freshness import hour_states, logged_span, revised_hours
from vkpipeline.warehouse.due.lineage import lineage
from vkpipeline.warehouse.due.methods import Method, current_methods, fingerprint
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.write import ISSUED


@dataclass(frozen=True)
class Stage:
    """What decides the due hours of a step. It is named after the first of its `tables`.

    `own_method` gives the parameters to record for a step that is no estimate. An `extra` step is not needed
    for the estimate of power, so a plain backfill runs it for its last day only, and missing hours are
    filled unasked for the `recent_hours` only.
    """

    tables: tuple[Table, ...]
    own_method: Callable[[Connection, Home], Method] | None = None
    extra: bool = False
    recent_hours: Callable[[Settings], int] = lambda _: 24

    @property
    def name(self) -> str:
        return self.tables[0].name

    @property
    def lasting_table(self) -> Table:
        """The main table, or for an extra step, whose main table may be pruned, its last."""
        return self.tables[-1 if self.extra else 0]

    def method(self, connection: Connection, home: Home) -> Method:
        if self.own_method:
            return self.own_method(connection, home)
        return current_methods(connection, home.settings)[self.name]


class Scope(StrEnum):
    """Which hours of its window a run computes."""

    NEWS = "news"
    """Missing hours, and those whose inputs changed. The hourly cycle and its catching up do no more."""
    OUTDATED = "outdated"
    """Stored hours that are on an older method, or whose inputs changed."""
    UNFINISHED = "unfinished"
    """All that are not stored and up to date."""
    ALL = "all"
    """All, but for the forecasts that have been issued."""
    FORCED = "forced"
    """All, and issued forecasts are replaced."""

    @property
    def is_asked_for(self) -> bool:
        """True if someone wants the rows of these very hours, however old they are."""
        return self not in (Scope.NEWS, Scope.OUTDATED)


def due_hours(
    connection: Connection, home: Home, step: Stage, window: Window, scope: Scope, now: datetime
) -> pl.DataFrame:
    """`hour`, the `input_hash` that it has now and whether it was `computed`, for the hours to compute.

    Hours that were stored before `start` was moved later have no partition. They stay, and a window that
    begins with the home's first hour keeps them up to date.
    """
    weather, hour, first = home.settings.sources.weather, pl.col("hour"), window.start
    if first == home.settings.start and not scope.is_asked_for:
        window = Window(min(first, (logged_span(connection, [step.name]) or window).start), window.end)
    states = hour_states(connection, step.name, lineage(weather)[step.name], window)
    states = states.filter(pl.col("computed") | (hour >= first))
    missing = ~pl.col("computed")
    # A plain backfill leaves out the extra steps on purpose, so their earlier hours are not missed.
    recent = hour >= floor_hour(now) - step.recent_hours(home.settings) * HOUR if step.extra else pl.lit(True)
    if scope is Scope.FORCED:
        due = pl.lit(True)
    elif step.tables[0].is_record:
        awaited = recent & (missing | ((pl.col("row_count") == 0) & pl.col("inputs_changed")))
        empty = (pl.col("row_count") == 0) & ~pl.col("inputs_changed") & (scope is Scope.UNFINISHED)
        due = ~(ISSUED | empty).fill_null(False) if scope.is_asked_for else awaited & (scope is Scope.NEWS)
        if scope.is_asked_for and (unfetched := _hour_awaiting_its_cycle(connection, home.settings)):
            due &= hour != unfetched
    elif scope is Scope.ALL:
        due = pl.lit(True)
    elif scope is Scope.NEWS:
        due = hour.is_in(revised_hours(states, connection, weather).implode()) | (missing & recent)
    else:
        logged = hour_log.logged(connection, step.lasting_table.name, [window])
        older = logged.filter(pl.col("method_id").ne_missing(fingerprint(step.method(connection, home))))
        due = ~missing & (pl.col("inputs_changed") | hour.is_in(older["hour"].implode()))
        if scope is Scope.UNFINISHED:
            due |= pl.col("method_id").is_null() | pl.col("problem").is_not_null()
    return states.filter(due).select("hour", "computed", input_hash="current_hash")


def scheduled_until(settings: Settings, now: datetime) -> datetime:
    """The end of the newest hour whose hourly cycle was to begin by `now`."""
    return floor_hour(now - timedelta(minutes=settings.schedule_minute))


def _hour_awaiting_its_cycle(connection: Connection, settings: Settings) -> datetime | None:
    """The last full hour, if its cycle is still to come and its observations are the next to be delivered.

    A backfill must not issue its forecast, which the cycle could not replace.
    """
    last = floor_hour(now := utc_now()) - HOUR
    if settings.sources.is_gridded or scheduled_until(settings, now) > last:
        return None
    return last if hour_log.newest_hour(connection, "observations") == last - HOUR else None


def unfinished_hours(
    warehouse: Warehouse, steps: Iterable[Stage], window: Window, scope: Scope = Scope.UNFINISHED
) -> set[datetime]:
    """The hours of a window that a backfill of this scope would compute in some step."""
    with warehouse.locked_connection() as connection:
        frames = [due_hours(connection, warehouse.home, step, window, scope, window.end) for step in steps]
    return {max(hour, window.start) for frame in frames for hour in frame["hour"]}


def late_windows(
    warehouse: Warehouse, steps: Iterable[Stage], now: datetime, until: datetime | None = None
) -> list[Window]:
    """Computed hours of any age that news has overtaken, and recent hours that were missed.

    Only hours before `until` count, by default all full hours.
    """
    span = Window(warehouse.settings.start, until or floor_hour(now))
    oldest_missed = now - timedelta(days=warehouse.settings.catch_up_days)
    missed = (pl.col("hour") >= oldest_missed) & pl.col("input_hash").is_not_null()
    hours: set[datetime] = set()
    with warehouse.locked_connection() as connection:
        for step in steps if span else ():
            due = due_hours(connection, warehouse.home, step, span, Scope.NEWS, now)
            hours |= set(due.filter(pl.col("computed") | missed)["hour"].clip(lower_bound=span.start))
    # The steps skip the good hours in between, which is cheaper than starting another run.
    return windows_of(hours, bridge_hours=7 * 24)


def stored_span(warehouse: Warehouse) -> Window:
    """From the first to the last hour that a step has computed; empty if there is none.

    It reaches the home's first hour at least, which stands for all earlier ones.
    """
    with warehouse.locked_connection() as connection:
        span = logged_span(connection, ["station_wind", "reanalysis_wind", "turbine_wind"])
    return span and Window(span.start, max(span.end, warehouse.settings.start + HOUR))
