"""What every format is read into: one quantity on one grid, whose values are fetched on demand."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vkpipeline.common.errors import InputError
from vkpipeline.sources.reanalysis.grid import Grid

# CERRA's analyses are this far apart. Anything coarser says too little about an hour.
MAX_STEP_HOURS = 3
PROVISIONAL_EXPVER = 5
WIND_KINDS = ("u", "v", "speed", "direction")


class Quantity(NamedTuple):
    """`gust` is an instant, and `peak` the highest gust of the hour before its time."""

    kind: str
    height_m: float = 0


# Their names in NetCDF and CSV, then in GRIB, then in an atlite cutout.
ATLITE_NAMES = ("wnd10m", "wnd100m", "wnd_azimuth", "temperature")
QUANTITIES = {
    name: quantity
    for quantity, names in {
        Quantity("u", 10): ("u10", "10u"),
        Quantity("v", 10): ("v10", "10v"),
        Quantity("u", 100): ("u100", "100u"),
        Quantity("v", 100): ("v100", "100v"),
        Quantity("speed", 10): ("si10", "10si", "wnd10m"),
        Quantity("direction", 10): ("wdir10", "10wdir"),
        Quantity("speed", 100): ("si100", "100si", "wnd100m"),
        Quantity("direction", 100): ("wnd_azimuth",),
        Quantity("gust"): ("i10fg",),
        Quantity("peak"): ("fg10", "10fg"),
        Quantity("temperature"): ("t2m", "2t", "temperature"),
        Quantity("pressure"): ("sp",),
    }.items()
    for name in names
}
# These need a height beside their name.
KINDS_ON_LEVELS = {"ws": "speed", "wdir": "direction", "u": "u", "v": "v"}

_LIMITS = {
    "u": (-140, 140),
    "v": (-140, 140),
    "speed": (-0.01, 200),
    "direction": (-0.1, 360.1),
    "gust": (-0.01, 200),
    "peak": (-0.01, 200),
    "temperature": (-95, 65),
    "pressure": (300, 1150),
}

# From positions in `hours` and in the grid to values, a row for each time.
Reader = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Variable:
    """`hours` count from 1970. `provisional` marks, for each, the early release that is replaced later."""

    file: str
    name: str
    quantity: Quantity
    grid: Grid
    hours: np.ndarray
    provisional: np.ndarray
    read: Reader

    @cached_property
    def step_hours(self) -> int:
        """0 for a single instant."""
        steps = np.diff(np.unique(self.hours))
        return int(steps.min()) if steps.size else 0

    def values(self, times: np.ndarray, places: np.ndarray) -> np.ndarray:
        """In m/s, degrees, °C or hPa; NaN where the file has none."""
        delivered = np.asarray(self.read(times, places), np.float32)
        values, kind = delivered, self.quantity.kind
        # The ranges of the two units do not overlap, and tables state no unit.
        if kind == "temperature":
            values = np.where(values > 150, values - np.float32(273.15), values)
        elif kind == "pressure":
            values = np.where(values > 2000, values / 100, values)
        low, high = _LIMITS[kind]
        if (bad := np.argwhere((values < low) | (values > high))).size:
            row, column = bad[0]
            raise InputError(
                f"{self.file}: {self.name} is {delivered[row, column]:g} at "
                f"{np.datetime64(int(self.hours[times[row]]), 'h')}:00, which is impossible. "
                "Use the file as it was delivered, or download it again."
            )
        return values if kind in ("u", "v", "temperature") else np.maximum(values, 0)


def whole_hours(file: str, times: np.ndarray) -> np.ndarray:
    if times.dtype.kind != "M" or np.isnat(times).any():
        raise InputError(f"{file}: its times cannot be read as dates. Download it again.")
    hours = (times + np.timedelta64(30, "s")).astype("datetime64[h]")
    if (off := np.abs(times - hours) > np.timedelta64(30, "s")).any():
        raise InputError(
            f"{file}: {times[off][0].astype('datetime64[m]')} is not a full hour in UTC, as the times of "
            "ERA5 and CERRA are. Use the file as it was delivered."
        )
    return hours.astype(np.int64)


def is_provisional(expver: np.ndarray) -> np.ndarray:
    """From `expver` as a number, or as text such as 0005."""
    return np.char.strip(np.char.lstrip(expver.astype(str), "0"), ".0 ") == str(PROVISIONAL_EXPVER)


def refuse_means(file: str, period: str) -> InputError:
    return InputError(
        f"{file} holds {period} means, which say nothing about single hours. Download the hourly data "
        "(reanalysis-era5-single-levels) with u100 and v100."
    )
