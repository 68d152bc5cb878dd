"""Read a reanalysis time series at one place, for commands that work on a file and need no home."""

from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import cartesian_km, distance_km
from vkpipeline.common.progress import log
from vkpipeline.sources.reanalysis.delivery import Delivery, open_delivery, span_of
from vkpipeline.sources.reanalysis.formats import files_in
from vkpipeline.sources.reanalysis.grid import node_ids, positions
from vkpipeline.sources.reanalysis.means import hour_means
from vkpipeline.sources.reanalysis.nodes import nodes_around


def point_series(path: Path, latitude: float | None, longitude: float | None) -> pl.DataFrame:
    """Read hourly mean weather at the grid node nearest to a place, from a reanalysis file or folder.

    If `latitude` and `longitude` are None, the node nearest to the middle of the grid is used. The columns
    are hour, height_m, speed_ms, direction_deg, speed_10m_ms, gust_ms, temperature_c, pressure_hpa and the
    place's latitude and longitude.
    """
    if (latitude is None) != (longitude is None):
        raise InputError("Latitude and longitude go together. Give both or neither.")
    if latitude is not None and longitude is not None and not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(f"{latitude:g}, {longitude:g} is not on Earth. Give the position in degrees.")
    with open_delivery(files_in(path), str(path)) as delivery:
        if latitude is None or longitude is None:
            latitude, longitude = _middle_node(delivery, path)
        place = np.array([latitude]), np.array([longitude])
        keys = nodes_around(delivery.grids, str(path), [f"{latitude:g}, {longitude:g}"], *place, count=1)
        keys = keys[np.argsort(distance_km(*place, *positions(keys)), kind="stable")]
        span = span_of(delivery.wind)
        rows = hour_means(delivery, keys, span)
    if rows.is_empty():
        raise InputError(f"{path} has only gaps for the wind at {node_ids(keys)[0]}. Choose another place.")
    rows = rows.unique("hour", keep="first", maintain_order=True)
    if rows.height < len(span) / 2:
        log.warning(
            "%s: %s of its %s hours are missing.", path, f"{len(span) - rows.height:,}", f"{len(span):,}"
        )
    return rows.drop("node_id", "provisional").with_columns(
        latitude=float(latitude), longitude=float(longitude)
    )


def _middle_node(delivery: Delivery, path: Path) -> tuple[float, float]:
    """Return the latitude and longitude of the node nearest to the centre of the delivery's grids."""
    keys = np.unique(np.concatenate([grid.keys for grid in delivery.grids]))
    latitude, longitude = positions(keys)
    points = cartesian_km(latitude, longitude)
    middle = int((points @ points.mean(axis=0)).argmax())
    if len(keys) > 1:
        log.info(
            "%s has %s nodes. The middle one is used: %s.", path, f"{len(keys):,}", *node_ids(keys[[middle]])
        )
    return float(latitude[middle]), float(longitude[middle])
