"""Copy the build file to a snapshot, writing as little as the system allows."""

import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PIECE_BYTES = 256 * 1024
STRIPE_BYTES = 64 * 1024 * 1024


def copy_file(source: Path, target: Path, retired: Path | None = None) -> None:
    """Make `target` equal to `source`, and safe on the disk.

    A `retired` snapshot that nobody has open becomes the target, and only its changed pieces are written.
    """
    if not (retired and _take_over(retired, target)):
        shutil.copyfile(source, target)
        with target.open("r+b") as file:
            # Without this a power cut could leave the link pointing at an empty file.
            os.fsync(file.fileno())
        return
    with source.open("rb") as new, target.open("r+b") as old, ThreadPoolExecutor(2) as pool:
        size = os.fstat(new.fileno()).st_size
        list(
            pool.map(
                lambda first: _mend(new.fileno(), old.fileno(), first, size), range(0, size, STRIPE_BYTES)
            )
        )
        old.truncate(size)
        os.fsync(old.fileno())
    os.utime(target)


def _mend(new: int, old: int, first: int, size: int) -> None:
    for offset in range(first, min(size, first + STRIPE_BYTES), PIECE_BYTES):
        piece = os.pread(new, PIECE_BYTES, offset)
        done = len(piece) if piece == os.pread(old, len(piece), offset) else 0
        while done < len(piece):
            done += os.pwrite(old, piece[done:], offset + done)


def _take_over(retired: Path, target: Path) -> bool:
    """Rename it to `target`.

    True if no program has it open, and it has no other name, as in a backup of links.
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
