"""A faster version of Dagster's SQLite event log.

The stock log opens several connections and syncs the disk for each hourly partition of each asset, which
would take most of a backfill's time. This one keeps its connections and writes events in batches. Both
write the same file, so each can read what the other stored.
"""

import json
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import sqlalchemy
from dagster import AssetKey, DagsterEventType, EventLogEntry, deserialize_value, serialize_value
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage
from dagster._core.storage.event_log.polling_event_watcher import SqlPollingEventWatcher
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import to_utc

# The metadata of one partition: numbers by label.
Figures = Mapping[str, float]
# Builds a materialization event from a partition key, its metadata and a Unix time.
Entry = Callable[[str, Figures, float], EventLogEntry]
# The fields of an event's JSON that must be present even when empty.
_REQUIRED = ("error_info", "user_message", "metadata_entries")


class PooledEventLog(ConsolidatedSqliteEventLogStorage):
    """Dagster's SQLite event log with a connection pool, batched writes and the deletion of old runs."""

    def _init_db(self) -> None:
        file = Path(self.get_db_path())
        file.parent.mkdir(parents=True, exist_ok=True)
        # Events would leave a tenth of each default-sized page empty. VACUUM makes the new size permanent.
        with closing(sqlite3.connect(file, timeout=60)) as connection:
            connection.executescript("PRAGMA page_size = 8192; VACUUM")
        super()._init_db()

    @cached_property
    def _engine(self) -> sqlalchemy.Engine:
        engine = sqlalchemy.create_engine(self._conn_string, connect_args={"timeout": 60}, max_overflow=-1)
        # In WAL mode this risks the last events on a power cut, but never the file.
        sqlalchemy.event.listen(engine, "connect", lambda raw, _: raw.execute("PRAGMA synchronous=NORMAL"))
        return engine

    @contextmanager
    def _connect(self) -> Iterator[sqlalchemy.Connection]:
        with self._engine.begin() as connection:
            yield connection

    def has_table(self, table_name: str) -> bool:
        with self._connect() as connection:
            return self._engine.dialect.has_table(connection, table_name)

    def _has_asset_key_index_cols_on_connection(self, conn: sqlalchemy.Connection) -> bool:
        """Return whether the asset table has its index columns. Cached, as Dagster asks for every event."""
        if "_has_index_columns" not in vars(self):
            self._has_index_columns = super()._has_asset_key_index_cols_on_connection(conn)
        return self._has_index_columns

    def store_event_batch(self, events: Sequence[EventLogEntry]) -> None:
        """Store one asset's materializations in a single transaction. Other batches go the stock way."""
        if any(event.dagster_event_type != DagsterEventType.ASSET_MATERIALIZATION for event in events):
            super().store_event_batch(events)
            return
        with self._connect() as connection:
            ids = [connection.execute(self.prepare_insert_event(event)).lastrowid for event in events]
            self._store_asset_event_tags(connection, events, ids)
            # A batch is of one asset, whose record keeps only the last event.
            self._store_asset_event(connection, events[-1], ids[-1])

    def store_partitions(self, entry: Entry, partitions: Sequence[tuple[str, Figures, float]]) -> None:
        """Store one materialization for each (partition key, metadata, Unix time) in `partitions`.

        `entry` builds an event from those three values. Serializing an event is slow, so all but the last are
        filled into a JSON template.
        """
        *earlier, last = partitions
        templates = {labels: _template(entry, labels) for labels in {tuple(one[1]) for one in earlier}}
        shared = self._event_to_row(entry(*last))
        rows = [
            shared
            | {
                "partition": key,
                "timestamp": to_utc(datetime.fromtimestamp(at_s, UTC)),
                "event": templates[tuple(figures)].format(*figures.values(), at_s, partition=key),
            }
            for key, figures, at_s in earlier
        ]
        with self._connect() as connection:
            if rows:
                connection.execute(SqlEventLogStorageTable.insert(), rows)
            event = entry(*last)
            self._store_asset_event(
                connection, event, connection.execute(self.prepare_insert_event(event)).lastrowid
            )

    @property
    def supports_partition_subset_in_asset_materialization_planned_events(self) -> bool:
        """True, so that Dagster logs one "planned" event for all of a run's hours and not one per hour."""
        return True

    def get_latest_asset_partition_materialization_attempts_without_materializations(
        self, asset_key: AssetKey, after_storage_id: int | None = None
    ) -> Mapping[str, tuple[str, int]]:
        """Return (run id, event id) by partition key, for partitions that were planned but not materialized.

        The UI shows them as in progress or as failed. Unlike the stock method, this one also reads "planned"
        events that cover a range of partitions.
        """
        attempts = dict(
            super().get_latest_asset_partition_materialization_attempts_without_materializations(
                asset_key, after_storage_id
            )
        )
        with self._connect() as connection:
            plans = connection.exec_driver_sql(
                sql_beside(__file__, "open_plans"), (asset_key.to_string(), after_storage_id or 0)
            ).all()
        done = (
            self.get_latest_storage_id_by_partition(asset_key, DagsterEventType.ASSET_MATERIALIZATION)
            if plans
            else {}
        )
        for event_id, run_id, text in plans:
            planned = (
                deserialize_value(text, EventLogEntry).get_dagster_event().asset_materialization_planned_data
            )
            for key in planned.partitions_subset.get_partition_keys() if planned.partitions_subset else ():
                if max(done.get(key, 0), attempts.get(key, ("", 0))[1]) < event_id:
                    attempts[key] = (run_id, event_id)
        return attempts

    def get_asset_event_summary_records(
        self,
        event_type: Any,
        asset_key: AssetKey | None = None,
        run_id: str | None = None,
        storage_ids: Sequence[int] | None = None,
        after_storage_id: int | None = None,
        before_storage_id: int | None = None,
        limit: int | None = None,
        ascending: bool = False,
    ) -> Sequence[Any]:
        """Return an asset's event records, with observations added if a backfill asks for materializations.

        A backfill from the asset graph pages through materializations here, to learn what is done. An hour
        without data has none, and would fail the backfill. `assets.hour_events` reports that hour with an
        observation, so observations must count too.
        """
        filters = (asset_key, run_id, storage_ids, after_storage_id, before_storage_id, limit, ascending)
        found = super().get_asset_event_summary_records(event_type, *filters)
        if event_type != DagsterEventType.ASSET_MATERIALIZATION or not (asset_key and limit and ascending):
            return found
        observed = super().get_asset_event_summary_records(DagsterEventType.ASSET_OBSERVATION, *filters)
        return sorted([*found, *observed], key=lambda row: row.storage_id)[:limit]

    def get_latest_tags_by_partition(self, asset_key: AssetKey, *arguments: Any, **options: Any) -> Any:
        """Return the latest event tags of each partition, or {} at once if the asset has no tags at all.

        The shortcut matters because Dagster asks this for all partitions in each run.
        """
        with self._connect() as connection:
            sql = "SELECT 1 FROM asset_event_tags WHERE asset_key = ? LIMIT 1"
            has_tags = connection.exec_driver_sql(sql, (asset_key.to_string(),)).first()
        return super().get_latest_tags_by_partition(asset_key, *arguments, **options) if has_tags else {}

    def forget_run(self, run_id: str) -> None:
        """Delete a run's events, except any that is the latest materialization of its partition or asset."""
        with self._connect() as connection:
            for statement in sql_beside(__file__, "forget_run").split(";")[:-1]:
                connection.exec_driver_sql(statement, {"run": run_id})

    # The stock watcher waits for the database file to change, but pooled connections write to the WAL.
    @cached_property
    def _watcher(self) -> SqlPollingEventWatcher:
        return SqlPollingEventWatcher(self)

    def watch(self, run_id: str, cursor: str | None, callback: Any) -> None:
        self._watcher.watch_run(run_id, cursor, callback)

    def end_watch(self, run_id: str, handler: Any) -> None:
        self._watcher.unwatch_run(run_id, handler)

    def dispose(self) -> None:
        if "_watcher" in vars(self):
            self._watcher.close()
        self._engine.dispose()


