"""Define the hourly partitions, and convert between time windows and the tags of a run.

All hourly assets use one partitions definition and one backfill policy, as only then can they share a run.
"""

import warnings
from datetime import datetime
from functools import cache

import dagster as dg

from vkpipeline.common.times import HOUR, Window, to_utc
from vkpipeline.dagster_internals.hour_keys import FastHourlyPartitions
from vkpipeline.dagster_internals.self_check import is_usable

# Backfill policies are labelled beta, which is no concern of our users.
warnings.filterwarnings("ignore", category=dg.BetaWarning)

KEY_FORMAT = "%Y-%m-%d-%H:%M"
FIRST_TAG, LAST_TAG = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
# The most hours in one catch-up run, and the smallest piece that a backfill is split into.
RUN_HOURS = 24 * 31
# The most hours in one run of a backfill. It is a year because each run from the UI starts a process.
LONGEST_RUN_HOURS = 24 * 366
BACKFILL_POLICY = dg.BackfillPolicy.multi_run(LONGEST_RUN_HOURS)


@cache
def hourly_partitions(start: datetime) -> dg.HourlyPartitionsDefinition:
    """Return the definition of hourly UTC partitions that begin at `start`."""
    kind = FastHourlyPartitions if is_usable() else dg.HourlyPartitionsDefinition
    return kind(start_date=start.strftime(KEY_FORMAT), timezone="UTC")


def window_of(context: dg.AssetExecutionContext) -> Window:
    """Return the hours that a partitioned asset is to compute in this run."""
    start, end = context.partition_time_window
    return Window(to_utc(start), to_utc(end))


def tagged_window(run: dg.DagsterRun) -> Window | None:
    """Return the run's hours as its partition tags give them, or None if it has no partition tags.

    This also works in an asset that has no partitions of its own.
    """
    tags = run.tags
    keys = [tags.get(name, tags.get("dagster/partition")) for name in (FIRST_TAG, LAST_TAG)]
    times = [datetime.strptime(key, KEY_FORMAT) for key in keys if key]
    return Window(times[0], times[-1] + HOUR) if times else None


def range_tags(window: Window) -> dict[str, str]:
    """Return the Dagster run tags that make one run cover all hours of `window`."""
    return {
        FIRST_TAG: window.start.strftime(KEY_FORMAT),
        LAST_TAG: (window.end - HOUR).strftime(KEY_FORMAT),
    }
