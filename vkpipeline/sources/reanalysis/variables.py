"""The form that every reanalysis format is read into: variables whose values are loaded on demand."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vkpipeline.common.errors import InputError
from vkpipeline.sources.reanalysis.grid import Grid

# The longest time step accepted, which is that of CERRA's analyses. Coarser data says too little about a
# single hour.
MAX_STEP_HOURS = 3
# The `expver` (experiment version) of ERA5T, the early release that final ERA5 replaces.
PROVISIONAL_EXPVER = 5
WIND_KINDS = ("u", "v", "speed", "direction")


class Quantity(NamedTuple):
    """A weather quantity: its kind, such as "u" or "temperature", and for wind its height above ground.

    The kind "gust" is the instantaneous gust, and "peak" the highest gust in the hour before its time.
    """

    kind: str
    height_m: float = 0


# Variable names that are recognised only in an atlite cutout.
ATLITE_NAMES = ("wnd10m", "wnd100m", "wnd_azimuth", "temperature")
# The quantity for each variable name. Names are listed for NetCDF and CSV, then GRIB, then atlite cutouts.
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
# The variables of NASA's MERRA-2, in NetCDF. Its hourly means are stamped at the middle of their hour.
MERRA_QUANTITIES = {
    f"{kind.upper()}{height}M": Quantity(kind, height) for kind in "uv" for height in (10, 50)
} | {
    "T2M": Quantity("temperature"),
    "PS": Quantity("pressure"),
}
# The kind of quantity for variable names that carry no height. The file gives the height separately.
KINDS_ON_LEVELS = {"ws": "speed", "wdir": "direction", "u": "u", "v": "v"}

# The possible range of each kind of quantity, in m/s, degrees, °C or hPa.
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

# Takes indices into a variable's `hours` and into its grid. Returns the values, times x nodes.
Reader = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Variable:
    """One quantity of one file, on one grid. Its values are read only when `values` is called.

    `hours` are its times in hours since 1970. `provisional` says for each time whether it comes from ERA5's
    early release, which is replaced later. Values are instants, or if `is_mean` the means of the hours that
    start then.
    """

    file: str
    name: str
    quantity: Quantity
    grid: Grid
    hours: np.ndarray
    provisional: np.ndarray
    read: Reader
    is_mean: bool = False

    @cached_property
    def step_hours(self) -> int:
        """The shortest step between the variable's times, in hours, capped at 3.

        A variable with a single time gets the cap. Hourly means get 0, as nothing lies between them.
        """
        if self.is_mean:
            return 0
        return int(np.diff(np.unique(self.hours)).min(initial=MAX_STEP_HOURS))

    def values(self, times: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Read the values at the indices `times` (into `hours`) and `places` (into the grid).

        The result is times x nodes, in m/s, degrees, °C or hPa, with NaN where the file has no value. Raises
        `InputError` for an impossible value.
        """
        delivered = np.asarray(self.read(times, places), np.float32)
        values, kind = delivered, self.quantity.kind
        # Tables state no unit, so tell K from °C and Pa from hPa by magnitude. Their ranges do not overlap.
        if kind == "temperature":
            values = np.subtract(values, np.float32(273.15), out=values.copy(), where=values > 150)
        elif kind == "pressure":
            values = np.divide(values, 100, out=values.copy(), where=values > 2000)
        low, high = _LIMITS[kind]
        if (is_bad := (values < low) | (values > high)).any():
            row, column = np.argwhere(is_bad)[0]
            raise InputError(
                f"{self.file}: {self.name} is {delivered[row, column]:g} at "
                f"{np.datetime64(int(self.hours[times[row]]), 'h')}:00, which is impossible. "
                "Use the file as it was delivered, or download it again."
            )
        return values if kind in ("u", "v", "temperature") else np.maximum(values, 0)


def whole_hours(file: str, times: np.ndarray) -> np.ndarray:
    """Convert datetimes to hours since 1970. Raises `InputError` if one is over 30 s off a full hour."""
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
    """Return for each `expver` (experiment version) whether it marks ERA5's provisional early release.

    `expver` may hold numbers, or text such as "0005".
    """
    return np.char.strip(np.char.lstrip(expver.astype(str), "0"), ".0 ") == str(PROVISIONAL_EXPVER)


def means_error(file: str, period: str) -> InputError:
    """Return the error to raise for a file that holds daily or monthly means and not hourly values."""
    return InputError(
        f"{file} holds {period} means, which say nothing about single hours. Download the hourly data "
        "(reanalysis-era5-single-levels) with u100 and v100."
    )
