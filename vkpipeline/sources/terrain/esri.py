"""Reading elevation grids in the ESRI ASCII format."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.sources.terrain.raster import Raster, check_size, with_holes

_KEYS = r"ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata_value"
_ENTRY = re.compile(rf"^[ \t]*({_KEYS})[ \t]+(\S+)[ \t]*$", re.IGNORECASE | re.MULTILINE)
_HEADER_CHARACTERS = 4096


def is_esri(text: str) -> bool:
    """Return whether `text` has an ESRI ASCII header line, such as "ncols 100", near its start."""
    return bool(_ENTRY.search(text[:_HEADER_CHARACTERS]))


def read_esri(path: Path, text: str) -> Raster:
    """Parse the `text` of an ESRI ASCII grid into heights at cell centres. `path` is for messages."""
    entries = list(_ENTRY.finditer(text[:_HEADER_CHARACTERS]))
    header = {entry[1].lower().replace("centre", "center"): entry[2] for entry in entries}

    def number(*keys: str) -> float:
        for key in keys:
            if key in header:
                value = _numbers(path, [header[key]], f"as {key}")[0]
                if not np.isfinite(value):
                    raise InputError(f"{path}: {key} is {header[key]}. Give a number.")
                return float(value)
        raise InputError(f"{path}: the header has no {' or '.join(keys)}. Add that line.")

    check_size(path, number("ncols"), number("nrows"))
    columns, rows = int(number("ncols")), int(number("nrows"))
    axes = []
    for name, count in (("x", columns), ("y", rows)):
        step = number("cellsize", f"d{name}")
        if step <= 0:
            raise InputError(f"{path}: the cell size is {step:g}. It must be above 0.")
        first = number(f"{name}llcenter", f"{name}llcorner") + (f"{name}llcenter" not in header) * step / 2
        axes.append(first + step * np.arange(count))
    lines = text[entries[-1].end() :].split("\n")
    words = pl.Series(lines).str.extract_all(r"\S+").explode().drop_nulls()
    heights = _numbers(path, words, "among the heights")
    if len(heights) != columns * rows:
        raise InputError(
            f"{path} has {len(heights):,} heights, but its header promises {columns} by {rows}, "
            f"or {columns * rows:,}. If it is cut off, copy it again."
        )
    no_data = _numbers(path, [header.get("nodata_value", "nan")], "as NODATA_value")[0]
    return Raster(axes[0], axes[1], with_holes(path, heights.reshape(rows, columns)[::-1].T, no_data))


def _numbers(path: Path, words: pl.Series | list[str], where: str) -> np.ndarray:
    """Parse `words` into floats, or raise an InputError that says `where` in the file they are."""
    words = pl.Series(words, dtype=pl.String)
    # ArcGIS writes the decimal mark of its locale.
    values = words.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    if values.has_nulls():
        word = words.filter(values.is_null())[0]
        raise InputError(f"{path}: {word[:40]!r} stands {where}, and is not a number. Correct it.")
    return values.to_numpy()
