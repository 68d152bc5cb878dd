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
    """The new snapshot, or None if nothing changed since the last one. Its marts are never behind."""
    home = warehouse.home
    with locked(home):
        with opened(home) as connection:
            _complete(connection, home)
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
                # A wrong checksum may be that of a block that is not in use, so DuckDB has the last word.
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
    home = warehouse.home
    with warehouse.locked_connection() as connection:
        if _new_methods(connection, home) is not None or own_models_due(connection, home):
            return False
        return _snapshot_due(connection, home) is None


def _complete(connection: Connection, home: Home) -> None:
    connection.begin()
    if methods := _new_methods(connection, home):
        connection.execute("DELETE FROM current_methods")
        connection.executemany("INSERT INTO current_methods VALUES (?, ?)", methods)
    if refresh_models(connection) or methods:
        connection.execute("UPDATE warehouse_info SET revision = revision + 1")
    connection.commit()


def _new_methods(connection: Connection, home: Home) -> list[tuple[str, str]] | None:
    current = current_method_ids(connection, home.settings)
    return None if current == sorted(connection.execute("FROM current_methods").fetchall()) else current


def _snapshot_due(connection: Connection, home: Home) -> Path | None:
    connection.execute("CHECKPOINT")
    (revision,) = connection.execute("SELECT revision FROM warehouse_info").fetchall()[0]
    snapshot = home.snapshots / f"warehouse_{revision:08d}.duckdb"
    if not (snapshot.exists() and home.published.exists()):
        return snapshot
    if home.published.is_symlink():
        return None if home.published.samefile(snapshot) else snapshot
    return None if home.published.stat().st_mtime >= snapshot.stat().st_mtime else snapshot


def _point_to(home: Home, snapshot: Path) -> None:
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
    """Remove all but the current snapshot and a spare one, with what killed runs left.

    Open files stay readable.
    """
    for file in home.snapshots.glob("*"):
        if keep.name not in file.name and file != spare and file.is_file():
            try:
                file.unlink()
            except OSError:
                log.debug("%s is still in use.", file)
