"""Find the hours that need computing."""

from collections.abc import Iterable
from datetime import datetime, timedelta

import polars as pl

from vkpipeline.home import Home
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.times import Window, floor_hour, windows_of
from vkpipeline.warehouse import hour_log
from vkpipeline.warehouse.build import touching
from vkpipeline.warehouse.layout import fingerprint


def unfinished_hours(home: Home, steps: Iterable[HourlyStep], window: Window) -> set[datetime]:
    """Hours that a step has not computed, or computed from other inputs or with another method."""
    hours: set[datetime] = set()
    for step in steps:
        method_id = fingerprint(step.method(home))
        with touching(home) as connection:
            status = hour_log.status(connection, step.name, step.inputs, window)
        current = status.filter(~pl.col("inputs_changed"), pl.col("method_id") == method_id)
        hours |= set(window.hours()) - set(current["hour"])
    return hours


def late_windows(home: Home, steps: Iterable[HourlyStep], now: datetime) -> list[Window]:
    """Computed hours of any age whose inputs were revised, and recent hours that were missed."""
    oldest_missed = now - timedelta(days=home.settings.catch_up_days)
    hour, computed = pl.col("hour"), pl.col("computed")
    # A plain backfill leaves out the extra steps on purpose, so their earlier hours were not missed.
    since_begun = (hour >= hour.filter(computed).min()) | (hour >= now - timedelta(days=1))
    span = Window(home.settings.start, floor_hour(now))
    hours: set[datetime] = set()
    with touching(home) as connection:
        for step in steps if span else ():
            status = hour_log.status(connection, step.name, step.inputs, span)
            missed = (hour >= oldest_missed) & (since_begun if step.extra else True)
            hours |= set(status.filter("inputs_changed", computed | missed)["hour"])
    # Recomputing a few good hours is cheaper than starting another run.
    return windows_of(hours, bridge_hours=12)
