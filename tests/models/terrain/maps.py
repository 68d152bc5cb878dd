"""Write a synthetic terrain in the formats that users have."""

import numpy as np

from vkpipeline.models.terrain.surface import Terrain


def write_esri(path, terrain, corner=False):
    step, word = terrain.step_m[0], "corner" if corner else "center"
    header = {
        "ncols": len(terrain.x_m),
        "nrows": len(terrain.y_m),
        f"xll{word}": terrain.x_m[0] - corner * step / 2,
        f"yll{word}": terrain.y_m[0] - corner * step / 2,
        "cellsize": step,
        "NODATA_value": -9999,
    }
    lines = "\n".join(f"{key} {value}" for key, value in header.items())
    np.savetxt(path, np.nan_to_num(terrain.height_m.T[::-1], nan=-9999), "%.3f", header=lines, comments="")
    return path


def xyz_rows(terrain):
    x_m, y_m = np.meshgrid(terrain.x_m, terrain.y_m, indexing="ij")
    return np.c_[x_m.ravel(), y_m.ravel(), terrain.height_m.ravel()]


def write_geotiff(path, terrain, epsg=25833, **options):
    import tifffile

    dx, dy = terrain.step_m
    model, system = (2, 2048) if epsg == 4326 else (1, 3072)
    keys = (1, 1, 0, 3, 1024, 0, 1, model, 1025, 0, 1, 1, system, 0, 1, epsg)
    tags = [
        (33550, "d", 3, (dx, dy, 0)),
        (33922, "d", 6, (0, 0, 0, terrain.x_m[0] - dx / 2, terrain.y_m[-1] + dy / 2, 0)),
        (34735, "H", len(keys), keys),
    ]
    tifffile.imwrite(path, terrain.height_m.T[::-1].astype(np.float32), extratags=tags, **options)
    return path


def moved(terrain, x, y, scale=1.0):
    return Terrain(x + scale * terrain.x_m, y + scale * terrain.y_m, terrain.height_m)
