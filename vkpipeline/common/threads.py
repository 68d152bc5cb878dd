"""Run work in parallel threads. This uses several cores, as numpy and our numba kernels release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

# Values per block of work: few enough that temporary arrays stay in the CPU cache.
BLOCK_VALUES = 131_072


def cores() -> int:
    """Return the number of CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def row_blocks(rows: int, columns: int, values: int = BLOCK_VALUES) -> list[slice]:
    """Split the rows of a `rows` x `columns` array into slices of about so many `values`."""
    step = max(1, values // max(columns, 1))
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def for_row_blocks(work: Callable[[slice], None], rows: int, columns: int) -> None:
    """Split the rows of a `rows` x `columns` array into slices, and call `work` on each in parallel."""
    blocks = row_blocks(rows, columns)
    if len(blocks) == 1:
        work(blocks[0])
        return
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(work, blocks))


def prefetched(tasks: Iterable[Callable[[], T]], threads: int) -> Generator[Future[T], None, None]:
    """Run `tasks` in a thread pool, and yield their futures in order.

    Up to `threads` later tasks are submitted ahead while the caller handles one result. Tasks that have not
    started are cancelled if the caller stops early.
    """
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
