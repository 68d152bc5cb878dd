"""Reading elevation models in the GeoTIFF format."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from vkpipeline.common.errors import InputError
from vkpipeline.sources.terrain.raster import Raster, check_size, with_holes

MARKS = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_NO_DATA_TAG = 42113
_GEOGRAPHIC = 2
_PIXEL_IS_POINT = 2
_METRE = 9001
# EPSG codes of Mercator projections, whose metres are stretched.
_MERCATOR = (3395, 3857)
# EPSG codes: UTM on WGS 84 (north, south) and ETRS89, and the German forms with the zone in the easting.
_UTM_ZONES = {
    **{base + zone: zone for base in (32600, 32700) for zone in range(1, 61)},
    **{25800 + zone: zone for zone in range(28, 39)},
    4647: 32,
    5650: 33,
}


def read_geotiff(path: Path, data: bytes) -> Raster:
    """Parse the bytes of a single-band GeoTIFF into heights at cell centres. `path` is for messages.

    Raises InputError if the file is in feet or a Mercator projection, is rotated, or has no coordinates.
    """
    heights, keys, no_data = _decoded(path, data)
    if heights.ndim != 2:
        raise InputError(f"{path} has several bands, like a picture. Give one band of heights in metres.")
    system = keys.get("ProjectedCSTypeGeoKey")
    units = (keys.get(key, _METRE) for key in ("ProjLinearUnitsGeoKey", "VerticalUnitsGeoKey"))
    if system in _MERCATOR or any(unit != _METRE for unit in units):
        raise InputError(f"{path} is in feet or in a Mercator projection. Reproject it to UTM.")
    (x0, dx), (y0, dy) = _placement(path, keys)
    centre = 0.0 if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT else 0.5
    x, y = x0 + dx * (np.arange(heights.shape[1]) + centre), y0 + dy * (np.arange(len(heights)) + centre)
    east, north = (slice(None, None, 1 if step > 0 else -1) for step in (dx, dy))
    model = keys.get("GTModelTypeGeoKey")
    return Raster(
        x[east],
        y[north],
        with_holes(path, heights.T[east, north], no_data),
        None if model is None else model == _GEOGRAPHIC,
        _UTM_ZONES.get(system or 0),
    )


def _decoded(path: Path, data: bytes) -> tuple[np.ndarray, dict[str, Any], float | None]:
    """Decode a GeoTIFF's first image into its pixels (rows x columns), its geo tags and its NODATA value."""
    try:
        import tifffile
    except ImportError:
        raise InputError(
            f"{path} is a GeoTIFF. Install vkpipeline with its `geotiff` extra, or save it as ESRI ASCII."
        ) from None
    try:
        with tifffile.TiffFile(io.BytesIO(data)) as file:
            page = file.pages.first
            check_size(path, page.imagewidth, page.size / page.imagewidth)
            no_data = page.tags.valueof(_NO_DATA_TAG)
            return page.asarray(), page.geotiff_tags or {}, None if no_data is None else float(no_data)
    except InputError:
        raise
    except Exception as error:  # Each codec has its own kind of error.
        raise InputError(
            f"{path} cannot be read as a GeoTIFF ({error}). Copy it again, or save it as ESRI ASCII."
        ) from None


def _placement(path: Path, keys: dict[str, Any]) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return ((x0, dx), (y0, dy)), the first pixel's origin and the pixel size, from a GeoTIFF's tags `keys`.

    All are in the file's own coordinates, and `dy` is negative if rows run from north to south. Raises
    InputError, naming the file `path`, if the image has no coordinates or is rotated.
    """
    if "ModelTransformation" in keys:
        (dx, x_skew, _, x0), (y_skew, dy, _, y0) = np.reshape(keys["ModelTransformation"], (4, 4))[:2]
        if dx and dy and not (x_skew or y_skew):
            return (x0, dx), (y0, dy)
    elif "ModelTiepoint" in keys and all(keys.get("ModelPixelScale", [0])[:2]):
        column, row, _, x, y = np.ravel(keys["ModelTiepoint"])[:5]
        dx, dy = keys["ModelPixelScale"][:2]
        return (x - column * dx, dx), (y + row * dy, -dy)
    raise InputError(f"{path} has no coordinates, or is rotated. Export it as a GeoTIFF with north up.")
