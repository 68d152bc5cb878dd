"""Report each hourly partition of a run with its own figures.

Dagster would stamp a run's metadata on all of its partitions, and its way to give each its own takes time
that grows with the square of their number. So the events are stored from here, in one batch. This leans on
Dagster's internals, and pyproject.toml caps its minor version.
"""

import logging
import time
from collections.abc import Mapping

import dagster as dg
import polars as pl
from dagster._core.definitions.source_asset import SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION
from dagster._core.events import StepMaterializationData

from vkpipeline.assets.partitions import partition_keys
from vkpipeline.common.times import Window


def report_hours(context: dg.AssetExecutionContext, window: Window, figures: pl.DataFrame) -> dict[str, bool]:
    """Store a materialization for each hour. Returns the metadata that stops Dagster from adding its own."""

    def entry(partition: str, values: Mapping[str, float], at_s: float) -> dg.EventLogEntry:
        data = StepMaterializationData(
            dg.AssetMaterialization(context.asset_key, metadata=values, partition=partition)
        )
        kind = dg.DagsterEventType.ASSET_MATERIALIZATION.value
        event = dg.DagsterEvent(kind, context.job_name, event_specific_data=data)
        return dg.EventLogEntry(None, logging.DEBUG, "", context.run.run_id, at_s, dagster_event=event)

    by_hour = {row.pop("hour"): row for row in figures.drop_nulls().iter_rows(named=True)}
    # The UI shows one event for each millisecond.
    first_ms = round(time.time() * 1000) - len(window)
    hours = [
        (key, by_hour.get(hour, {}), (first_ms + index) / 1000)
        for index, (key, hour) in enumerate(zip(partition_keys(window), window.hours(), strict=True))
    ]
    storage = context.instance.event_log_storage
    if store_alike := getattr(storage, "store_partitions", None):
        store_alike(entry, hours)
    else:
        storage.store_event_batch([entry(*hour) for hour in hours])
    return {SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION: True}
