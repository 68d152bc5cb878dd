"""A decorator that compiles with numba, and caches the machine code on disk wherever it can write."""

import os
from collections.abc import Callable
from typing import Any

import numba

from vkpipeline.settings.home import Home


def compiled(**options: Any) -> Callable[[Callable], Any]:
    """Return a decorator like `numba.njit(cache=True, **options)` that copes with read-only folders.

    A service user may be able to write neither beside the code nor to a home folder. The cache then goes to
    vkpipeline's data directory. If there is none, each process compiles for itself.
    """

    def decorate(function: Callable) -> Any:
        home, usual = Home.locate(), numba.config.CACHE_DIR  # type: ignore[attr-defined]
        # Unlike a Path, this does not raise in a folder that the user may not enter.
        for folder in [usual, *[str(home.cache / "numba")] * os.path.isfile(home.settings_file)]:  # noqa: PTH113
            numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
            try:
                return numba.njit(cache=True, **options)(function)
            except RuntimeError:
                continue
            finally:
                numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]
        return numba.njit(**options)(function)

    return decorate
