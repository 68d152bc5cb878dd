"""Lock, open and write the build file, the private DuckDB file that the pipeline works in.

One process at a time has it open, and only for as long as it reads or writes.
"""

import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path

import duckdb
import polars as pl
from filelock import BaseFileLock, FileLock, Timeout

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.settings.document import Settings
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.connection import Connection, Parameters, connect, fetch, file_name
from vkpipeline.warehouse.files.damage import damage_in, discard_damaged_build_file, is_corruption_error
from vkpipeline.warehouse.files.idle_connection import (
    OpenFile,
    close_idle_connection,
    idle_connection_to,
    release_connection,
)
from vkpipeline.warehouse.files.layout import upgrade
from vkpipeline.warehouse.files.portable_format import attach_sql, make_portable
from vkpipeline.warehouse.files.replacement import follow_copied_backup
from vkpipeline.warehouse.schema import quote_text

LOCK_WAIT_S = 1800
# DuckDB would otherwise cache up to 80 % of the machine's memory.
MEMORY_LIMIT = "900MB"


@contextmanager
def locked(home: Home) -> Iterator[None]:
    """Hold the exclusive lock on the pipeline's working DuckDB file for the block, waiting if needed."""
    close_idle_connection()
    home.build_file.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(home.build_file.with_suffix(".lock"), thread_local=False)
    # A waiting process holds the gate, so a busy run that frees the lock cannot take it straight back.
    gate = FileLock(home.build_file.with_suffix(".gate"))
    with _acquire(gate):
        held = _acquire(lock)
    with held:
        yield


def _acquire(lock: BaseFileLock) -> AbstractContextManager:
    """Take `lock`, and return a context manager that releases it. Raises after `LOCK_WAIT_S` of waiting."""
    try:
        try:
            return lock.acquire(timeout=10, poll_interval=0.01)
        except Timeout:
            log.info("Waiting for another run to finish a write.")
            return lock.acquire(timeout=LOCK_WAIT_S)
    except Timeout:
        raise VkpipelineError(
            f"Another process has held {lock.lock_file} for {LOCK_WAIT_S // 60} minutes. Stop it and retry."
        ) from None


_idle_engines: list[Connection] = []
_thread = threading.local()


@contextmanager
def _attached(file: Path) -> Iterator[Connection]:
    """Yield a connection to `file`, attached to an in-memory DuckDB engine that is kept for reuse.

    Attaching takes 3 ms, while starting an engine takes 40 ms.
    """
    name = file_name(file)
    try:
        engine = _idle_engines.pop()
    except IndexError:
        engine = connect(":memory:", read_only=False, memory_limit=MEMORY_LIMIT)
    try:
        with engine.cursor() as connection:
            connection.execute(
                f"SET temp_directory = {quote_text(f'{name}.tmp')}; SET enable_progress_bar = false"
            )
            connection.execute(f"{attach_sql(file, 'private')}; USE private")
            yield connection
        engine.execute("DETACH private")
    except BaseException:
        engine.close()
        raise
    _idle_engines.append(engine)


@contextmanager
def opened(home: Home) -> Iterator[Connection]:
    """Yield a connection to the pipeline's working DuckDB file, after creating or migrating that file.

    The caller must hold the file's lock. A missing file is copied from the published snapshot, if there is
    one. Damage and disk errors are raised as `VkpipelineError`.
    """
    follow_copied_backup(home)
    if not home.build_file.exists() and home.published.exists():
        # A restored backup has only the snapshot, so the build file starts as a copy of it.
        with replacing(home.build_file) as scratch:
            shutil.copyfile(home.published, scratch)
    try:
        make_portable(home.build_file, MEMORY_LIMIT)
        with _attached(home.build_file) as connection:
            upgrade(connection, home, home.build_file)
            yield connection
    except duckdb.Error as error:
        if is_corruption_error(error) and (reason := damage_in(home.build_file)):
            raise discard_damaged_build_file(home, reason) from error
        if not isinstance(error, duckdb.IOException | duckdb.FatalException | duckdb.TransactionException):
            raise
        raise VkpipelineError(
            f"Cannot use {home.build_file}: {error}. If the disk is full, free some space; if another "
            "program has the file open, close it. Then run the command again: finished hours are kept."
        ) from error


@contextmanager
def connected(home: Home) -> Iterator[Connection]:
    """Lock and open the pipeline's working DuckDB file, and yield a connection to it.

    Nested calls in one thread share the connection.
    """
    held = vars(_thread).setdefault("held", {})
    if home.build_file in held:
        yield held[home.build_file]
        return
    file = idle_connection_to(home.build_file) or _open(home)
    # An error closes the file.
    with file.stack:
        with file.connection.cursor() as connection:
            held[home.build_file] = connection.execute("USE private; SET enable_progress_bar = false")
            try:
                yield connection
            finally:
                del held[home.build_file]
        file.stack = file.stack.pop_all()
    release_connection(file)


def _open(home: Home) -> OpenFile:
    """Lock and open the pipeline's working DuckDB file, until the caller closes the result's `stack`."""
    with ExitStack() as stack:
        stack.enter_context(locked(home))
        return OpenFile(home.build_file, stack.enter_context(opened(home)), stack.pop_all())


class Unchanged(Exception):
    """Raise this inside `transaction` or `Warehouse.writing` to roll back without an error."""


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    """Run the block in one transaction, which also increments the database's write counter, `revision`.

    Any exception rolls the transaction back. `Unchanged`, by which the block says that it had nothing to
    write, is then swallowed. Any other is raised again.
    """
    connection.begin()
    try:
        yield
        connection.execute("UPDATE warehouse_info SET revision = revision + 1")
        connection.commit()
    except Unchanged:
        connection.rollback()
    except BaseException:
        # After a fatal error or a failed commit there is nothing left to roll back.
        with suppress(duckdb.Error):
            connection.rollback()
        raise


class Warehouse:
    """Runs queries and transactions on the pipeline's working DuckDB file, each under the file's lock.

    `home` is the installation's folder, which holds that file and the settings. `connect` returns a context
    manager with a locked connection, and replaces the default way of opening one, as under Dagster.
    """

    def __init__(
        self, home: Home, connect: Callable[[], AbstractContextManager[Connection]] | None = None
    ) -> None:
        self.home, self._connect = home, connect or partial(connected, home)

    @classmethod
    def reading(cls, home: Home, connection: Connection) -> "Warehouse":
        """Return a handle that only reads, from an open `connection` such as the snapshot's, with no lock."""
        return cls(home, lambda: nullcontext(connection))

    @property
    def settings(self) -> Settings:
        return self.home.settings

    def locked_connection(self) -> AbstractContextManager[Connection]:
        """Return a context manager with a connection for reading. Keep the block short: it holds the lock."""
        return self._connect()

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Yield a connection inside one `transaction`, which commits if the block succeeds."""
        with self.locked_connection() as connection, transaction(connection):
            yield connection

    def query(self, sql: str, parameters: Parameters = None) -> pl.DataFrame:
        """Run one query while holding the database file's lock, and return its rows."""
        with self.locked_connection() as connection:
            return fetch(connection, sql, parameters)
