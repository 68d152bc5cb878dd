"""Open and validate a set of reanalysis files as one data set, called a delivery.

The files may be split by time, by variable or by area.
"""

import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import EPOCH, HOUR, Window
from vkpipeline.sources.reanalysis.formats import format_of, has_grid_name, members_of
from vkpipeline.sources.reanalysis.grid import Grid
from vkpipeline.sources.reanalysis.variables import (
    MAX_STEP_HOURS,
    WIND_KINDS,
    Quantity,
    Variable,
    means_error,
)

# Of several wind heights, the one nearest to this is used.
PREFERRED_HEIGHT_M = 100
# How many variable names an error message lists.
_SHOWN_TITLES = 12


@dataclass(frozen=True)
class Delivery:
    """A set of opened reanalysis files, with the variables that each one holds."""

    by_file: dict[Path, list[Variable]]

    @property
    def variables(self) -> list[Variable]:
        return [variable for variables in self.by_file.values() for variable in variables]

    @property
    def wind(self) -> list[Variable]:
        """The variables that hold a wind component, a wind speed or a wind direction."""
        return [variable for variable in self.variables if variable.quantity.kind in WIND_KINDS]

    @property
    def grids(self) -> list[Grid]:
        """The distinct grids of the wind variables."""
        return list(dict.fromkeys(variable.grid for variable in self.wind))

    @property
    def heights_m(self) -> list[float]:
        """The heights that have a wind speed or both wind components, nearest to 100 m first."""
        have = {variable.quantity for variable in self.wind}
        heights = {
            height
            for kind, height in have
            if 1 <= height <= 500 and (kind == "speed" or (kind == "u" and Quantity("v", height) in have))
        }
        return sorted(heights, key=lambda height: (abs(height - PREFERRED_HEIGHT_M), -height))


def span_of(variables: Sequence[Variable]) -> Window:
    """Return the window from the first to the last hour that any of `variables` has."""
    first = min(int(variable.hours.min()) for variable in variables)
    last = max(int(variable.hours.max()) for variable in variables)
    return Window(EPOCH + first * HOUR, EPOCH + (last + 1) * HOUR)


@contextmanager
def open_delivery(files: Iterable[Path], name: str) -> Iterator[Delivery]:
    """Open reanalysis `files` and yield them as one data set. Raises InputError unless they give hourly wind.

    Steps of up to 3 hours are accepted. Where files overlap, the later one wins. `name` stands for the files
    in messages.
    """
    with ExitStack() as stack:
        by_file, titles = {}, []
        for file in files:
            by_file[file], found = open_file(file, str(file), stack)
            titles += found
        yield checked_delivery(by_file, name, titles)


def checked_delivery(by_file: dict[Path, list[Variable]], name: str, titles: list[str]) -> Delivery:
    """Combine the variables of opened reanalysis files into one data set, and check its wind.

    Raises `InputError` if no height has a speed or both wind components, or if the time step is over 3 hours.
    For the message, `name` stands for the files, and `titles` are the names of all their variables, used or
    not.
    """
    delivery = Delivery(by_file)
    _check_levels(delivery, name, list(dict.fromkeys(titles)))
    _check_steps(delivery, name)
    return delivery


def open_file(file: Path, name: str, stack: ExitStack) -> tuple[list[Variable], list[str]]:
    """Open a reanalysis file: NetCDF, GRIB, table or zip. Returns its wind, gust and air variables.

    The air variables are temperature and pressure. The second result is the names of all the file's
    variables, used or not. `name` stands for the file in messages. Whatever must stay open is added to
    `stack`.
    """
    match format_of(file):
        case "netcdf":
            from vkpipeline.sources.reanalysis.netcdf import open_netcdf

            return open_netcdf(file, name, stack)
        case "grib":
            from vkpipeline.sources.reanalysis.grib import open_grib

            return open_grib(file, name)
        case "zip" if name == str(file):
            return _open_zip(file, stack)
        case "table" if not has_grid_name(file.name):
            from vkpipeline.sources.reanalysis.table import open_table

            return open_table(file, name)
    raise InputError(f"{name} is neither NetCDF nor GRIB; its download may have failed. Download it again.")


