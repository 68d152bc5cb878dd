"""Back up the files that a home cannot download again, and restore them. A backup is itself a valid home."""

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

# The folders that a backup copies in full, and that a restore replaces.
FOLDERS = (Path("models"), Path("sql"), Path("groups"), Path("reports"))
INSTANCE_FILE = Path("dagster/dagster.yaml")
_PIECE_BYTES = 16 << 20


def back_up(home: Home, folder: Path) -> None:
    """Back up the installation in `home` to `folder`, which must be new or empty.

    It copies the published database, the trained models, the user's SQL, the reports, the input files inside
    `home` and the settings. vkpipeline.toml is moved in last, so a backup that has that file is complete.
    """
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
        _require_intact(staged.published, home.published)
        # Copy these after the snapshot, so that every trained model that the snapshot lists is included.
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
    """Restore the backup in `folder` into `home`, which need not exist, and publish it.

    The home's earlier state is moved to `replaced/`.
    """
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
    for replaced in (home.root / name for name in FOLDERS):
        if replaced.exists() and not os.access(replaced, os.W_OK):
            raise InputError(f"{replaced} is read-only, so it cannot be replaced. Allow writing to it.")
    # Reading the settings validates them, which must happen before they are rewritten.
    _ = backup.settings
    settings = settings_with_relative_inputs(backup, is_backup=True)
    inputs = inputs_within(backup.with_settings(parse_settings(settings, str(backup.settings_file))))
    home.root.mkdir(parents=True, exist_ok=True)
    # All is copied and checked first, so a bad backup or a full disk changes nothing.
    with TemporaryDirectory(prefix=".part-", dir=home.root) as scratch:
        staged = Home(Path(scratch))
        _copy_file(backup.published, staged.published)
        _copy(wal_of(backup.published.resolve()), wal_of(staged.published))
        _require_intact(staged.published, backup.published)
        # The home's input files may be newer than the backup's, so only missing ones are restored.
        lacking = [name for one in (*inputs, INSTANCE_FILE) for name in _missing_from_home(backup, home, one)]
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


def _missing_from_home(backup: Home, home: Home, name: Path) -> Iterator[Path]:
    """Yield the files and folders to restore from `backup` because `home` lacks them, as relative paths.

    Only the path `name` is searched: it is yielded itself if it is missing, or else its missing entries are.
    """
    if not (home.root / name).exists():
        yield name
    elif (home.root / name).is_dir() and (backup.root / name).is_dir():
        for entry in sorted((backup.root / name).iterdir()):
            yield from _missing_from_home(backup, home, name / entry.name)


def _swap(home: Home, staged: Home, names: list[Path]) -> Path | None:
    """Move a backup that was copied to the temporary folder `staged` into `home`, replacing what is there.

    It moves the settings, the database, and the files and folders at the relative paths `names`. Returns the
    folder that now keeps the replaced files, or None if there were none.
    """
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
    """Wait until no pipeline run is active, then hold the working database's lock for the block.

    Raises after 30 minutes of waiting. A restore needs this: a run that outlived it would store rows that
    were computed from the earlier state.
    """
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
    raise VkpipelineError(
        f"Runs have kept the home busy for {LOCK_WAIT_S // 60} minutes. Stop them and retry."
    )


def _copy_snapshot(home: Home, target: Path) -> None:
    """Copy the published database, warehouse.duckdb, to `target`.

    The pipeline's write lock is held only while opening it, as no publish changes a file that a reader has
    open.
    """
    with locked(home):
        follow_copied_backup(home)
        connection = open_snapshot(home)
    with connection:
        sql = "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"
        _copy_file(Path(connection.execute(sql).fetchall()[0][0]), target)


def _require_intact(copy: Path, origin: Path) -> None:
    """Raise `InputError` unless `copy` is an undamaged warehouse. The message names the file `origin`.

    Every table is read, which makes DuckDB verify the checksums of its blocks.
    """
    try:
        with connect(copy, read_only=False) as connection:
            if stored_layout(connection, origin) is None:
                raise InputError(f"{origin} is not a vkpipeline warehouse. Give another backup.")
            read_all_tables(connection)
            connection.execute("CHECKPOINT")
    except duckdb.Error as error:
        reason = str(error).partition("\n")[0].replace(str(copy), str(origin))
        raise InputError(f"{origin} is damaged, and nothing was changed: {reason}") from None


def _copy(source: Path, target: Path) -> None:
    """Copy a file or a folder, if `source` exists. The copy is writable even if `source` is read-only."""
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        target.chmod(stat.S_IMODE(source.stat().st_mode) | stat.S_IRWXU)
        for entry in source.iterdir():
            # Skip lock files, and files that a run is still writing.
            if entry.name != ".lock" and not entry.name.startswith(".part-"):
                _copy(entry, target / entry.name)
    elif source.is_file():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(source, target)
        target.chmod(stat.S_IMODE(source.stat().st_mode) | stat.S_IWUSR)


def _copy_file(source: Path, target: Path) -> None:
    """Copy a large file with a progress bar, and flush it to the disk."""
    size_bytes = source.stat().st_size
    with source.open("rb") as old, target.open("wb") as new, progress_bar("Copying", size_bytes) as advance:
        while piece := old.read(_PIECE_BYTES):
            advance(new.write(piece))
        new.flush()
        os.fsync(new.fileno())
