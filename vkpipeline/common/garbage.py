"""Tune Python's garbage collector for a process that loads Dagster. Only entry points call this."""

import atexit
import gc


def collect_less_often() -> None:
    """Make the garbage collector run less often, and skip its collection at exit.

    By default, searching for reference cycles takes about 5 % of a run, and most of a second at exit.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
