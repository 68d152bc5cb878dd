"""Copy what a home cannot make again to a folder, and put it back. That folder is itself a home."""

import os
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.locks import is_held
from vkpipeline.common.progress import log, progress_bar
from vkpipeline.orchestration.backup_inputs import MANAGED, inputs_within, settings_with_relative_inputs
from vkpipeline.orchestration.instance import write_instance_config
from vkpipeline.settings.document import parse_settings
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import LOCK_WAIT_S, Warehouse, locked
from vkpipeline.warehouse.files.connection import connect, stored_layout
from vkpipeline.warehouse.files.damage import read_all_tables
from vkpipeline.warehouse.files.publish import publish
from vkpipeline.warehouse.files.replacement import (
    follow_copied_backup,
    install_as_published,
    set_aside,
    wal_of,
)
from vkpipeline.warehouse.files.snapshot import open_snapshot

FOLDERS = (Path("models"), Path("sql"), Path("reports"))
INSTANCE_FILE = Path("dagster/dagster.yaml")
_PIECE_BYTES = 16 << 20


def back_up(home: Home, folder: Path) -> None:
    """Write the backup to a new or empty folder. It is whole once it has its vkpipeline.toml."""
    target, inputs = Home(folder.expanduser().resolve()), inputs_within(home)
    if target.root.exists() and (not target.root.is_dir() or any(target.root.iterdir())):
        raise InputError(
            f"{folder} exists and is no empty folder. Give a new one, such as one named by date."
        )
    if any(target.root.is_relative_to(home.root / name) for name in (*MANAGED, *inputs)):
        raise InputError(f"{folder} lies in a folder that the home uses. Give one outside {home.root}.")
    if not home.published.exists():
        raise InputError(f"Nothing is published in {home.root} yet, so there is nothing to back up.")
    target.root.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".part-", dir=target.root) as scratch:
        staged = Home(Path(scratch))
        _copy_snapshot(home, staged.published)
        _require_whole(staged.published, home.published)
        # After the snapshot, so that each model that it lists is there.
        for name in (*FOLDERS, *inputs, INSTANCE_FILE, Path(home.settings_file.name)):
            _copy(home.root / name, staged.root / name)
        staged.settings_file.write_bytes(settings_with_relative_inputs(home))
        for name in FOLDERS:
            (staged.root / name).mkdir(exist_ok=True)
        for entry in sorted(staged.root.iterdir(), key=lambda entry: entry == staged.settings_file):
            entry.rename(target.root / entry.name)
    size_mb = sum(file.stat().st_size for file in target.root.rglob("*") if file.is_file()) / 1e6
    log.info("Backed up to %s (%s MB), without input files outside the home.", folder, f"{size_mb:,.1f}")


def restore(home: Home, folder: Path) -> None:
    """Put the backup's state into the home, which need not exist. What it held goes to `replaced/`."""
    backup = Home(folder.expanduser().resolve())
    for file in (backup.settings_file, backup.published):
        if not file.is_file():
            raise InputError(f"{folder} is no backup: it has no {file.name}. Give the folder that holds it.")
    if backup.root == home.root.resolve():
        raise InputError(f"{folder} is the home itself. Name the home to restore into with --home.")
    if home.root.is_file():
        raise InputError(f"{home.root} is a file. Give --home a folder.")
    if any(backup.root.is_relative_to(home.root / name) for name in FOLDERS):
        raise InputError(f"{folder} lies in a folder that would be replaced. Move it out of {home.root}.")
    if stuck := [
        name for name in FOLDERS if (home.root / name).exists() and not os.access(home.root / name, os.W_OK)
    ]:
        raise InputError(
            f"{home.root / stuck[0]} is read-only, so it cannot be replaced. Allow writing to it."
        )
    # Settings that are wrong are refused here, before they are rewritten.
    _ = backup.settings
    settings = settings_with_relative_inputs(backup, is_backup=True)
    inputs = inputs_within(backup.with_settings(parse_settings(settings, str(backup.settings_file))))
    home.root.mkdir(parents=True, exist_ok=True)
    # All is copied and checked first, so a bad backup or a full disk changes nothing.
    with TemporaryDirectory(prefix=".part-", dir=home.root) as scratch:
        staged = Home(Path(scratch))
        _copy_file(backup.published, staged.published)
        _copy(wal_of(backup.published.resolve()), wal_of(staged.published))
        _require_whole(staged.published, backup.published)
        # Input files may have grown since, so those that the home has stay.
        lacking = [name for one in (*inputs, INSTANCE_FILE) for name in _lacking(backup, home, one)]
        for name in (*FOLDERS, *lacking, Path(home.settings_file.name)):
            _copy(backup.root / name, staged.root / name)
        staged.settings_file.write_bytes(settings)
        with _between_runs(home):
            kept = _swap(home, staged, [*FOLDERS, *lacking])
    restored = Home(home.root)
    write_instance_config(restored)
    publish(Warehouse(restored))
    log.info("Restored %s from %s. The next run catches up.", home.root, folder)
    if kept:
        log.info("What the home held before is in %s. Restore that to undo this, or delete it.", kept)


