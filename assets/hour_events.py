"""Tell Dagster which hourly partitions have rows, and give each partition its own metadata.

Dagster would mark all of a run's partitions as materialized, with the same metadata. Its own way to give each
partition separate metadata takes time that grows with the square of their number. So the events are stored
from here, in one batch. If `dagster_internals` is not usable, no events are stored from here and Dagster
records its own.
"""

import time
from collections.abc import Collection, Sequence
from datetime import datetime
from functools import partial

import dagster as dg
import polars as pl

from vkpipeline.assets.jobs import BACKFILL_TAG, GRAPH_JOB
from vkpipeline.assets.partitions import KEY_FORMAT
from vkpipeline.common.atomic import write_text
from vkpipeline.common.times import ALL_TIME, Window
from vkpipeline.dagster_internals.hour_keys import partition_keys
from vkpipeline.dagster_internals.self_check import is_usable
from vkpipeline.pipeline.steps import ALL_STEPS
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse

if is_usable():
    from vkpipeline.dagster_internals import partition_events as events

# A result with this metadata makes Dagster record no materialization of its own.
NO_MATERIALIZATION = events.NO_MATERIALIZATION if is_usable() else {}


def report_hours(
    context: dg.AssetExecutionContext, window: Window, stored: Collection[datetime], figures: pl.DataFrame
) -> None:
    """Mark the `stored` hours of `window` as materialized, and its other hours as missing.

    `figures` has a column `hour`. Its other columns become the metadata of that hour's partition.
    """
    if not is_usable():
        return
    entry = partial(events.materialization, context.job_name, context.run.run_id, context.asset_key)
    by_hour = {row.pop("hour"): row for row in figures.drop_nulls().iter_rows(named=True)}
    keys = dict(zip(window.hours(), partition_keys(window), strict=True))
    # The UI shows only one event per millisecond, so each hour gets its own timestamp.
    first_ms = round(time.time() * 1000) - len(window)
    hours = [
        (key, by_hour.get(hour, {}), (first_ms + index) / 1000)
        for index, (hour, key) in enumerate(keys.items())
        if hour in stored
    ]
    storage = context.instance.event_log_storage
    if hours and (store_alike := getattr(storage, "store_partitions", None)):
        store_alike(entry, hours)
    elif hours:
        storage.store_event_batch([entry(*hour) for hour in hours])
    empty = [key for hour, key in keys.items() if hour not in stored]
    events.mark_missing(storage, context.asset_key, empty)
    report_nothing_stored(context, empty)


def report_nothing_stored(context: dg.AssetExecutionContext, partitions: Sequence[str | None]) -> None:
    """Tell Dagster that the current asset's `partitions` were computed but gave no rows.

    This acts only in a backfill started from the UI's asset graph. That starts downstream assets only once
    every partition is done, and our event log counts the observation events stored here as done. An asset
    without partitions passes `[None]`.
    """
    if is_usable() and BACKFILL_TAG in context.run.tags and context.job_name == GRAPH_JOB:
        for partition in partitions:
            event = events.nothing_stored(context.job_name, context.run.run_id, context.asset_key, partition)
            context.instance.event_log_storage.store_event(event)


def check_partitions_once(home: Home, instance: dg.DagsterInstance) -> None:
    """Mark as missing the partitions that Dagster shows as materialized but that have no rows.

    They can arise after an upgrade or a restore. A marker file makes later calls return at once.
    """
    if not is_usable():
        # Dagster's own events mark empty hours as materialized, so the check must be repeated later.
        home.partitions_checked.unlink(missing_ok=True)
        return
    if home.partitions_checked.exists() or not (home.build_file.exists() or home.published.exists()):
        return
    for step in ALL_STEPS:
        # Ask Dagster first and the warehouse second, so an hour that a run stores meanwhile is not unmarked.
        green = instance.get_materialized_partitions(dg.AssetKey(step.name))
        stored = step.stored_hours(Warehouse(home), ALL_TIME) if green else set()
        empty = sorted(green - {f"{hour:{KEY_FORMAT}}" for hour in stored})
        events.mark_missing(instance.event_log_storage, dg.AssetKey(step.name), empty)
    write_text(home.partitions_checked, "")
