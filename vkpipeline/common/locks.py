"""Check file locks. The operating system releases such a lock when its process dies."""

from pathlib import Path

from filelock import FileLock, Timeout


def is_held(lock: Path) -> bool:
    """Return True if someone currently holds the lock file `lock`. Does not wait."""
    if not lock.exists():
        return False
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True
