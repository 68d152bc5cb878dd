"""Convert the sites' wind to common heights: 10 m above typical ground, and 100 m where that is known."""

import numpy as np

from vkpipeline.models.wind.exposure import Exposure
from vkpipeline.models.wind.interpolation import idw_weights, interpolate_wind
from vkpipeline.models.wind.shear import Shear, two_level_exponent
from vkpipeline.models.wind.sun import hemisphere, season
from vkpipeline.models.wind.weather import REFERENCE_HEIGHT_M, Weather, Wind
from vkpipeline.settings.method import MethodSettings

UPPER_HEIGHT_M = 100.0
FULL_LEAF_DAY = 215
# Between these heights a sensor rises above trees and houses, into the wind that a rotor meets.
SHELTERED_M, FREE_M = 40.0, 50.0


def site_levels(
    weather: Weather, exposure: Exposure, method: MethodSettings
) -> tuple[Wind, np.ndarray | None]:
    """Convert the weather sites' wind to common heights. Return the wind at 10 m, and the speed at 100 m.

    Both are sites x hours. As `method` selects, stations are corrected for shelter and sensor height, and
    doubtful ones are dropped. The speed at 100 m is None except for gridded weather with `method.two_levels`.
    """
    shear = Shear(method, weather.sites.latitude, weather.sites.longitude, weather.hours)
    if weather.sites.gridded:
        return _node_levels(weather, shear, method)
    speed_ms = weather.speed_ms * _shelter(weather, weather.direction_deg, exposure, method)
    if method.sensor_height:
        speed_ms = shear.down_to_10m(speed_ms, weather.sites.sensor_height_m[:, None])
    if method.screen_stations:
        good = np.isfinite(speed_ms) & exposure.usable(weather.exposure_times) & (weather.stuck != 1)
        # A doubtful station is better than none.
        speed_ms[~good & good.any(axis=0)] = np.nan
    return Wind(speed_ms, weather.direction_deg), None


def leave_one_out(
    weather: Weather, exposure: Exposure, method: MethodSettings, own_exposure: bool
) -> np.ndarray:
    """Estimate the speed in m/s at each station's sensor from the other stations alone, as sites x hours.

    With `own_exposure`, the estimate allows for the shelter that `exposure` gives the station left out.
    """
    sites = weather.sites
    places = (sites.latitude, sites.longitude)
    weights = idw_weights(places, places, method.idw_power, method.neighbours).without(sites.station_id)
    wind = site_levels(weather, exposure, method)[0]
    speed_ms, direction_deg = interpolate_wind(weights, wind, scalar=method.interpolation == "scalar")
    if method.sensor_height:
        exponent = Shear(method, *places, weather.hours).exponent(speed_ms)
        speed_ms = speed_ms * (sites.sensor_height_m[:, None] / REFERENCE_HEIGHT_M) ** exponent
    known = exposure if own_exposure else Exposure.from_frame(None, sites)
    return speed_ms / _shelter(weather, direction_deg, known, method)


def _shelter(
    weather: Weather, direction_deg: np.ndarray, exposure: Exposure, method: MethodSettings
) -> np.ndarray:
    """Return the factor (sites x hours) that corrects measured speeds for foliage and station exposure.

    It fades to 1 for a sensor high enough to stand above trees and houses.
    """
    leaves = 1 + method.foliage * hemisphere(weather.sites.latitude) * season(weather.hours, FULL_LEAF_DAY)
    factor = leaves * exposure.factor(weather.exposure_times, direction_deg) if method.exposure else leaves
    free = np.clip((weather.sites.sensor_height_m[:, None] - SHELTERED_M) / (FREE_M - SHELTERED_M), 0, 1)
    return factor + free.astype(factor.dtype) * (1 - factor) if free.any() else factor


def _node_levels(weather: Weather, shear: Shear, method: MethodSettings) -> tuple[Wind, np.ndarray | None]:
    """Return a grid's wind at 10 m and its speed at 100 m (None unless `method.two_levels`)."""
    height_m, level_ms = weather.height_m, weather.speed_ms
    lower_ms = weather.speed_10m_ms
    if (np.isnan(lower_ms) & ~np.isnan(level_ms)).any():
        lower_ms = np.where(np.isnan(lower_ms), shear.down_to_10m(level_ms, height_m), lower_ms)
    wind = Wind(lower_ms, weather.direction_deg)
    if not method.two_levels:
        return wind, None
    if ((height_m == UPPER_HEIGHT_M) | np.isnan(level_ms)).all():
        return wind, level_ms
    measured = two_level_exponent(lower_ms, level_ms, height_m / REFERENCE_HEIGHT_M)
    exponent = np.where(height_m > 2 * REFERENCE_HEIGHT_M, measured, shear.exponent(lower_ms))
    return wind, level_ms * (UPPER_HEIGHT_M / height_m) ** exponent
