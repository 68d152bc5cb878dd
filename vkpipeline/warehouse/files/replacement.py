"""Switch a home to another warehouse file: a restored backup, or one copied over `warehouse.duckdb`.

The caller of each function holds the build lock.
"""

import re
import shutil
from functools import lru_cache
from itertools import count
from pathlib import Path

import duckdb

from vkpipeline.common.progress import log
from vkpipeline.common.times import utc_now
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.connection import connect

_SNAPSHOT = re.compile(r"warehouse_(\d+)\.duckdb")


def wal_of(file: Path) -> Path:
    """Return the path of a DuckDB file's write-ahead log, which holds commits not yet in the file."""
    return file.with_name(f"{file.name}.wal")


def set_aside(home: Home) -> Path:
    """Move the working database to a new folder under <home>/replaced/, and return that folder.

    The settings are copied there too, which makes the folder a valid backup. If there is no working database,
    the published snapshot is copied in its place.
    """
    name = f"{utc_now():%Y%m%dT%H%M%S}"
    folders = (home.replaced / f"{name}{f'-{number}' if number else ''}" for number in count())
    folder = next(folder for folder in folders if not folder.exists())
    folder.mkdir(parents=True)
    kept = folder / home.published.name
    if home.settings_file.exists():
        shutil.copy(home.settings_file, folder)
    if home.build_file.exists():
        shutil.move(home.build_file, kept)
    elif home.published.exists():
        shutil.copyfile(home.published, kept)
    if wal_of(home.build_file).exists():
        shutil.move(wal_of(home.build_file), wal_of(kept))
    return folder


def install_as_published(home: Home, file: Path) -> None:
    """Make the database `file` the published one: move it to warehouse.duckdb, and delete old snapshots.

    Call `set_aside` first to move the working database away, so that its next use starts from a copy of
    `file`. The old snapshots must go because they are named by a write counter whose values will be used
    again.
    """
    wal_of(home.published).unlink(missing_ok=True)
    home.partitions_checked.unlink(missing_ok=True)
    file.replace(home.published)
    for snapshot in home.snapshots.glob("*"):
        if snapshot.is_file():
            snapshot.unlink()


def follow_copied_backup(home: Home) -> None:
    """If the user has copied a backup over the published warehouse.duckdb, continue from that backup.

    The pipeline's working database is moved to <home>/replaced/, as its next publish would otherwise undo the
    user's copy.
    """
    if _was_overwritten(home):
        kept = set_aside(home)
        install_as_published(home, home.published.resolve())
        log.warning(
            "%s was replaced, so the home goes on from it. What it held before is in %s.",
            home.published,
            kept,
        )


def _was_overwritten(home: Home) -> bool:
    """Return True if another database was copied over warehouse.duckdb since the pipeline published it.

    That is so if the file has changed, and the write counter in it differs from the one it was published
    with.
    """
    link = home.published
    if not link.exists():
        return False
    if link.is_symlink():
        # `cp` writes through the link.
        snapshot, published_ns = link.resolve(), link.lstat().st_ctime_ns
    elif snapshots := [file for file in home.snapshots.glob("*") if _SNAPSHOT.fullmatch(file.name)]:
        snapshot = max(snapshots)
        published_ns = snapshot.stat().st_ctime_ns
    else:
        return False
    named, status = _SNAPSHOT.fullmatch(snapshot.name), link.stat()
    if not named or status.st_ctime_ns <= published_ns or snapshot.parent != home.snapshots.resolve():
        return False
    return _revision(link.resolve(), status.st_ino, status.st_ctime_ns) not in (None, int(named[1]))


@lru_cache(maxsize=8)
def _revision(file: Path, *_version: int) -> int | None:
    """Return the write counter stored in a warehouse file; None if unreadable, as while a client writes.

    `_version` (the file's inode and change time) serves only as part of the cache key.
    """
    try:
        with connect(file, read_only=True) as connection:
            return connection.execute("SELECT max(revision) FROM warehouse_info").fetchall()[0][0]
    except duckdb.Error:
        return None
