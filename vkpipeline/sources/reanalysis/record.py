"""Read years of a reanalysis window by window, with only the files open that a window needs."""

import threading
import weakref
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.wind.weather import Sites, Weather
from vkpipeline.sources.reanalysis.delivery import Delivery, checked_delivery, open_file, span_of
from vkpipeline.sources.reanalysis.formats import format_of
from vkpipeline.sources.reanalysis.grid import node_ids
from vkpipeline.sources.reanalysis.means import REACH_HOURS, mean_arrays
from vkpipeline.sources.reanalysis.nodes import node_rows
from vkpipeline.sources.reanalysis.variables import Variable

# The libraries for NetCDF and GRIB must not be called from two threads at once.
_FILES = threading.RLock()


def survey(file: Path, *, keep: bool = False) -> tuple[list[Variable], list[str]]:
    """Return the variables of a reanalysis file and the names of all that it holds, and close it again.

    The variables cannot be read, but can be pickled. With `keep`, those of a table stay readable instead,
    which spares parsing it twice.
    """
    with _FILES, ExitStack() as stack:
        variables, titles = open_file(file, str(file), stack)
    if keep and format_of(file) == "table":
        return variables, titles
    return [replace(variable, read=_closed) for variable in variables], titles


def surveyed_delivery(surveys: Mapping[Path, tuple[list[Variable], list[str]]], name: str) -> Delivery:
    """Join the files' results of `survey` to one delivery. `name` stands for the files in messages."""
    titles = [title for _, own in surveys.values() for title in own]
    return checked_delivery({file: variables for file, (variables, _) in surveys.items()}, name, titles)


def _closed(times: np.ndarray, places: np.ndarray) -> np.ndarray:
    raise RuntimeError("The file of this variable is closed.")


class ReanalysisRecord:
    """The weather of a `delivery` at the grid nodes `keys`. Its files may be open, or as `survey` left them.

    It can be pickled if all are as `survey` left them, and then reads them at the same paths.
    """

    def __init__(self, delivery: Delivery, keys: np.ndarray) -> None:
        # `Sites` are sorted by id.
        self._keys, self.sites = keys[np.argsort(node_ids(keys))], Sites.from_nodes(node_rows(keys))
        self.span = span_of(delivery.wind)
        files = {file: variables for file, variables in delivery.by_file.items() if variables}
        self._spans = {file: span_of(variables) for file, variables in files.items()}
        self._variables = {file: own for file, own in files.items() if own[0].read is not _closed}
        self._stacks: dict[Path, ExitStack] = {}

    def read(self, window: Window) -> Weather:
        """Return the hourly means of `window`. Hours that no file has are NaN."""
        with _FILES:
            arrays = mean_arrays(Delivery(self._opened(window)), self._keys, window, gusts=False)
        del arrays["provisional"]
        columns: dict[str, Any] = {name: np.ascontiguousarray(values.T) for name, values in arrays.items()}
        if (is_gap := np.isnan(columns["speed_ms"])).any():
            for values in columns.values():
                values[is_gap] = np.nan
        hours = np.datetime64(window.start, "us") + np.arange(len(window)).astype("timedelta64[h]")
        return Weather(hours, self.sites, stuck=np.broadcast_to(np.float32(np.nan), is_gap.shape), **columns)

    def _opened(self, window: Window) -> dict[Path, list[Variable]]:
        """Return the variables of the files that `window` reads. Files that are far from it are closed."""

        def reaches(file: Path, hours: int) -> bool:
            return bool(
                self._spans[file].overlap(Window(window.start - hours * HOUR, window.end + hours * HOUR))
            )

        # Another thread may be a chunk or two behind.
        for file in [file for file in self._stacks if not reaches(file, 2 * len(window))]:
            del self._variables[file]
            self._stacks.pop(file).close()
        needed = [file for file in self._spans if reaches(file, REACH_HOURS)]
        for file in (file for file in needed if file not in self._variables):
            if not self._stacks:
                weakref.finalize(self, _close_all, self._stacks)
            self._stacks[file] = ExitStack()
            self._variables[file] = open_file(file, str(file), self._stacks[file])[0]
        return {file: self._variables[file] for file in needed}


def _close_all(stacks: Mapping[Path, ExitStack]) -> None:
    with _FILES:
        for stack in stacks.values():
            stack.close()
