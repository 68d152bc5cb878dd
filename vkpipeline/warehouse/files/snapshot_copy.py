"""Copy the build file to a snapshot, writing as little as the system allows."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from vkpipeline.warehouse.files.damage import BLOCK_BYTES, HEADER_BYTES, has_right_checksum

# A stripe is the part of a file that one thread compares and copies at a time.
STRIPE_BYTES = 256 * BLOCK_BYTES


def copy_file(source: Path, target: Path, retired: Path | None = None) -> bool:
    """Copy the DuckDB file `source` to `target`. Returns False if a written block has a bad checksum.

    The copy is flushed to disk. `retired` is an old snapshot: if no program has it open, it is renamed to
    `target`, and only the blocks that differ are written. Damage changes a block, so it is enough to verify
    the written blocks.
    """
    if not (retired and _reuse_retired(retired, target)):
        return _copy_whole(source, target)
    with source.open("rb") as new, target.open("r+b") as old, ThreadPoolExecutor(2) as pool:
        size = os.fstat(new.fileno()).st_size
        old.write(new.read(HEADER_BYTES))
        old.flush()
        sound = list(
            pool.map(
                partial(_copy_changed_blocks, new.fileno(), old.fileno(), size),
                range(HEADER_BYTES, size, STRIPE_BYTES),
            )
        )
        old.truncate(size)
        os.fsync(old.fileno())
    os.utime(target)
    return all(sound)


def _copy_whole(source: Path, target: Path) -> bool:
    """Copy every block of `source` to `target`. Returns False if one has a wrong checksum."""
    is_sound = True
    with source.open("rb") as new, target.open("wb") as copy:
        copy.write(new.read(HEADER_BYTES))
        while block := new.read(BLOCK_BYTES):
            is_sound &= has_right_checksum(block)
            copy.write(block)
        copy.flush()
        # Without this a power cut could leave the link pointing at an empty file.
        os.fsync(copy.fileno())
    return is_sound


def _copy_changed_blocks(new: int, old: int, size: int, first: int) -> bool:
    """Make one 64 MiB stretch of the DuckDB file `old` equal to `new`, writing only the blocks that differ.

    Both are file descriptors. The stretch starts at byte `first`, and `size` is the size of `new` in bytes.
    Returns False if a copied block has a wrong checksum.
    """
    is_sound = True
    for offset in range(first, min(size, first + STRIPE_BYTES), BLOCK_BYTES):
        block = os.pread(new, BLOCK_BYTES, offset)
        if block != os.pread(old, len(block), offset):
            is_sound &= has_right_checksum(block)
            done = 0
            while done < len(block):
                done += os.pwrite(old, block[done:], offset + done)
    return is_sound


def _reuse_retired(retired: Path, target: Path) -> bool:
    """Rename the old snapshot `retired` to `target`, and return True if it is safe to overwrite in place.

    It is safe if no program has it open and it has no other hard link, as a backup may make. Otherwise
    `target` is deleted. Outside Linux, returns False and does nothing.
    """
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        retired.replace(target)
        with target.open("r+b") as file:
            # A broken lease must not send a signal that ends the process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            # Linux grants this lease only to a file's one and only user. It ends when the file is closed.
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
            if os.fstat(file.fileno()).st_nlink == 1:
                return True
    except OSError:
        pass
    target.unlink(missing_ok=True)
    return False
