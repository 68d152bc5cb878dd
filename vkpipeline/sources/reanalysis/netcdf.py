"""Read NetCDF files from the old and the new CDS, on a regular grid, a Lambert grid or at a point."""

from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr

from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular.titles import unit_in
from vkpipeline.sources.reanalysis.grid import grid_of
from vkpipeline.sources.reanalysis.variables import (
    ATLITE_NAMES,
    KINDS_ON_LEVELS,
    MERRA_QUANTITIES,
    QUANTITIES,
    Quantity,
    Variable,
    is_provisional,
    means_error,
    whole_hours,
)

# About this many values are read from a file at once.
_BLOCK_VALUES = 4_000_000
_HEIGHTS = ("heightAboveGround", "height")
_NAMES = QUANTITIES | MERRA_QUANTITIES
_HALF_HOUR = np.timedelta64(30, "m")


def open_netcdf(file: Path, name: str, stack: ExitStack) -> tuple[list[Variable], list[str]]:
    """Open a NetCDF file. Returns its wind, gust, temperature and pressure variables.

    The second result is the names of all its variables, used or not. The file stays open until `stack`
    closes. `name` stands for the file in messages.
    """
    with _readable(name):
        dataset = stack.enter_context(
            xr.open_dataset(file, engine="netcdf4", cache=False, decode_timedelta=False)
        )
        _refuse_cut_off(file, name, dataset)
        return dataset_variables(dataset, name)


def dataset_variables(dataset: xr.Dataset, name: str) -> tuple[list[Variable], list[str]]:
    """Return an xarray dataset's wind, gust, temperature and pressure variables, without reading values.

    The second result is the names of all its variables, used or not. `name` stands for the dataset in
    messages.
    """
    titles = [str(title) for title in dataset.data_vars]
    known = [title for title in titles if title in _NAMES or title in KINDS_ON_LEVELS]
    if not (is_cutout := "wnd100m" in titles or "wnd10m" in titles):
        known = [title for title in known if title not in ATLITE_NAMES]
    if not known:
        return [], titles
    north, east = xr.broadcast(
        _coordinate(name, dataset, "latitude", "lat", *["y"] * is_cutout),
        _coordinate(name, dataset, "longitude", "lon", *["x"] * is_cutout),
    )
    grid = grid_of(name, north.values, east.values)
    time = _coordinate(name, dataset, "valid_time", "time", "date")
    if time.name == "date":
        raise means_error(name, "monthly")
    variables = []
    for title in known:
        for quantity, array in _layers(name, dataset[title].assign_coords(instant=time), north.dims):
            times = array["instant"].values
            is_mean = title in MERRA_QUANTITIES and times.dtype.kind == "M"
            is_mean = is_mean and bool((times - times.astype("datetime64[h]") == _HALF_HOUR).all())
            hours = whole_hours(name, times - _HALF_HOUR if is_mean else times)
            expver = array["expver"].values if "expver" in array.coords else np.array(1)
            provisional = np.broadcast_to(is_provisional(expver), hours.shape)
            read = partial(_read, name, array.variable, *_conversion(name, dataset[title]))
            variables.append(Variable(name, title, quantity, grid, hours, provisional, read, is_mean))
    return variables, titles


@contextmanager
def _readable(name: str) -> Iterator[None]:
    """Turn the errors of reading a NetCDF file inside the block into an `InputError` that names the file."""
    try:
        yield
    except (OSError, RuntimeError, ValueError, OverflowError) as error:
        reason = (getattr(error, "strerror", None) or str(error)).split(". ")[0]
        raise InputError(f"{name} cannot be read as NetCDF ({reason}). Download it again.") from None


def _refuse_cut_off(file: Path, name: str, dataset: xr.Dataset) -> None:
    """Raise `InputError` if a classic NetCDF file is shorter than its header says.

    The library would silently read zeros beyond its end.
    """
    with file.open("rb") as stream:
        is_classic = stream.read(3) == b"CDF"
    stored = (v.size * np.dtype(v.encoding.get("dtype", "i1")).itemsize for v in dataset.variables.values())
    if is_classic and file.stat().st_size < sum(stored):
        raise InputError(f"{name} is cut off: it is shorter than its header says. Download it again.")


