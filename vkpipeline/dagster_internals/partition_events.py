"""Build and withdraw the events from which Dagster tells whether a partition is materialized."""

import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

import dagster as dg
from dagster._core.definitions.source_asset import SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION
from dagster._core.events import AssetObservationData, StepMaterializationData
from dagster._core.storage.event_log import SqlEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable

# A result with this metadata makes Dagster record no materialization of its own.
NO_MATERIALIZATION = {SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION: True}
_KEYS_PER_STATEMENT = 10_000


def materialization(
    job: str, run_id: str, asset: dg.AssetKey, partition: str, figures: Mapping[str, float], at_s: float
) -> dg.EventLogEntry:
    """Build an event that marks `partition` as materialized at Unix time `at_s`, with metadata `figures`."""
    data = StepMaterializationData(dg.AssetMaterialization(asset, metadata=figures, partition=partition))
    return _entry(job, run_id, "ASSET_MATERIALIZATION", data, at_s)


def nothing_stored(job: str, run_id: str, asset: dg.AssetKey, partition: str | None) -> dg.EventLogEntry:
    """Build the observation event that says that `partition` was computed but gave no rows."""
    data = AssetObservationData(dg.AssetObservation(asset, "Nothing was stored.", partition=partition))
    return _entry(job, run_id, "ASSET_OBSERVATION", data, time.time())


def _entry(job: str, run_id: str, kind: str, data: Any, at_s: float) -> dg.EventLogEntry:
    event = dg.DagsterEvent(kind, job, event_specific_data=data)
    return dg.EventLogEntry(None, logging.DEBUG, "", run_id, at_s, dagster_event=event)


def mark_missing(storage: Any, asset: dg.AssetKey, partitions: Sequence[str]) -> None:
    """Make Dagster show `partitions` as missing, by detaching their materialization events from `asset`.

    Their runs still list the events. Does nothing unless `storage` is a SQL event log. Dagster's own way,
    `wipe_asset_partitions`, is implemented by none of its open-source event logs.
    """
    if not isinstance(storage, SqlEventLogStorage):
        return
    events, detached = SqlEventLogStorageTable.c, 0
    for first in range(0, len(partitions), _KEYS_PER_STATEMENT):
        statement = SqlEventLogStorageTable.update().where(
            events.asset_key == asset.to_string(),
            events.dagster_event_type == "ASSET_MATERIALIZATION",
            events.partition.in_(partitions[first : first + _KEYS_PER_STATEMENT]),
        )
        with storage.index_connection() as connection:
            detached += connection.execute(statement.values(asset_key=None)).rowcount
    if detached:
        storage.wipe_asset_cached_status(asset)