def _template(entry: Entry, labels: Sequence[str]) -> str:
    """Return a format string that yields a Dagster materialization event's JSON faster than serializing it.

    `entry` builds a sample event from a partition key, metadata and a Unix time. `labels` are the metadata
    keys. The string's positional fields are the metadata values and then the time, and its named field is
    `partition`. Empty fields are left out, as deserializing fills them in.
    """
    marks = {label: -1000.5 - index for index, label in enumerate(labels)}
    marked = serialize_value(entry("@partition@", marks, time_mark := -999.5))
    text = json.dumps(_without_empty_fields(json.loads(marked)), separators=(",", ":"))
    text = text.replace("{", "{{").replace("}", "}}").replace("@partition@", "{partition}")
    for index, mark in enumerate([*marks.values(), time_mark]):
        text = text.replace(f":{mark}", f":{{{index}}}")
    return text


def _without_empty_fields(value: Any) -> Any:
    """Return a Dagster event's parsed JSON, `value`, without its null and empty fields at any depth.

    `error_info`, `user_message` and `metadata_entries` are kept, as Dagster needs them to deserialize it.
    """
    if isinstance(value, list):
        return [_without_empty_fields(item) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: _without_empty_fields(item)
        for key, item in value.items()
        if key in _REQUIRED or item not in (None, "", [], {})
    }
