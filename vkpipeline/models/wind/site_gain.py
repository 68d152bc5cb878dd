"""Adjust each turbine's wind for its elevation and its design, which the weather data does not reflect."""

import numpy as np

from vkpipeline.common.geo import distance_km
from vkpipeline.models.power.curves import specific_power_w_m2
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.wind.interpolation import Field, Weights
from vkpipeline.models.wind.weather import Sites
from vkpipeline.settings.method import MethodSettings

HILL_LIMITS = (0.85, 1.2)
TYPICAL_W_M2 = 380.0
# The design factor fades in between these distances to the nearest site. Nearer weather tells how windy a
# place is better than the turbine's design does.
NEAR_KM, FAR_KM = 40.0, 100.0


def site_gain(fleet: Fleet, sites: Sites, weights: Weights, method: MethodSettings) -> np.ndarray:
    """Return one factor per turbine on the speed at its hub: a hill factor times a design factor.

    A turbine gains `hill_gain` for each 100 m that its ground lies above that of the weather sites, if both
    elevations are known. Builders give calm places large rotors, so far from any weather site the design
    factor is (rating per swept area / 380 W/m²)^design_gain.
    """
    ground_m = Field(sites.elevation_m[:, None]).at(weights, slice(None))[0, :, 0]
    hill = np.clip(1 + method.hill_gain * np.nan_to_num(fleet.elevation_m - ground_m) / 100, *HILL_LIMITS)
    nearest = weights.site[:, 0]
    apart_km = distance_km(fleet.latitude, fleet.longitude, sites.latitude[nearest], sites.longitude[nearest])
    remote = np.clip((apart_km - NEAR_KM) / (FAR_KM - NEAR_KM), 0, 1) * ~fleet.offshore
    design = np.clip(specific_power_w_m2(fleet.rated_kw, fleet.rotor_diameter_m) / TYPICAL_W_M2, 0.5, 1.6)
    return (hill * design ** (method.design_gain * remote)).astype(np.float32)
