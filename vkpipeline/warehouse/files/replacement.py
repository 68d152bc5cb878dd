"""Go on from another warehouse file: a restored backup, or one that was copied over `warehouse.duckdb`.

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
    """DuckDB's write-ahead log, which holds the commits that a killed process left outside the file."""
    return file.with_name(f"{file.name}.wal")


def set_aside(home: Home) -> Path:
    """Move the build file to a new folder under `replaced/`, which is then a backup. Returns the folder."""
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
    """Move `file` to `warehouse.duckdb`, after `set_aside`. The build file is then made from it.

    The snapshots go, as they are of another history, and their names will come round again.
    """
    wal_of(home.published).unlink(missing_ok=True)
    home.partitions_checked.unlink(missing_ok=True)
    file.replace(home.published)
    for snapshot in home.snapshots.glob("*"):
        if snapshot.is_file():
            snapshot.unlink()


def follow_copied_backup(home: Home) -> None:
    """If another warehouse was copied over the published one, go on from that and do not undo it."""
    if _is_foreign(home):
        kept = set_aside(home)
        install_as_published(home, home.published.resolve())
        log.warning(
            "%s was replaced, so the home goes on from it. What it held before is in %s.",
            home.published,
            kept,
        )


def _is_foreign(home: Home) -> bool:
    """True if the file was written after its publish, and holds another revision than was published."""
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
    """None if the file cannot be read, as while a client has it open for writing."""
    try:
        with connect(file, read_only=True) as connection:
            return connection.execute("SELECT max(revision) FROM warehouse_info").fetchall()[0][0]
    except duckdb.Error:
        return None
