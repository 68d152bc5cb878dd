"""Reading a terrain file of any format into a grid in metres, with its holes (NODATA cells) filled."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError, cKDTree

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.models.terrain.surface import Terrain
from vkpipeline.sources.files.tabular.content import ZIP_MARK, decode, read_content
from vkpipeline.sources.terrain import geotiff
from vkpipeline.sources.terrain.esri import is_esri, read_esri
from vkpipeline.sources.terrain.projection import LocalPlane, Projection, Utm
from vkpipeline.sources.terrain.raster import Raster
from vkpipeline.sources.terrain.xyz import read_xyz

# The distance, in radii of a hole, up to which the unknown terrain in the hole affects the wind.
_HOLE_REACH = 3


@dataclass(frozen=True)
class Ground:
    """A terrain read from the file `path`, with its holes (NODATA cells) filled by interpolation.

    `holes` has a row per filled cell: x, y and the distance to the nearest known height, in metres.
    `projection` converts latitude and longitude to the terrain's x and y, and is None if its place on Earth
    is unknown.
    """

    path: Path
    terrain: Terrain
    holes: np.ndarray
    projection: Projection | None

    def covers(self, x_m: np.ndarray, y_m: np.ndarray) -> np.ndarray:
        """Return a boolean mask of the points (`x_m`, `y_m`) that lie within the terrain's extent."""
        terrain = self.terrain
        inside = [
            (place >= axis[0] - step / 2) & (place <= axis[-1] + step / 2)
            for place, axis, step in zip((x_m, y_m), (terrain.x_m, terrain.y_m), terrain.step_m, strict=True)
        ]
        return inside[0] & inside[1]

    def require_known(self, names: Sequence[str], x_m: np.ndarray, y_m: np.ndarray) -> None:
        """Raise InputError if a point lies outside the terrain, or in or beside a hole.

        `names` has a label per point, for the message.
        """
        east, north = self.terrain.x_m, self.terrain.y_m
        if len(outside := np.flatnonzero(~self.covers(x_m, y_m))):
            row = outside[0]
            raise InputError(
                f"{names[row]} at x = {x_m[row]:.0f} m, y = {y_m[row]:.0f} m is outside the terrain "
                f"{self.path}, which covers x = {east[0]:.0f} to {east[-1]:.0f} m and y = {north[0]:.0f} to "
                f"{north[-1]:.0f} m. Check the coordinates, or give a wider terrain."
                + (f" Others outside: {len(outside) - 1:,}." if len(outside) > 1 else "")
            )
        if not len(self.holes):
            return
        away_m, nearest = cKDTree(np.c_[x_m, y_m]).query(self.holes[:, :2])
        radius_m = self.holes[:, 2] - min(self.terrain.step_m) / 2
        if (close := away_m < _HOLE_REACH * radius_m).any():
            hole = np.where(close, radius_m, 0).argmax()
            raise InputError(
                f"{names[nearest[hole]]} lies in or beside a hole (NODATA) in {self.path}, around "
                f"x = {self.holes[hole, 0]:.0f} m, y = {self.holes[hole, 1]:.0f} m. "
                "Fill the hole; give water its level."
            )


def read_ground(path: Path, utm_zone: int | None = None, origin: tuple[float, float] | None = None) -> Ground:
    """Read an ESRI ASCII, XYZ or GeoTIFF terrain file, and fill its holes.

    A file in degrees is projected to metres from its centre. A file in metres is located on Earth by
    `origin`, the latitude and longitude of x = y = 0, or else by `utm_zone`, or else by the zone that it
    states.
    """
    raster = _read_raster(path)
    x_m, y_m, zone = raster.x, raster.y, utm_zone or raster.utm_zone
    projection: Projection | None = None
    if raster.in_degrees:
        projection = LocalPlane(float(y_m.mean()), float(x_m.mean()))
        x_m, y_m = projection(y_m, x_m)
        log.info(
            "%s is in degrees. x_m and y_m count from its centre, latitude %.6f and longitude %.6f.",
            *(path, projection.latitude, projection.longitude),
        )
    elif origin:
        projection = LocalPlane(*origin)
    elif zone:
        projection = Utm(zone, bool(x_m[0] > 1e6))
    terrain, holes = _filled(Terrain(x_m, y_m, raster.height_m))
    if len(holes):
        log.warning(
            "%s has holes (NODATA): %s of its %s heights. They are filled from their rims.",
            *(path, f"{len(holes):,}", f"{raster.height_m.size:,}"),
        )
    return Ground(path, terrain, holes, projection)


def _read_raster(path: Path) -> Raster:
    """Read a terrain file, detecting its format from its content."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name an ESRI ASCII, XYZ or GeoTIFF file.")
    data = read_content(path)
    if data.startswith(geotiff.MARKS):
        return geotiff.read_geotiff(path, data)
    if data.startswith((b"PAR1", ZIP_MARK)):
        return read_xyz(path, None)
    if b"\x00\x00\x00\x00" in data[:4096].rstrip(b"\x00") or not data.strip():
        raise InputError(f"{path} is empty or not a terrain file. Give ESRI ASCII, XYZ or GeoTIFF.")
    text = decode(path, data)
    return read_esri(path, text) if is_esri(text) else read_xyz(path, text)


def _filled(terrain: Terrain) -> tuple[Terrain, np.ndarray]:
    """Fill NaN heights by linear interpolation from the holes' rims, or else with the nearest known height.

    Returns the filled terrain, and a row per filled cell: x, y and the distance to a known height, in metres.
    """
    missing = np.isnan(terrain.height_m)
    if not missing.any():
        return terrain, np.empty((0, 3))
    rim = ndimage.binary_dilation(missing) & ~missing
    known, unknown = (np.argwhere(cells) * terrain.step_m for cells in (rim, missing))
    depth_m, nearest = cKDTree(known).query(unknown)
    try:
        between = LinearNDInterpolator(known, terrain.height_m[rim])(unknown)
    except QhullError:
        between = np.full(len(unknown), np.nan)
    height_m = terrain.height_m.copy()
    height_m[missing] = np.where(np.isnan(between), height_m[rim][nearest], between)
    corner_m = np.array([terrain.x_m[0], terrain.y_m[0]])
    return Terrain(terrain.x_m, terrain.y_m, height_m), np.c_[unknown + corner_m, depth_m]
