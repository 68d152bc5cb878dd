"""Refuse a grid that would not fit into the memory."""

import os
from contextlib import suppress
from pathlib import Path

from vkpipeline.common.errors import InputError

# The solver's peak memory per cell, with its ghost cells and temporaries.
BYTES_PER_CELL = 1300


def memory_bytes() -> float:
    """The machine's memory, or the container's share of it. Where neither is known, 16 GB."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=16e9)


def require_memory(cells: int) -> None:
    """Raise InputError if a grid of `cells` cells would need over 80 % of the memory."""
    usable = 0.8 * memory_bytes()
    if cells * BYTES_PER_CELL > usable:
        raise InputError(
            f"A grid of {cells:,} cells needs about {cells * BYTES_PER_CELL / 1e9:,.1f} GB of memory, "
            f"and this machine can give {usable / 1e9:,.1f} GB. "
            f"Ask for at most {int(usable / BYTES_PER_CELL):,} cells."
        )
