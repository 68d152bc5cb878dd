"""Identify and search the nodes of a reanalysis grid.

A node's key is an integer that encodes its position in thousandths of a degree, so all files agree on it.
"""

from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import cartesian_km

_PER_DEGREE = 1000
_CIRCLE = 360 * _PER_DEGREE


def node_keys(latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Pack each latitude and longitude, rounded to 0.001°, into one integer that identifies a grid node."""
    north = np.rint((np.asarray(latitude, float) + 90) * _PER_DEGREE).astype(np.int64)
    east = np.rint((np.asarray(longitude, float) + 180) * _PER_DEGREE).astype(np.int64)
    return north * _CIRCLE + east % _CIRCLE


def positions(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unpack `keys`, integers that each encode a grid node's position, to (latitude, longitude) in degrees.

    Longitudes run from -180 to 180.
    """
    north, east = np.divmod(keys, _CIRCLE)
    return (north - 90 * _PER_DEGREE) / _PER_DEGREE, (east - 180 * _PER_DEGREE) / _PER_DEGREE


def node_ids(keys: np.ndarray) -> list[str]:
    """Format `keys`, integers that each encode a grid node's position, as ids such as "52.500N_1.000W"."""
    return [
        f"{abs(north):.3f}{'S' if north < 0 else 'N'}_{abs(east):.3f}{'W' if east < 0 else 'E'}"
        for north, east in zip(*positions(keys), strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes of a reanalysis file's grid, in the order of the file's values.

    `keys` is a flat array with one integer per node, which encodes its latitude and longitude.
    """

    keys: np.ndarray

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.keys, kind="stable")

    def find(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Look up nodes in this grid by their `keys`, integers that encode latitude and longitude.

        Returns two arrays: the indices into `keys` of the nodes that were found, and their indices in the
        grid.
        """
        ranks = np.searchsorted(self.keys, keys, sorter=self._order)
        places = self._order[np.minimum(ranks, len(self.keys) - 1)]
        found = np.flatnonzero(self.keys[places] == keys)
        return found, places[found]

    def nearest(self, latitude: ArrayLike, longitude: ArrayLike, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Find the `count` nodes nearest to each place, or all nodes if the grid has fewer.

        Returns their straight-line distances in km and their keys, both places x nodes and nearest first.
        """
        from scipy.spatial import KDTree

        tree = KDTree(cartesian_km(*positions(self.keys)), balanced_tree=False)
        ranks = list(range(1, min(count, len(self.keys)) + 1))
        away_km, places = tree.query(cartesian_km(latitude, longitude), ranks)
        return away_km, self.keys[places]


_grids: WeakValueDictionary[bytes, Grid] = WeakValueDictionary()


def grid_of(name: str, latitude: np.ndarray, longitude: np.ndarray) -> Grid:
    """Return the `Grid` with nodes at `latitude` and `longitude`. `name` is the file's, for errors.

    Equal grids share one object, because CERRA's has a million nodes and every file in a folder repeats it.
    """
    if not (latitude.size and (np.abs(latitude) <= 90).all() and (np.abs(longitude) <= 360).all()):
        raise InputError(f"{name}: latitude and longitude are missing or not in degrees. Download it again.")
    keys = node_keys(latitude, longitude).ravel()
    return _grids.setdefault(blake2b(keys.tobytes()).digest(), Grid(keys))
