"""Distances on the globe."""

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6371.0


def cartesian_km(latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Convert degrees of latitude and longitude to x, y, z in km from the Earth's centre.

    The result has the shape points x 3, ready for a k-d tree.
    """
    phi, lam = np.radians(np.asarray(latitude, float)), np.radians(np.asarray(longitude, float))
    unit = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    return EARTH_RADIUS_KM * unit


def distance_km(
    latitude_a: ArrayLike, longitude_a: ArrayLike, latitude_b: ArrayLike, longitude_b: ArrayLike
) -> np.ndarray:
    """Return the great-circle distance in km between points given in degrees. The arguments broadcast."""
    chord_km = np.linalg.norm(
        cartesian_km(latitude_a, longitude_a) - cartesian_km(latitude_b, longitude_b), axis=-1
    )
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord_km / (2 * EARTH_RADIUS_KM), 1.0))
