"""numba's decorator, with a cache wherever one can be written."""

import os
from collections.abc import Callable
from typing import Any

import numba

from vkpipeline.settings.home import Home


def compiled(**options: Any) -> Callable[[Callable], Any]:
    """`numba.njit` with these options.

    A service user may be able to write neither beside the code nor to a home folder. The cache then goes
    to the vkpipeline home, and without one each process compiles for itself.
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
