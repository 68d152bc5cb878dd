"""Reading ground heights from rows of x, y and z, on a regular grid or scattered."""

import io
import re
from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.terrain.raster import Raster, check_size, with_holes

_COLUMNS = (
    Column("x_m", aliases=("x", "easting", "east", "longitude", "lon")),
    Column("y_m", aliases=("y", "northing", "north", "latitude", "lat")),
    Column("z_m", aliases=("z", "elevation_m", "elevation", "height_m", "height"), nullable=True),
)
_FIRST_ROW = re.compile(r"^[ \t]*([^#\s].*)$", re.MULTILINE)
_NUMBERS = re.compile(r"[-+\d.,;eE\s]+(nan)?\s*", re.IGNORECASE)
# Grid nodes per input point when scattered heights are resampled.
_OVERSAMPLING = 4


def read_xyz(path: Path, text: str | None) -> Raster:
    """Read rows of x, y and z into a regular grid, resampling them if they are scattered.

    `text` is the decoded file, or None for a Parquet file or a workbook.
    """
    first = _FIRST_ROW.search(text or "")
    if text and first and _NUMBERS.fullmatch(first[1]):
        x, y, z = _without_header(path, text, first[1])
    else:
        x, y, z = read_table(path, _COLUMNS, quiet=True).drop("line").to_numpy().T
    if len(z) < 4 or not (np.isfinite([x, y]).all() and np.ptp(x) and np.ptp(y)):
        raise InputError(f"{path} covers no area. Give rows of x, y and z for the whole terrain.")
    z = with_holes(path, z)
    east, north = _lattice(x), _lattice(y)
    if east is None or north is None or len(east) * len(north) > 10 * len(z):
        return _resampled(path, x, y, z)
    check_size(path, len(east), len(north))
    heights = np.full((len(east), len(north)), np.nan)
    place = _nearest(east, x), _nearest(north, y)
    heights[place] = z
    if (differs := np.abs(heights[place] - z) > 0.5).any():
        row = differs.argmax()
        raise InputError(f"{path} has two heights for x = {x[row]:.10g}, y = {y[row]:.10g}. Keep one.")
    return Raster(east, north, heights)


def _without_header(path: Path, text: str, first_row: str) -> np.ndarray:
    """Parse text without a header into an array of 3 x points: x, y and z."""
    # If spaces or semicolons separate the columns, a comma is a decimal mark.
    decimal_comma = len(re.split(r"[;\s]+", re.sub(r"\s*,\s+", ",", first_row.strip()))) >= 3
    text = text.replace(",", "." if decimal_comma else " ").replace(";", " ")
    try:
        return np.loadtxt(io.StringIO(text), usecols=(0, 1, 2), ndmin=2).T
    except ValueError as error:
        raise InputError(f"{path}: {str(error)[:200]} Each row needs three numbers: x, y and z.") from None


def _lattice(values: np.ndarray) -> np.ndarray | None:
    """Return the evenly spaced axis on which `values` lie, allowing for rounding, or else None."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    steps = np.rint(gaps / np.median(gaps)).sum()
    if steps > 10 * len(distinct):
        return None
    axis = np.linspace(distinct[0], distinct[-1], int(steps) + 1)
    largest_error = np.abs(axis[_nearest(axis, distinct)] - distinct).max()
    return axis if largest_error < 0.1 * (axis[1] - axis[0]) else None


def _nearest(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the index of the node of the evenly spaced `axis` that is nearest to each of `values`."""
    return np.rint((values - axis[0]) / np.ptp(axis) * (len(axis) - 1)).astype(int)


def _resampled(path: Path, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Raster:
    """Interpolate scattered heights linearly onto a regular grid, with NaN outside their convex hull."""
    step = np.sqrt(np.ptp(x) * np.ptp(y) / (_OVERSAMPLING * len(z)))
    columns, rows = (round(np.ptp(values) / step) + 1 for values in (x, y))
    check_size(path, columns, rows)
    east, north = np.linspace(x.min(), x.max(), columns), np.linspace(y.min(), y.max(), rows)
    try:
        between = LinearNDInterpolator(np.c_[x - east[0], y - north[0]], z)
    except QhullError:
        raise InputError(f"{path}: its places lie on one line. Give heights for an area.") from None
    return Raster(east, north, with_holes(path, between(east[:, None] - east[0], north - north[0])))
