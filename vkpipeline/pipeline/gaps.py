"""Decide which hours of a step are due, that is, have to be computed because they are missing or stale."""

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
    """The part of an hourly pipeline step's definition that decides which of its hours must be computed.

    `tables` are the tables that the step writes. The first is its main table, and gives it its name.
    `own_method` returns the parameters to record with the rows, for a step that does not depend on just the
    settings of the wind-to-power model.

    An `extra` step, such as a forecast, is not needed for the hourly power estimate. A plain backfill runs it
    for the last day only, and its missing hours are filled automatically only within the last `recent_hours`.

    `keep_hours` returns for how many hours up to the newest a step that is not extra keeps its rows, or None
    for all. Its older hours are computed and logged like any other, so they count as done.
    """

    tables: tuple[Table, ...]
    own_method: Callable[[Connection, Home], Method] | None = None
    extra: bool = False
    recent_hours: Callable[[Settings], int] = lambda _: 24
    keep_hours: Callable[[Settings], int | None] = lambda _: None

    @property
    def name(self) -> str:
        return self.tables[0].name

    @property
    def lasting_table(self) -> Table:
        """The step's output table that shows which hours are done, because its old rows are never deleted.

        It is the first of `tables`, except for an `extra` step (forecasts, minute values), where it is the
        last.
        """
        return self.tables[-1 if self.extra else 0]

    def method(self, connection: Connection, home: Home) -> Method:
        """Return the parameters that the step would compute with now. They are recorded with its rows."""
        if self.own_method:
            return self.own_method(connection, home)
        return current_methods(connection, home.settings)[self.name]


class Scope(StrEnum):
    """A run's choice of which hours in its time window to compute.

    NEWS takes missing hours and those whose inputs changed. OUTDATED takes stored hours whose inputs or
    parameters changed. UNFINISHED takes both, and hours that failed a check or were pruned. ALL takes every
    hour but keeps issued forecasts, and FORCED replaces those too.
    """

    NEWS = "news"
    """Missing hours and hours whose inputs changed. The hourly cycle and the catch-up sensor use this."""
    OUTDATED = "outdated"
    """Stored hours that were computed with an older method, or whose inputs changed."""
    UNFINISHED = "unfinished"
    """Every hour that is missing, failed a check, was pruned or is out of date."""
    ALL = "all"
    """Every hour, except that forecasts already issued are kept."""
    FORCED = "forced"
    """Every hour, replacing issued forecasts too."""

    @property
    def is_asked_for(self) -> bool:
        """True if a user explicitly requested the window's hours, so they are wanted at any age."""
        return self not in (Scope.NEWS, Scope.OUTDATED)


def due_hours(
    connection: Connection, home: Home, step: Stage, window: Window, scope: Scope, now: datetime
) -> pl.DataFrame:
    """Return the hours of `window` that `step` has to compute under `scope`.

    The columns are `hour`, `computed` (whether it was computed before) and `input_hash` (the current
    fingerprint of its inputs).

    If the home's `start` was moved later, the hours stored before it have no Dagster partition, but stay.
    Under NEWS and OUTDATED, a window that begins at `start` is extended back to keep them up to date.
    """
    weather, hour, first = home.settings.sources.weather, pl.col("hour"), window.start
    if first == home.settings.start and not scope.is_asked_for:
        window = Window(min(first, (logged_span(connection, [step.name]) or window).start), window.end)
    states = hour_states(connection, step.name, lineage(weather)[step.name], window)
    states = states.filter(pl.col("computed") | (hour >= first))
    missing = ~pl.col("computed")
    # A plain backfill leaves out the extra steps on purpose, so their older hours do not count as missing.
    recent = hour >= floor_hour(now) - step.recent_hours(home.settings) * HOUR if step.extra else pl.lit(True)
    is_record = step.tables[0].is_record
    if scope is Scope.FORCED or (scope is Scope.ALL and not is_record):
        due = pl.lit(True)
    elif is_record:
        # An issued forecast is never recomputed. An empty issue is retried when its inputs have changed.
        awaited = recent & (missing | ((pl.col("row_count") == 0) & pl.col("inputs_changed")))
        empty = (pl.col("row_count") == 0) & ~pl.col("inputs_changed") & (scope is Scope.UNFINISHED)
        due = ~(ISSUED | empty).fill_null(False) if scope.is_asked_for else awaited & (scope is Scope.NEWS)
        if scope.is_asked_for and (unfetched := _hour_awaiting_its_cycle(connection, home.settings)):
            due &= hour != unfetched
    elif scope is Scope.NEWS:
        due = hour.is_in(revised_hours(states, connection, weather).implode()) | (missing & recent)
    else:
        logged = hour_log.logged(connection, step.lasting_table.name, [window])
        older = logged.filter(pl.col("method_id").ne_missing(fingerprint(step.method(connection, home))))
        due = ~missing & (pl.col("inputs_changed") | hour.is_in(older["hour"].implode()))
        if scope is Scope.UNFINISHED:
            due |= pl.col("method_id").is_null() | pl.col("problem").is_not_null()
        if (kept := step.keep_hours(home.settings)) and (
            newest := hour_log.newest_hour(connection, step.name)
        ):
            is_pruned = ~missing & pl.col("method_id").is_null() & pl.col("problem").is_null()
            due &= ~is_pruned | pl.col("inputs_changed") | (hour > newest - kept * HOUR)
    stamp = "reconciled_hash" if home.settings.generation.reconcile else "current_hash"
    return states.filter(due).select("hour", "computed", input_hash=stamp)


