"""A faster event log for Dagster; the home's dagster.yaml names this class.

The stock SQLite log opens several connections and syncs the disk for each hourly partition of each asset,
which would take most of a backfill's time. This one keeps its connections and writes events in batches.
It leans on Dagster's internals, so pyproject.toml caps Dagster's minor version.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import sqlalchemy
from dagster import DagsterEventType, EventLogEntry
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage
from dagster._core.storage.event_log.polling_event_watcher import SqlPollingEventWatcher


class PooledEventLog(ConsolidatedSqliteEventLogStorage):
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

    def store_event_batch(self, events: Sequence[EventLogEntry]) -> None:
        if any(event.dagster_event_type != DagsterEventType.ASSET_MATERIALIZATION for event in events):
            super().store_event_batch(events)
            return
        with self._connect() as connection:
            ids = [connection.execute(self.prepare_insert_event(event)).lastrowid for event in events]
            self._store_asset_event_tags(connection, events, ids)
            # A batch is of one asset, whose record keeps only the last event.
            self._store_asset_event(connection, events[-1], ids[-1])

    # The stock watcher waits for the database file to change, but kept connections write to its log.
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
