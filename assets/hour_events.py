"""Tell Dagster which hourly partitions have rows, each with its own figures.

Dagster would mark all of a run's partitions as materialized, with the same metadata, and its way to give each
its own takes time that grows with the square of their number. So the events are stored from here, in one
batch. This leans on Dagster's internals, and pyproject.toml caps its minor version.
"""

import logging
import time
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime

import dagster as dg
import polars as pl
from dagster._core.definitions.source_asset import SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION
from dagster._core.events import AssetObservationData, StepMaterializationData
from dagster._core.storage.event_log import SqlEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable

from vkpipeline.assets.jobs import BACKFILL_TAG, GRAPH_JOB
from vkpipeline.assets.partitions import KEY_FORMAT, partition_keys
from vkpipeline.common.atomic import write_text
from vkpipeline.common.times import ALL_TIME, Window
from vkpipeline.pipeline.steps import ALL_STEPS
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse

# A result with this metadata makes Dagster record no materialization of its own.
NO_MATERIALIZATION = {SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION: True}
_KEYS_PER_STATEMENT = 10_000


def report_hours(
    context: dg.AssetExecutionContext, window: Window, stored: Collection[datetime], figures: pl.DataFrame
) -> None:
    """Mark the `stored` hours of the window as materialized, and its other hours as missing."""

    def entry(partition: str, values: Mapping[str, float], at_s: float) -> dg.EventLogEntry:
        made = dg.AssetMaterialization(context.asset_key, metadata=values, partition=partition)
        return _entry(context, dg.DagsterEventType.ASSET_MATERIALIZATION, StepMaterializationData(made), at_s)

    by_hour = {row.pop("hour"): row for row in figures.drop_nulls().iter_rows(named=True)}
    keys = dict(zip(window.hours(), partition_keys(window), strict=True))
    # The UI shows one event for each millisecond.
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
    _mark_missing(context.instance, context.asset_key, empty)
    report_nothing_stored(context, empty)


def report_nothing_stored(context: dg.AssetExecutionContext, partitions: Sequence[str | None]) -> None:
    """In a backfill from the asset graph, record that these partitions were worked on and gave no rows.

    Such a backfill starts the marts only once each partition is done. `PooledEventLog` counts these as done.
    """
    if BACKFILL_TAG not in context.run.tags or context.job_name != GRAPH_JOB:
        return
    for partition in partitions:
        seen = dg.AssetObservation(context.asset_key, "Nothing was stored.", partition=partition)
        context.instance.event_log_storage.store_event(
            _entry(context, dg.DagsterEventType.ASSET_OBSERVATION, AssetObservationData(seen), time.time())
        )


def check_partitions_once(home: Home, instance: dg.DagsterInstance) -> None:
    """Mark all green partitions that have no rows as missing, as after an upgrade or a restore."""
    if home.partitions_checked.exists() or not (home.build_file.exists() or home.published.exists()):
        return
    for step in ALL_STEPS:
        # In this order, a run that is at work cannot lose a partition.
        green = instance.get_materialized_partitions(dg.AssetKey(step.name))
        stored = step.stored_hours(Warehouse(home), ALL_TIME) if green else set()
        _mark_missing(
            instance, dg.AssetKey(step.name), sorted(green - {f"{hour:{KEY_FORMAT}}" for hour in stored})
        )
    write_text(home.partitions_checked, "")


def _entry(
    context: dg.AssetExecutionContext,
    kind: dg.DagsterEventType,
    data: StepMaterializationData | AssetObservationData,
    at_s: float,
) -> dg.EventLogEntry:
    event = dg.DagsterEvent(kind.value, context.job_name, event_specific_data=data)
    return dg.EventLogEntry(None, logging.DEBUG, "", context.run.run_id, at_s, dagster_event=event)


def _mark_missing(instance: dg.DagsterInstance, asset: dg.AssetKey, partitions: Sequence[str]) -> None:
    """Detach these partitions' materializations from the asset. They stay in the logs of their runs.

    Dagster's own way, `wipe_asset_partitions`, is implemented by none of its open-source event logs.
    """
    storage, events = instance.event_log_storage, SqlEventLogStorageTable.c
    if not (partitions and isinstance(storage, SqlEventLogStorage)):
        return
    detached = 0
    for first in range(0, len(partitions), _KEYS_PER_STATEMENT):
        statement = SqlEventLogStorageTable.update().where(
            events.asset_key == asset.to_string(),
            events.dagster_event_type == dg.DagsterEventType.ASSET_MATERIALIZATION.value,
            events.partition.in_(partitions[first : first + _KEYS_PER_STATEMENT]),
        )
        with storage.index_connection() as connection:
            detached += connection.execute(statement.values(asset_key=None)).rowcount
    if detached:
        storage.wipe_asset_cached_status(asset)
