"""Publish the build file as a versioned copy behind an atomically swapped link.

Renaming a new file over one that a client has open for writing would leave that client's write-ahead log
beside the wrong database. With a link, each log stays beside its own snapshot.
"""

from pathlib import Path

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due.methods import current_method_ids
from vkpipeline.warehouse.files.build import Warehouse, locked, opened
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.files.damage import damage_in, discard_damaged_build_file
from vkpipeline.warehouse.files.snapshot_copy import copy_file
from vkpipeline.warehouse.sql_models.own_models import own_models_due, refresh_own_models
from vkpipeline.warehouse.sql_models.refresh import refresh_models


def publish(warehouse: Warehouse) -> Path | None:
    """Make the pipeline's results visible to readers, as a new snapshot (a copy) of its working database.

    All SQL models are refreshed first, and the link warehouse.duckdb is then pointed at the copy. Returns the
    snapshot's path, or None if nothing has changed since the last one.
    """
    home = warehouse.home
    with locked(home):
        with opened(home) as connection:
            _update_marts_and_methods(connection, home)
            refresh_own_models(connection, home)
            snapshot = _snapshot_due(connection, home)
        if snapshot is None:
            return None
        previous = home.published.resolve()
        retired = next(
            (file for file in home.snapshots.glob("warehouse_*.duckdb") if file.name != previous.name), None
        )
        _prune(home, keep=previous, spare=retired)
        try:
            with replacing(snapshot) as scratch:
                # A wrong checksum may be in an unused block, so DuckDB reads the copy to confirm damage.
                if not copy_file(home.build_file, scratch, retired) and (reason := damage_in(scratch)):
                    raise discard_damaged_build_file(home, reason.replace(str(scratch), str(home.build_file)))
            _prune(home, keep=previous, spare=snapshot)
            _point_to(home, snapshot)
        except OSError as error:
            size_mb = home.build_file.stat().st_size / 1e6
            raise VkpipelineError(
                f"Cannot publish to {home.snapshots}: {error.strerror}. A snapshot needs {size_mb:,.0f} MB. "
                "Make room and run the command again; the last snapshot and all computed hours are kept."
            ) from error
        return snapshot


def is_published(warehouse: Warehouse) -> bool:
    """Return True if the snapshot that readers see is current, so that publishing would change nothing.

    It is not current after a write to the working database, a change to the estimate's code or parameters, or
    a change to one of the user's SQL models or its inputs.
    """
    home = warehouse.home
    with warehouse.locked_connection() as connection:
        if _new_methods(connection, home) is not None or own_models_due(connection, home):
            return False
        return _snapshot_due(connection, home) is None


def _update_marts_and_methods(connection: Connection, home: Home) -> None:
    """Refresh the built-in SQL models, and the stored hashes of each table's current code and parameters.

    Those hashes are in the table `current_methods`. If anything changed, the database's write counter is
    incremented, so that a new snapshot is published.
    """
    connection.begin()
    if methods := _new_methods(connection, home):
        connection.execute("DELETE FROM current_methods")
        connection.executemany("INSERT INTO current_methods VALUES (?, ?)", methods)
    if refresh_models(connection) or methods:
        connection.execute("UPDATE warehouse_info SET revision = revision + 1")
    connection.commit()


def _new_methods(connection: Connection, home: Home) -> list[tuple[str, str]] | None:
    """Return the new (table name, method id) rows for the table `current_methods`; None if it is up to date.

    The id is a hash of the code version and parameters that the named table would be computed with now.
    """
    current = current_method_ids(connection, home.settings)
    return None if current == sorted(connection.execute("FROM current_methods").fetchall()) else current


def _snapshot_due(connection: Connection, home: Home) -> Path | None:
    """Return the path to copy the working database to for publishing; None if its state is published.

    The file is named after the database's write counter. The database is checkpointed first.
    """
    connection.execute("CHECKPOINT")
    (revision,) = connection.execute("SELECT revision FROM warehouse_info").fetchall()[0]
    snapshot = home.snapshots / f"warehouse_{revision:08d}.duckdb"
    if not (snapshot.exists() and home.published.exists()):
        return snapshot
    if home.published.is_symlink():
        return None if home.published.samefile(snapshot) else snapshot
    return None if home.published.stat().st_mtime >= snapshot.stat().st_mtime else snapshot


def _point_to(home: Home, snapshot: Path) -> None:
    """Atomically make warehouse.duckdb a link to `snapshot`, or a copy of it where links are not allowed."""
    with replacing(home.published) as scratch:
        try:
            scratch.symlink_to(snapshot.relative_to(home.root))
        except OSError:
            log.warning(
                "This file system allows no links, so warehouse.duckdb is a plain copy. "
                "Open it read-only, and close it when you are done."
            )
            copy_file(snapshot, scratch)


def _prune(home: Home, keep: Path, spare: Path | None) -> None:
    """Delete the old database copies in <home>/snapshots/, and whatever killed runs left there.

    `spare` stays, and so does each file whose name contains that of `keep`, such as its write-ahead log. A
    deleted file stays readable for whoever has it open.
    """
    for file in home.snapshots.glob("*"):
        if keep.name not in file.name and file != spare and file.is_file():
            try:
                file.unlink()
            except OSError:
                log.debug("%s is still in use.", file)
