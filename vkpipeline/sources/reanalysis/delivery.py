"""A set of files as one whole. They may be split by time, by variable or by area."""

import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window
from vkpipeline.sources.reanalysis.formats import format_of, has_grid_name, members_of
from vkpipeline.sources.reanalysis.grid import Grid
from vkpipeline.sources.reanalysis.variables import (
    MAX_STEP_HOURS,
    WIND_KINDS,
    Quantity,
    Variable,
    refuse_means,
)

EPOCH = datetime(1970, 1, 1)
PREFERRED_HEIGHT_M = 100
_SHOWN_TITLES = 12


@dataclass(frozen=True)
class Delivery:
    by_file: dict[Path, list[Variable]]

    @property
    def variables(self) -> list[Variable]:
        return [variable for variables in self.by_file.values() for variable in variables]

    @property
    def wind(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.quantity.kind in WIND_KINDS]

    @property
    def grids(self) -> list[Grid]:
        return list(dict.fromkeys(variable.grid for variable in self.wind))

    @property
    def heights_m(self) -> list[float]:
        """The complete levels, nearest to 100 m first."""
        have = {variable.quantity for variable in self.wind}
        heights = {
            height
            for kind, height in have
            if 1 <= height <= 500 and (kind == "speed" or (kind == "u" and Quantity("v", height) in have))
        }
        return sorted(heights, key=lambda height: (abs(height - PREFERRED_HEIGHT_M), -height))


def span_of(variables: Sequence[Variable]) -> Window:
    first = min(int(variable.hours.min()) for variable in variables)
    last = max(int(variable.hours.max()) for variable in variables)
    return Window(EPOCH + first * HOUR, EPOCH + (last + 1) * HOUR)


@contextmanager
def open_delivery(files: Iterable[Path], name: str) -> Iterator[Delivery]:
    """Check that the files give hourly wind. Where they overlap, the later file wins."""
    with ExitStack() as stack:
        by_file, titles = {}, []
        for file in files:
            by_file[file], found = _open(file, str(file), stack)
            titles += found
        yield checked_delivery(by_file, name, titles)


def checked_delivery(by_file: dict[Path, list[Variable]], name: str, titles: list[str]) -> Delivery:
    """Refuses variables that give no hourly wind. `titles` are those of all variables, for the message."""
    delivery = Delivery(by_file)
    _check_levels(delivery, name, list(dict.fromkeys(titles)))
    _check_steps(delivery, name)
    return delivery


def _open(file: Path, name: str, stack: ExitStack) -> tuple[list[Variable], list[str]]:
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
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="vkpipeline-")))
    variables, titles = [], []
    try:
        with zipfile.ZipFile(file) as archive:
            for number, member in enumerate(members_of(archive)):
                # A member's own name could lead out of the folder.
                copy = folder / f"{number}{Path(member.filename).suffix}"
                with archive.open(member) as packed, copy.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
                name = f"{file} ({member.filename})"
                try:
                    found, names = _open(copy, name, stack)
                except InputError as error:
                    raise InputError(str(error).replace(str(copy), name)) from None
                variables += found
                titles += names
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{file} is a ZIP that cannot be unpacked ({error}). Download it again.") from None
    return variables, titles


def _check_levels(delivery: Delivery, name: str, titles: list[str]) -> None:
    heights_m = delivery.heights_m
    have = {variable.quantity for variable in delivery.wind}
    lone = sorted(part for part in have if part.kind in "uv" and part.height_m not in heights_m)
    missing = " and ".join(f"{'v' if kind == 'u' else 'u'}{height:g}" for kind, height in lone)
    if not heights_m:
        shown = ", ".join(titles[:_SHOWN_TITLES]) + (", ..." if len(titles) > _SHOWN_TITLES else "")
        problem = f"lacks {missing}, so no level is complete" if lone else "has no wind above the ground"
        raise InputError(
            f"{name} {problem}{f' (it has {shown})' if shown else ''}. Download it again with u100 and v100 "
            "or with u10 and v10; from CERRA, with ws and wdir."
        )
    if lone:
        log.warning("%s lacks %s, so the wind at %g m is used.", name, missing, heights_m[0])


def _check_steps(delivery: Delivery, name: str) -> None:
    for variable in delivery.wind:
        days = np.unique(variable.hours // 24).astype("datetime64[D]")
        if len(days) > 1 and (days == days.astype("datetime64[M]")).all():
            raise refuse_means(variable.file, "monthly")
    # Files may take turns: CERRA's analyses in one, and the forecasts between them in another.
    hours = np.unique(np.concatenate([variable.hours for variable in delivery.wind]))
    if hours.size < 2:
        return
    steps = np.sort(np.diff(hours))
    if (step := steps[(steps.size - 1) // 2]) > MAX_STEP_HOURS:
        raise InputError(
            f"{name} has wind only every {step} hours, and the most is {MAX_STEP_HOURS}. "
            "Download all hours of the day."
        )
    # Whole days may be absent by choice: a home can have one month of each year.
    covered = int(np.where(steps <= MAX_STEP_HOURS, steps, 1).sum()) + 1
    span = int(hours[-1] - hours[0]) + 1
    if covered < min(span, 24 * np.unique(hours // 24).size) / 2:
        log.warning(
            "%s has wind for only %s of its %s hours. Download all hours of the day.",
            name,
            f"{covered:,}",
            f"{span:,}",
        )
