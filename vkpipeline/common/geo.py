"""Distances on the globe."""

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6371.0


def cartesian_km(latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Points as rows of x, y, z from the Earth's centre, so that a k-d tree can search them."""
    phi, lam = np.radians(np.asarray(latitude, float)), np.radians(np.asarray(longitude, float))
    unit = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    return EARTH_RADIUS_KM * unit


def distance_km(
    latitude_a: ArrayLike, longitude_a: ArrayLike, latitude_b: ArrayLike, longitude_b: ArrayLike
) -> np.ndarray:
    """Great-circle distance; the arguments broadcast."""
    chord_km = np.linalg.norm(
        cartesian_km(latitude_a, longitude_a) - cartesian_km(latitude_b, longitude_b), axis=-1
    )
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord_km / (2 * EARTH_RADIUS_KM), 1.0))
