"""Choose the grid nodes around given places."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import distance_km
from vkpipeline.common.progress import log
from vkpipeline.sources.reanalysis.grid import Grid, node_ids, positions

NODES_PER_PLACE = 4
# A place further than this from every node is outside the grid. Within ERA5's grid, the nearest node is at
# most 20 km away and the fourth nearest at most 40 km.
OUTSIDE_KM = 40
# A place further than this from every node is an error.
TOO_FAR_KM = 300


def nodes_for_turbines(grids: Sequence[Grid], name: str, turbines: pl.DataFrame) -> np.ndarray:
    """Return the grid nodes around the `turbines`, as sorted integers that encode latitude and longitude.

    Each turbine gets its four nearest nodes, from each of the `grids` that reaches it. Warns if a turbine is
    over 40 km from every node, and raises if over 300 km; `name` stands for the reanalysis files in that
    message.
    """
    labels = [f"turbine {turbine_id}" for turbine_id in turbines["turbine_id"]]
    latitude, longitude = turbines["latitude"].to_numpy(), turbines["longitude"].to_numpy()
    return nodes_around(grids, name, labels, latitude, longitude)


def node_rows(keys: np.ndarray) -> pl.DataFrame:
    """Return a table of node_id, latitude and longitude for `keys`, integers that encode grid positions."""
    latitude, longitude = positions(keys)
    return pl.DataFrame({"node_id": node_ids(keys), "latitude": latitude, "longitude": longitude})


def nodes_around(
    grids: Sequence[Grid],
    name: str,
    labels: Sequence[str],
    latitude: np.ndarray,
    longitude: np.ndarray,
    count: int = NODES_PER_PLACE,
) -> np.ndarray:
    """Return the sorted, distinct keys of the `count` grid nodes nearest to each place.

    Files on different grids may cover different years, so each grid that reaches a place contributes its own
    nodes. Warns or raises if a place lies outside the grids; `name` stands for the files and `labels` for the
    places in that message.
    """
    distinct = {grid.keys.tobytes(): grid for grid in grids}
    found = [grid.nearest(latitude, longitude, count) for grid in distinct.values()]
    away_km, keys = (np.hstack(arrays) for arrays in zip(*found, strict=True))
    order = np.argsort(away_km, axis=1, kind="stable")
    away_km, keys = np.take_along_axis(away_km, order, 1), np.take_along_axis(keys, order, 1)
    _check_distances(name, labels, distance_km(latitude, longitude, *positions(keys[:, 0])), keys[:, 0])
    near = away_km <= away_km[:, :1] + OUTSIDE_KM
    return np.unique(keys[near | ((np.arange(keys.shape[1]) < count) & (away_km <= TOO_FAR_KM))])


def _check_distances(name: str, labels: Sequence[str], away_km: np.ndarray, keys: np.ndarray) -> None:
    """Warn if a place is over 40 km from its nearest grid node, and raise InputError if over 300 km.

    For each place, `labels` has its name, `away_km` that distance and `keys` that node's encoded position.
    `name` stands for the reanalysis files in the message.
    """
    worst = int(away_km.argmax())
    if away_km[worst] <= OUTSIDE_KM:
        return
    outside = int((away_km > OUTSIDE_KM).sum())
    problem = (
        f"{name}: {labels[worst]} lies {away_km[worst]:,.0f} km from the nearest grid node, "
        f"{node_ids(keys[[worst]])[0]}{f'; {outside:,} lie outside the grid' if outside > 1 else ''}."
    )
    if away_km[worst] > TOO_FAR_KM:
        raise InputError(f"{problem} Check the coordinates, or download an area that covers them.")
    log.warning("%s The wind at the grid's edge is used; a larger area would be more accurate.", problem)
