"""The height of the sun and the season, which stand in for the stability of the air."""

import numpy as np

from vkpipeline.common.geo import EARTH_RADIUS_KM, cartesian_km

MIDWINTER_DAY = 18
_J2000 = np.datetime64("2000-01-01T12:00")


def days_since_2000(times: np.ndarray) -> np.ndarray:
    """Fractional days since noon UTC on 1 January 2000 (J2000), for datetime64 times."""
    return (times - _J2000) / np.timedelta64(1, "D")


def sun_vectors(times: np.ndarray) -> np.ndarray:
    """Return unit vectors towards the sun, 3 x times, on Earth-fixed axes. Good to about 0.1 degrees."""
    days = days_since_2000(times)
    anomaly = np.radians(357.53 + 0.98560028 * days)
    ecliptic = np.radians(280.46 + 0.98564736 * days + 1.915 * np.sin(anomaly))
    sidereal = np.radians(280.46 + 360.98564736 * days)
    tilt = np.radians(23.44)
    x, y, z = np.cos(ecliptic), np.cos(tilt) * np.sin(ecliptic), np.sin(tilt) * np.sin(ecliptic)
    turned = [x * np.cos(sidereal) + y * np.sin(sidereal), y * np.cos(sidereal) - x * np.sin(sidereal), z]
    return np.array(turned, np.float32)


def zenith_vectors(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Return unit vectors straight up, places x 3, on Earth-fixed axes (x to 0° N 0° E, z to the north)."""
    return (cartesian_km(latitude, longitude) / EARTH_RADIUS_KM).astype(np.float32)


def sine_of_elevation(zenith: np.ndarray, sun: np.ndarray) -> np.ndarray:
    """Return the sine of the sun's elevation, places x times, from `zenith_vectors` and `sun_vectors`.

    It avoids a matrix product, whose rounding would depend on how many hours are computed at once.
    """
    sine = zenith[:, :1] * sun[0]
    sine += zenith[:, 1:2] * sun[1]
    sine += zenith[:, 2:] * sun[2]
    return sine


def season(times: np.ndarray, peak_day: int) -> np.ndarray:
    """cos(2 pi (day - peak_day) / year) at each time: 1 on that day of the year, -1 half a year on."""
    return np.cos(2 * np.pi * (days_since_2000(times) - peak_day) / 365.2425).astype(np.float32)


def hemisphere(latitude: np.ndarray) -> np.ndarray:
    """Return the strength and sign of the seasons at each latitude, as places x 1.

    It is 1 from 50 degrees north, 0 at the equator and -1 from 50 degrees south, and linear between.
    """
    return np.clip(latitude / 50, -1, 1).astype(np.float32)[:, None]