def _lacking(backup: Home, home: Home, name: Path) -> Iterator[Path]:
    """The file or folder if the home lacks it, or else what it lacks inside the folder."""
    if not (home.root / name).exists():
        yield name
    elif (home.root / name).is_dir() and (backup.root / name).is_dir():
        for entry in sorted((backup.root / name).iterdir()):
            yield from _lacking(backup, home, name / entry.name)


def _swap(home: Home, staged: Home, names: list[Path]) -> Path | None:
    """Move the staged state into the home. Returns the folder with the earlier one, if there was any."""
    is_used = any((home.root / name).exists() for name in (*names, home.settings_file, home.published))
    kept = set_aside(home) if is_used or home.build_file.exists() else None
    for name in names:
        if (staged.root / name).exists():
            if kept and (home.root / name).exists():
                shutil.move(home.root / name, kept / name)
            (home.root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(staged.root / name, home.root / name)
    staged.settings_file.replace(home.settings_file)
    install_as_published(home, staged.published)
    return kept


@contextmanager
def _between_runs(home: Home) -> Iterator[None]:
    """Holds the build lock while no run is at work, as that would store rows made from the earlier state."""
    deadline, has_told = time.monotonic() + LOCK_WAIT_S, False
    while time.monotonic() < deadline:
        with locked(home):
            if not any(map(is_held, home.run_locks.glob("*"))):
                yield
                return
        if not has_told:
            log.info("Waiting for a run to finish.")
        has_told = True
        time.sleep(0.2)
    raise VkpipelineError(f"Runs have been at work for {LOCK_WAIT_S // 60} minutes. Stop them and retry.")


def _copy_snapshot(home: Home, target: Path) -> None:
    """No publish changes a snapshot that a reader holds open, so the lock is needed only to open it."""
    with locked(home):
        follow_copied_backup(home)
        connection = open_snapshot(home)
    with connection:
        sql = "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"
        _copy_file(Path(connection.execute(sql).fetchall()[0][0]), target)


def _require_whole(copy: Path, origin: Path) -> None:
    """Read every table of the copy, which makes DuckDB verify its blocks."""
    try:
        with connect(copy, read_only=False) as connection:
            if stored_layout(connection, origin) is None:
                raise InputError(f"{origin} is no vkpipeline warehouse. Give another backup.")
            read_all_tables(connection)
            connection.execute("CHECKPOINT")
    except duckdb.Error as error:
        reason = str(error).partition("\n")[0].replace(str(copy), str(origin))
        raise InputError(f"{origin} is damaged, and nothing was changed: {reason}") from None


def _copy(source: Path, target: Path) -> None:
    """A file or a folder, if it exists. The copy is writable, also if a backup was made read-only."""
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        target.chmod(stat.S_IMODE(source.stat().st_mode) | stat.S_IRWXU)
        for entry in source.iterdir():
            # Locks, and files that a run is still writing.
            if entry.name != ".lock" and not entry.name.startswith(".part-"):
                _copy(entry, target / entry.name)
    elif source.is_file():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(source, target)
        target.chmod(stat.S_IMODE(source.stat().st_mode) | stat.S_IWUSR)


def _copy_file(source: Path, target: Path) -> None:
    size_bytes = source.stat().st_size
    with source.open("rb") as old, target.open("wb") as new, progress_bar("Copying", size_bytes) as advance:
        while piece := old.read(_PIECE_BYTES):
            advance(new.write(piece))
        new.flush()
        os.fsync(new.fileno())