def _coordinate(name: str, dataset: xr.Dataset, *titles: str) -> xr.DataArray:
    """Return a coordinate of `dataset`, such as the latitude, by the first of its possible names `titles`.

    Raises `InputError`, naming the file `name`, if the dataset has none of them.
    """
    for title in titles:
        if title in dataset.variables:
            return xr.DataArray(dataset.variables[title].to_base_variable(), name=title)
    raise InputError(f"{name} has no variable {titles[0]} or {titles[1]}. Use the file as it was delivered.")


def _layers(
    name: str, array: xr.DataArray, space: tuple[Hashable, ...]
) -> Iterator[tuple[Quantity, xr.DataArray]]:
    """Split the NetCDF variable `array` into one array per height, ERA5 release (`expver`) and forecast step.

    Yields (quantity, array) pairs, where the quantity is a kind, such as "u", and a height. Each array's
    dimensions are time and then `space`, the grid's horizontal dimensions. Wind on pressure or model levels
    yields nothing. Raises `InputError`, naming the file `name`, for daily or monthly means and for any
    further dimension with several values, as an ensemble has.
    """
    title = str(array.name)
    height = next((coordinate for coordinate in _HEIGHTS if coordinate in array.coords), None)
    if title in KINDS_ON_LEVELS and height is None:
        return  # Wind on pressure or model levels has no height above the ground.
    if str(array.attrs.get("GRIB_stepType", "")).startswith("avg"):
        raise means_error(name, "daily or monthly")
    if not array["instant"].dims:
        array = array.expand_dims("only").assign_coords(instant=("only", [array["instant"].values[()]]))
    time, *steps = array["instant"].dims
    others = [dimension for dimension in array.dims if dimension != time and dimension not in space]
    for dimension in others:
        if array.sizes[dimension] > 1 and dimension not in ("expver", height, *steps):
            raise InputError(
                f"{name}: {title} has {array.sizes[dimension]} values along {dimension}. "
                "Download the product type reanalysis, which has one."
            )
    for index in product(*(range(array.sizes[dimension]) for dimension in others)):
        layer = array.isel(dict(zip(others, index, strict=True))).transpose(time, *space)
        if layer.size:
            yield _NAMES.get(title) or Quantity(KINDS_ON_LEVELS[title], float(layer[height])), layer


def _conversion(name: str, array: xr.DataArray) -> tuple[float, float]:
    """Return the (factor, offset) that convert a NetCDF variable's values as value * factor + offset.

    A speed is converted to m/s, and atlite's azimuth to the direction in degrees that the wind comes from.
    Any other variable gets (1, 0). Raises `InputError`, naming the file `name`, for an unknown unit that
    starts with "km".
    """
    if array.name == "wnd_azimuth":
        # atlite gives the direction towards which the wind blows, in radians.
        return 180 / np.pi, 180
    stated = str(array.attrs.get("units", ""))
    unit = unit_in(stated.replace("km h**-1", "km/h"))
    if unit is None and stated.lower().startswith("km"):
        raise InputError(
            f"{name}: {array.name} is in {stated}, not in m/s. Use the file as it was delivered."
        )
    return unit.scale if unit and unit.quantity == "speed" else 1, 0


def _read(
    name: str, array: xr.Variable, factor: float, turn_deg: float, times: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Read `array` at the time indices `times` and the flat grid indices `places`, as times x nodes.

    Values are multiplied by `factor` to convert their unit. A non-zero `turn_deg` is then added modulo 360,
    to give the direction that the wind comes from. Only the bounding box of the nodes is read, a few million
    values at a time. `name` stands for the file in errors.
    """
    indices = np.unravel_index(places, array.shape[1:]) if array.ndim > 1 else ()
    box = [slice(int(index.min()), int(index.max()) + 1) for index in indices]
    sides = [side.stop - side.start for side in box]
    inside = np.ravel_multi_index([index - index.min() for index in indices], sides) if box else places * 0
    count = max(1, _BLOCK_VALUES // int(np.prod(sides)))
    values = np.empty((len(times), len(places)), np.float32)
    with _readable(name):
        for block in np.unique(times // count):
            rows = np.flatnonzero(times // count == block)
            first, last = int(times[rows].min()), int(times[rows].max())
            found = array[first : last + 1, *box].values.reshape(last + 1 - first, -1)
            values[rows] = found.take(inside, axis=1)[times[rows] - first]
    return (values * factor + turn_deg) % 360 if turn_deg else values * factor
