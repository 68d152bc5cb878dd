"""Python's garbage collector, set for a process that loads Dagster. Only entry points call this."""

import atexit
import gc


def collect_less_often() -> None:
    """Looking for cycles would take a twentieth of a run, and most of a second on the way out."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
