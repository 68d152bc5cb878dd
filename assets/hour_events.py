"""Report each hourly partition of a run with its own figures.

Dagster would stamp a run's metadata on all of its partitions, and its way to give each its own takes time
that grows with the square of their number. So the events are stored from here, in one batch. This leans on
Dagster's internals, and pyproject.toml caps its minor version.
"""

import logging
import time

import dagster as dg
import polars as pl
from dagster._core.definitions.source_asset import SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION
from dagster._core.events import StepMaterializationData

from vkpipeline.assets.partitions import KEY_FORMAT
from vkpipeline.common.times import Window


def report_hours(context: dg.AssetExecutionContext, window: Window, figures: pl.DataFrame) -> dict[str, bool]:
    """Store a materialization for each hour. Returns the metadata that stops Dagster from adding its own."""
    by_hour = {row.pop("hour"): row for row in figures.iter_rows(named=True)}
    key, step_key, now = context.asset_key, context.get_step_execution_context().step.key, time.time()
    entries = []
    for hour in window.hours():
        known = {label: value for label, value in by_hour.get(hour, {}).items() if value is not None}
        data = StepMaterializationData(
            dg.AssetMaterialization(key, metadata=known, partition=hour.strftime(KEY_FORMAT))
        )
        event = dg.DagsterEvent(
            dg.DagsterEventType.ASSET_MATERIALIZATION.value,
            context.job_name,
            event_specific_data=data,
            step_key=step_key,
        )
        entries.append(
            dg.EventLogEntry(
                None, logging.DEBUG, "", context.run.run_id, now, step_key, context.job_name, event
            )
        )
    context.instance.event_log_storage.store_event_batch(entries)
    return {SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION: True}
