"""Read GRIB files message by message with ecCodes.

That needs no index file, and handles any mix of levels and forecast steps.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import progress_bar
from vkpipeline.sources.reanalysis.grid import Grid, grid_of
from vkpipeline.sources.reanalysis.variables import (
    KINDS_ON_LEVELS,
    QUANTITIES,
    Quantity,
    Variable,
    is_provisional,
    means_error,
    whole_hours,
)

# On a grid of up to this many nodes, values are kept in memory: opening a message again costs far more.
_KEPT_NODES = 100
_MONTHLY_STREAMS = ("moda", "mnth", "edmo", "edmm")
_GRIB1_PARAMETER = ("table2Version", "indicatorOfParameter", "indicatorOfTypeOfLevel", "level")


class _Message(NamedTuple):
    """One GRIB message, which is one variable at one time, with its byte range in the file.

    `values` is kept only for small grids; otherwise it is None, and the message is read again on demand.
    """

    time: datetime
    expver: str
    offset: int
    length: int
    values: np.ndarray | None


def open_grib(file: Path, name: str) -> tuple[list[Variable], list[str]]:
    """Scan a GRIB file. Returns its wind, gust, temperature and pressure variables.

    The second result is the names of all its variables, used or not. `name` stands for the file in messages.
    """
    found: dict[tuple[str, Quantity, Grid], list[_Message]] = defaultdict(list)
    parameters: dict[object, tuple[str, Quantity | None]] = {}
    grids: dict[str, Grid] = {}
    with _eccodes(name) as codes:
        for handle in _handles(codes, file):
            get = partial(codes.codes_get, handle)
            # Looking up a parameter's name takes as long as opening the message, so cache it by its codes.
            fields = _GRIB1_PARAMETER if get("edition") == 1 else ("paramId", "typeOfLevel", "level")
            key = tuple(map(get, fields))
            if key not in parameters:
                parameters[key] = _parameter(codes, handle, name)
            title, quantity = parameters[key]
            if quantity:
                if (digest := get("md5GridSection")) not in grids:
                    places = (codes.codes_get_array(handle, axis) for axis in ("latitudes", "longitudes"))
                    grids[digest] = grid_of(name, *places)
                found[title, quantity, grids[digest]].append(_message(codes, handle, grids[digest]))
    variables = []
    for (title, quantity, grid), messages in found.items():
        hours = whole_hours(name, np.array([message.time for message in messages], "datetime64[s]"))
        provisional = is_provisional(np.array([message.expver for message in messages]))
        read = partial(_read, file, name, messages)
        variables.append(Variable(name, title, quantity, grid, hours, provisional, read))
    return variables, list(dict.fromkeys(title for title, _ in parameters.values()))


@contextmanager
def _eccodes(name: str) -> Iterator[Any]:
    """Import and yield `eccodes`, the optional GRIB library.

    If it is missing, or fails inside the block, raises an `InputError` about the file `name`.
    """
    try:
        import eccodes
    except (ImportError, RuntimeError):
        raise InputError(
            f"{name} is GRIB, which needs an extra: pip install 'vkpipeline[grib]'. Or download it as NetCDF."
        ) from None
    try:
        yield eccodes
    except (eccodes.CodesInternalError, ValueError) as error:
        raise InputError(f"{name} cannot be read as GRIB ({error}). Download it again.") from None


def _handles(codes: Any, file: Path) -> Iterator[Any]:
    """Yield an ecCodes handle for each message in `file`, and release it afterwards."""
    with file.open("rb") as stream, progress_bar(file.name, file.stat().st_size) as advance:
        while (handle := codes.codes_grib_new_from_file(stream)) is not None:
            try:
                yield handle
                advance(codes.codes_get(handle, "totalLength"))
            finally:
                codes.codes_release(handle)


def _parameter(codes: Any, handle: Any, name: str) -> tuple[str, Quantity | None]:
    """Return a GRIB message's short name and the weather quantity that it holds, None if that is not needed.

    `codes` is the `eccodes` module, and `handle` the message. Raises `InputError`, naming the file `name`,
    for monthly means and for ERA5's ensemble.
    """
    get = partial(codes.codes_get, handle)
    title = get("shortName")
    quantity = QUANTITIES.get(title)
    if title in KINDS_ON_LEVELS and get("typeOfLevel") == "heightAboveGround":
        quantity = Quantity(KINDS_ON_LEVELS[title], float(get("level")))
    stream = get("stream") if codes.codes_is_defined(handle, "stream") else ""
    if quantity and stream in _MONTHLY_STREAMS:
        raise means_error(name, "monthly")
    if quantity and stream == "enda":
        raise InputError(f"{name} holds ERA5's ensemble. Download the product type reanalysis.")
    return title, quantity


def _message(codes: Any, handle: Any, grid: Grid) -> _Message:
    get = partial(codes.codes_get, handle)
    day, clock = get("validityDate"), get("validityTime")
    return _Message(
        datetime(day // 10_000, day // 100 % 100, day % 100, clock // 100, clock % 100),
        str(get("expver")) if codes.codes_is_defined(handle, "expver") else "",
        int(get("offset")),
        get("totalLength"),
        _values(codes, handle) if len(grid.keys) <= _KEPT_NODES else None,
    )


def _values(codes: Any, handle: Any) -> np.ndarray:
    """Decode a message's values as a flat float32 array, with NaN where they are missing."""
    values = codes.codes_get_values(handle).astype(np.float32)
    if codes.codes_get(handle, "bitmapPresent"):
        values[codes.codes_get_array(handle, "bitmap") == 0] = np.nan
    return values


def _read(
    file: Path, name: str, messages: list[_Message], times: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Read one variable of the GRIB `file` at chosen times and grid nodes, as an array of times x nodes.

    `messages` are the variable's GRIB messages, one per time. `times` are indices into them, and `places`
    indices into the flattened grid. `name` stands for the file in errors.
    """
    rows = []
    with _eccodes(name) as codes, file.open("rb") as stream:
        for message in (messages[time] for time in times):
            values = message.values
            if values is None:
                stream.seek(message.offset)
                handle = codes.codes_new_from_message(stream.read(message.length))
                try:
                    values = _values(codes, handle)
                finally:
                    codes.codes_release(handle)
            rows.append(values[places])
    return np.stack(rows)
