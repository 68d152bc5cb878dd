"""Spread work over the cores. numpy and our numba kernels release the interpreter lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

# Blocks of this many values keep their temporaries in the processor's cache.
BLOCK_VALUES = 131_072


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def for_row_blocks(work: Callable[[slice], None], rows: int, columns: int) -> None:
    """Call `work` on slices that together cover the rows of a rows x columns array."""
    step = max(1, BLOCK_VALUES // max(columns, 1))
    blocks = [slice(first, min(first + step, rows)) for first in range(0, rows, step)]
    if len(blocks) == 1:
        work(blocks[0])
        return
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(work, blocks))


def prefetched(tasks: Iterable[Callable[[], T]], threads: int) -> Iterator[Future[T]]:
    """The tasks' futures in order. So many later tasks run while the caller deals with one."""
    pool = ThreadPoolExecutor(threads)
    begun: deque[Future[T]] = deque()
    try:
        for task in tasks:
            begun.append(pool.submit(task))
            if len(begun) > threads:
                yield begun.popleft()
        while begun:
            yield begun.popleft()
    finally:
        for future in begun:
            future.cancel()
        pool.shutdown()
