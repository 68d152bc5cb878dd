"""`Raster`, an elevation grid as read from a file, and the checks that all terrain formats share."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vkpipeline.common.errors import InputError

MOST_HEIGHTS = 100_000_000
# Heights outside this range are holes. Files mark holes with -9999, -32768 or 3e38, often without saying so.
_ON_EARTH_M = (-500, 9000)
# A grid that states no coordinate system is taken to be in degrees only if its step is at most this.
_COARSEST_STEP_DEG = 0.02


@dataclass(frozen=True)
class Raster:
    """A regular elevation grid in the file's own coordinates, with NaN in holes.

    `height_m[i, j]` lies at `x[i]` and `y[j]`, which ascend in equal steps. `degrees` says whether the
    coordinates are longitude and latitude, and is None if the file does not state it.
    """

    x: np.ndarray
    y: np.ndarray
    height_m: np.ndarray
    degrees: bool | None = None
    utm_zone: int | None = None

    @property
    def in_degrees(self) -> bool:
        """Whether the grid's `x` and `y` are longitude and latitude, and not metres.

        If the file does not state it, it is guessed from the coordinates' range and step and the terrain's
        relief.
        """
        if self.degrees is not None:
            return self.degrees
        on_globe = self.x[0] >= -181 and self.x[-1] <= 361 and np.abs(self.y).max() <= 90
        relief_m = np.nanmax(self.height_m) - np.nanmin(self.height_m)
        # A wind-tunnel model in metres has small coordinates too, but its relief is smaller than its width.
        is_model = 0 < relief_m < max(np.ptp(self.x), np.ptp(self.y)) / 2
        return bool(on_globe and self.y[1] - self.y[0] <= _COARSEST_STEP_DEG and not is_model)


def check_size(path: Path, columns: float, rows: float) -> None:
    """Raise InputError if an elevation grid has more than 100 million cells, or is smaller than 2 by 2."""
    if columns * rows > MOST_HEIGHTS:
        raise InputError(
            f"{path} spans {columns:,.0f} by {rows:,.0f} heights, above the limit of {MOST_HEIGHTS:,}. "
            "Crop it to some 10 km around the points, or resample it."
        )
    if min(columns, rows) < 2:
        raise InputError(f"{path} spans {columns:g} by {rows:g} heights. Give a terrain of at least 2 by 2.")


def with_holes(path: Path, heights: np.ndarray, no_data: float | None = None) -> np.ndarray:
    """Return `heights` as floats, with NaN where they equal `no_data` or are impossible on Earth.

    Raises InputError if no height remains.
    """
    known = (heights >= _ON_EARTH_M[0]) & (heights <= _ON_EARTH_M[1])
    if no_data is not None:
        known &= heights != no_data
    if not known.any():
        raise InputError(
            f"{path} holds only holes: no height between {_ON_EARTH_M[0]} and {_ON_EARTH_M[1]} m. "
            "Export it again, in metres."
        )
    return np.where(known, heights.astype(float), np.nan)
