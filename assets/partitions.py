"""The one partitions definition. Assets can share a run only if they share it and the backfill policy."""

import warnings
from datetime import datetime
from functools import cache

import dagster as dg

from vkpipeline.times import HOUR, Window, to_utc

# Backfill policies are labelled beta, which is no concern of our users.
warnings.filterwarnings("ignore", category=dg.BetaWarning)

KEY_FORMAT = "%Y-%m-%d-%H:%M"
RUN_HOURS = 24 * 31
BACKFILL_POLICY = dg.BackfillPolicy.multi_run(RUN_HOURS)


@cache
def hourly_partitions(start: datetime) -> dg.HourlyPartitionsDefinition:
    return dg.HourlyPartitionsDefinition(start_date=start.strftime(KEY_FORMAT), timezone="UTC")


def window_of(context: dg.AssetExecutionContext) -> Window:
    start, end = context.partition_time_window
    return Window(to_utc(start), to_utc(end))


def range_tags(window: Window) -> dict[str, str]:
    """The tags that make one run cover a window."""
    return {
        "dagster/asset_partition_range_start": window.start.strftime(KEY_FORMAT),
        "dagster/asset_partition_range_end": (window.end - HOUR).strftime(KEY_FORMAT),
    }
