"""The one partitions definition. Assets can share a run only if they share it and the backfill policy."""

import warnings
from datetime import datetime
from functools import cache
from typing import Any

import dagster as dg
import numpy as np

from vkpipeline.common.times import HOUR, Window, floor_hour, to_utc

# Backfill policies are labelled beta, which is no concern of our users.
warnings.filterwarnings("ignore", category=dg.BetaWarning)

KEY_FORMAT = "%Y-%m-%d-%H:%M"
FIRST_TAG, LAST_TAG = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
_HOURS_OF_DAY = [f"-{hour:02d}:00" for hour in range(24)]
RUN_HOURS = 24 * 31
# Each run of a backfill in the UI starts a process, so a year goes into one.
LONGEST_RUN_HOURS = 24 * 366
BACKFILL_POLICY = dg.BackfillPolicy.multi_run(LONGEST_RUN_HOURS)


class _Hours(dg.HourlyPartitionsDefinition):
    """Dagster lists partitions by stepping through a cron schedule, for each mart of each run.

    This is faster.
    """

    def get_partition_keys(
        self, current_time: datetime | None = None, dynamic_partitions_store: Any = None
    ) -> list[str]:
        with dg.partition_loading_context(current_time, dynamic_partitions_store):
            last = self.get_last_partition_window()
        return partition_keys(Window(to_utc(self.start), to_utc(last.end))) if last else []

    def get_partition_keys_in_time_window(self, time_window: dg.TimeWindow) -> list[str]:  # type: ignore[override]
        start, end = (to_utc(time) for time in (max(time_window.start, self.start), time_window.end))
        if floor_hour(start) != start or floor_hour(end) != end:
            return list(super().get_partition_keys_in_time_window(time_window))
        return partition_keys(Window(start, end))


def partition_keys(window: Window) -> list[str]:
    """The keys of the window's hours, in `KEY_FORMAT`."""
    days = (
        np.arange(np.datetime64(window.start, "D"), np.datetime64(window.end, "D") + 1).astype(str).tolist()
    )
    keys = [day + hour for day in days for hour in _HOURS_OF_DAY]
    return keys[window.start.hour : window.start.hour + len(window)]


@cache
def hourly_partitions(start: datetime) -> dg.HourlyPartitionsDefinition:
    return _Hours(start_date=start.strftime(KEY_FORMAT), timezone="UTC")


def window_of(context: dg.AssetExecutionContext) -> Window:
    start, end = context.partition_time_window
    return Window(to_utc(start), to_utc(end))


def tagged_window(run: dg.DagsterRun) -> Window | None:
    """The run's hours, for an asset that has no partitions of its own."""
    tags = run.tags
    keys = [tags.get(name, tags.get("dagster/partition")) for name in (FIRST_TAG, LAST_TAG)]
    times = [datetime.strptime(key, KEY_FORMAT) for key in keys if key]
    return Window(times[0], times[-1] + HOUR) if times else None


def range_tags(window: Window) -> dict[str, str]:
    """The tags that make one run cover a window."""
    return {
        FIRST_TAG: window.start.strftime(KEY_FORMAT),
        LAST_TAG: (window.end - HOUR).strftime(KEY_FORMAT),
    }
