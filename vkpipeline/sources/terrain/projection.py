"""Map projections from latitude and longitude to a terrain's x and y in metres."""

from dataclasses import dataclass

import numpy as np

from vkpipeline.models.terrain.surface import signed_angle_deg

# WGS 84.
_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69438e-3


@dataclass(frozen=True)
class LocalPlane:
    """A projection to metres east and north of the origin at `latitude` and `longitude`.

    It is linear, so a regular grid in degrees stays regular.
    """

    latitude: float
    longitude: float

    def __call__(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        angle = np.radians(self.latitude)
        squash = 1 - _ECCENTRICITY_SQUARED * np.sin(angle) ** 2
        parallel_m = _EQUATOR_RADIUS_M / np.sqrt(squash) * np.cos(angle)
        meridian_m = _EQUATOR_RADIUS_M * (1 - _ECCENTRICITY_SQUARED) / squash**1.5
        east_deg = signed_angle_deg(longitude - self.longitude)
        return parallel_m * np.radians(east_deg), meridian_m * np.radians(latitude - self.latitude)


@dataclass(frozen=True)
class Utm:
    """The projection to easting and northing in metres in one UTM `zone`.

    If `prefixed`, eastings begin with the zone's number, as some German states write them.
    """

    zone: int
    prefixed: bool = False

    def __call__(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        import utm

        x_m, y_m = np.full((2, len(latitude)), np.nan)
        # The library takes one hemisphere at a time, and nothing near the poles.
        for side in ((latitude >= 0) & (latitude <= 84), (latitude < 0) & (latitude >= -80)):
            if side.any():
                x_m[side], y_m[side], *_ = utm.from_latlon(latitude[side], longitude[side], self.zone)
        return x_m + self.prefixed * self.zone * 1e6, y_m


Projection = LocalPlane | Utm


def true_north_deg(projection: Projection, latitude: float, longitude: float) -> float:
    """Return the direction of true north at a place, in degrees clockwise from the projection's y axis."""
    x_m, y_m = projection(latitude + np.array([0, 1e-3]), np.full(2, longitude))
    return round(float(np.degrees(np.arctan2(x_m[1] - x_m[0], y_m[1] - y_m[0]))), 2)