def _open_zip(file: Path, stack: ExitStack) -> tuple[list[Variable], list[str]]:
    """Open the reanalysis files in a zip. Returns their wind, gust, temperature and pressure variables.

    The second result is the names of all their variables, used or not. The files are unpacked to a temporary
    folder that lasts until `stack` closes.
    """
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="vkpipeline-")))
    variables, titles = [], []
    try:
        with zipfile.ZipFile(file) as archive:
            for number, member in enumerate(members_of(archive)):
                # Number the copies: a member's own name could be a path that leads out of the folder.
                copy = folder / f"{number}{Path(member.filename).suffix}"
                with archive.open(member) as packed, copy.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
                name = f"{file} ({member.filename})"
                try:
                    found, names = open_file(copy, name, stack)
                except InputError as error:
                    raise InputError(str(error).replace(str(copy), name)) from None
                variables += found
                titles += names
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{file} is a ZIP that cannot be unpacked ({error}). Download it again.") from None
    return variables, titles


def _check_levels(delivery: Delivery, name: str, titles: list[str]) -> None:
    """Raise if the reanalysis files have no height with a wind speed or both components, u and v.

    Warns if a height has only one component. For the message, `name` stands for the files, and `titles` are
    the names of all their variables.
    """
    heights_m = delivery.heights_m
    have = {variable.quantity for variable in delivery.wind}
    lone = sorted(part for part in have if part.kind in "uv" and part.height_m not in heights_m)
    missing = " and ".join(f"{'v' if kind == 'u' else 'u'}{height:g}" for kind, height in lone)
    if not heights_m:
        shown = ", ".join(titles[:_SHOWN_TITLES]) + (", ..." if len(titles) > _SHOWN_TITLES else "")
        problem = (
            f"lacks {missing}, so no level is complete"
            if lone
            else "has no wind above the ground under a known name"
        )
        raise InputError(
            f"{name} {problem}{f' (it has {shown})' if shown else ''}. Download it again with u100 and v100 "
            "or with u10 and v10; from CERRA, with ws and wdir; from MERRA-2, with U50M and V50M."
        )
    if lone:
        log.warning("%s lacks %s, so the wind at %g m is used.", name, missing, heights_m[0])


def _check_steps(delivery: Delivery, name: str) -> None:
    """Raise if the wind is monthly means or its time step is too long. Warn if most hours are missing."""
    for variable in delivery.wind:
        days = np.unique(variable.hours // 24).astype("datetime64[D]")
        if len(days) > 1 and (days == days.astype("datetime64[M]")).all():
            raise means_error(variable.file, "monthly")
    # Check all files together, since their times may interleave: CERRA's analyses can be in one file, and
    # the forecasts for the hours between them in another.
    hours = np.unique(np.concatenate([variable.hours for variable in delivery.wind]))
    if hours.size < 2:
        return
    steps = np.sort(np.diff(hours))
    if (step := steps[(steps.size - 1) // 2]) > MAX_STEP_HOURS:
        raise InputError(
            f"{name} has wind only every {step} hours, but the step may be at most {MAX_STEP_HOURS} hours. "
            "Download all hours of the day."
        )
    # Whole missing days do not count, as they may be intended: a user may download one month of each year.
    covered = int(np.where(steps <= MAX_STEP_HOURS, steps, 1).sum()) + 1
    span = int(hours[-1] - hours[0]) + 1
    if covered < min(span, 24 * np.unique(hours // 24).size) / 2:
        share = f"{covered:,} of its {span:,} hours"
        log.warning("%s has wind for only %s. Download all hours of the day.", name, share)