def scheduled_until(settings: Settings, now: datetime) -> datetime:
    """Return the time up to which the scheduled hourly runs should have started on the data by `now`.

    The run for an hour starts `schedule_minute` minutes after its end, so this is `now` less those minutes,
    rounded down to the hour.
    """
    return floor_hour(now - timedelta(minutes=settings.schedule_minute))


def _hour_awaiting_its_cycle(connection: Connection, settings: Settings) -> datetime | None:
    """Return the last full hour if the scheduled hourly run has yet to fetch its observations, else None.

    That is the case when the run is not due yet and the observations end just before that hour. A backfill
    must not issue this hour's forecast: it would lack the newest data, and is never replaced once issued.
    """
    last = floor_hour(now := utc_now()) - HOUR
    if settings.sources.is_gridded or scheduled_until(settings, now) > last:
        return None
    return last if hour_log.newest_hour(connection, "observations") == last - HOUR else None


def unfinished_hours(
    warehouse: Warehouse, steps: Iterable[Stage], window: Window, scope: Scope = Scope.UNFINISHED
) -> set[datetime]:
    """Return the hours of `window` that a backfill with `scope` would compute in at least one of `steps`."""
    with warehouse.locked_connection() as connection:
        frames = [due_hours(connection, warehouse.home, step, window, scope, window.end) for step in steps]
    return {max(hour, window.start) for frame in frames for hour in frame["hour"]}


def late_windows(
    warehouse: Warehouse, steps: Iterable[Stage], now: datetime, until: datetime | None = None
) -> list[Window]:
    """Return the windows to catch up on: hours whose inputs were revised, and recently missed hours.

    Revised hours count at any age. Hours never computed count only if they have inputs and lie within the
    last `catch_up_days`. Only hours before `until` are considered, by default all full hours before `now`.
    """
    span = Window(warehouse.settings.start, until or floor_hour(now))
    oldest_missed = now - timedelta(days=warehouse.settings.catch_up_days)
    missed = (pl.col("hour") >= oldest_missed) & pl.col("input_hash").is_not_null()
    hours: set[datetime] = set()
    with warehouse.locked_connection() as connection:
        for step in steps if span else ():
            due = due_hours(connection, warehouse.home, step, span, Scope.NEWS, now)
            hours |= set(due.filter(pl.col("computed") | missed)["hour"].clip(lower_bound=span.start))
    # Join windows up to a week apart: skipping the up-to-date hours between them is cheaper than another run.
    return windows_of(hours, bridge_hours=7 * 24)


def stored_span(warehouse: Warehouse) -> Window:
    """Return the window from the first to the last computed hour of wind; empty if there is none.

    The window is extended, if need be, to include the hour at the configured `start`, because a run over that
    hour also updates any hours stored before it.
    """
    with warehouse.locked_connection() as connection:
        span = logged_span(connection, ["station_wind", "reanalysis_wind", "turbine_wind"])
    return span and Window(span.start, max(span.end, warehouse.settings.start + HOUR))
