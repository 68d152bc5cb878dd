"""Air density at the sites, from what they measure or else from latitude, height and season."""

import numpy as np

from vkpipeline.models.compiled import compiled
from vkpipeline.models.wind.sun import MIDWINTER_DAY, season
from vkpipeline.models.wind.weather import Weather

GAS_CONSTANT_J_KG_K = 287.05
SEA_LEVEL_HPA = 1013.25
LAPSE_K_M = 0.0065
# In the standard atmosphere's lowest kilometre, these heights cut pressure and density by a factor of e.
PRESSURE_SCALE_M = 8300.0
DENSITY_SCALE_M = 10_400.0


def usual_temperature_c(latitude: np.ndarray, elevation_m: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return a rough normal temperature in °C, places x times, from latitude, elevation z and season.

    T = 27 - 0.0065 lat² - 0.0065 z - 0.17 lat season. At 52 degrees north and sea level this runs from 0.6 °C
    in January to 18.3 °C in July.
    """
    annual = 27 - 0.0065 * latitude**2 - LAPSE_K_M * elevation_m
    return annual[:, None] - 0.17 * latitude[:, None] * season(times, MIDWINTER_DAY)


def site_density_kg_m3(weather: Weather) -> np.ndarray:
    """Density of dry air, rho = p / (R T), as sites x hours. Missing p and T are filled, so never NaN."""
    elevation_m = np.nan_to_num(weather.sites.elevation_m)
    usual_c = usual_temperature_c(weather.sites.latitude, elevation_m, weather.hours)
    usual_hpa = SEA_LEVEL_HPA * np.exp(-elevation_m[:, None] / PRESSURE_SCALE_M)
    temperature_k = _filled(weather.temperature_c, usual_c) + 273.15
    return 100 * _filled(weather.pressure_hpa, usual_hpa) / (GAS_CONSTANT_J_KG_K * temperature_k)


@compiled(nogil=True)
def in_standard_air_ms(
    speed_ms: np.ndarray, site_factor: np.ndarray, site: np.ndarray, thinning: np.ndarray
) -> np.ndarray:
    """Return the speeds (turbines x hours) that would give the same power in air of standard density.

    `site_factor` (sites x hours) is the cube root of the relative density, and `site` each turbine's row in
    it. `thinning` is each turbine's further factor for the height of its hub.
    """
    result_ms = np.empty(speed_ms.shape, speed_ms.dtype)
    for turbine in range(speed_ms.shape[0]):
        speeds, factors, result = speed_ms[turbine], site_factor[site[turbine]], result_ms[turbine]
        for hour in range(len(speeds)):
            result[hour] = speeds[hour] * factors[hour] * thinning[turbine]
    return result_ms


def _filled(measured: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Fill gaps in `measured` (sites x hours) with `usual` plus that hour's mean anomaly at other sites."""
    known = np.isfinite(measured)
    if known.all():
        return measured.astype(usual.dtype)
    departure = np.nansum(measured - usual, axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, measured, usual + departure)
