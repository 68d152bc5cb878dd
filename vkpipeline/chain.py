"""From weather at the sites to power at the turbines. Estimates and forecasts both go through here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vkpipeline.power.fleet import Fleet
from vkpipeline.power.lookup import curve_power_kw
from vkpipeline.settings.method import MethodSettings
from vkpipeline.wind.interpolation import Weights, idw_weights, interpolate_wind
from vkpipeline.wind.weather import REFERENCE_HEIGHT_M, Sites, Weather, Wind


@dataclass(frozen=True)
class Chain:
    """Every result is an array of turbines x hours, NaN where a turbine has no data or does not operate."""

    fleet: Fleet
    sites: Sites
    method: MethodSettings

    def turbine_wind(self, weather: Weather) -> Wind:
        """Wind 10 m above ground at each turbine."""
        measured = Wind(weather.speed_ms, weather.direction_deg)
        wind = interpolate_wind(self._weights, measured, scalar=self.method.interpolation == "scalar")
        np.copyto(wind.speed_ms, np.nan, where=~self.fleet.operating(weather.hours))
        return wind

    def hub_wind(self, weather: Weather, ground: Wind) -> Wind:
        """Free wind at each hub."""
        factor = (self.fleet.hub_height_m / REFERENCE_HEIGHT_M) ** self.method.shear_exponent
        return Wind(ground.speed_ms * factor[:, None].astype(np.float32), ground.direction_deg)

    def rotor_speed_ms(self, weather: Weather, hub: Wind) -> np.ndarray:
        """The speed to read off a standard curve: the hub's, corrected for wakes and air density."""
        step_ms = np.float32(self.method.speed_step_ms)
        return np.round(hub.speed_ms / step_ms) * step_ms if step_ms else hub.speed_ms

    def power_kw(self, weather: Weather, hub: Wind) -> np.ndarray:
        """Mean power of the hour, after losses."""
        speed_ms = self.rotor_speed_ms(weather, hub)
        return curve_power_kw(speed_ms, self.fleet.curves, self.fleet.curve_index, self.net_rated_kw)

    def run(self, weather: Weather) -> np.ndarray:
        """All steps: power in kW."""
        return self.power_kw(weather, self.hub_wind(weather, self.turbine_wind(weather)))

    @cached_property
    def net_rated_kw(self) -> np.ndarray:
        """Each turbine's rating less its losses."""
        return self.fleet.rated_kw

    @cached_property
    def _weights(self) -> Weights:
        turbines, sites = (
            (self.fleet.latitude, self.fleet.longitude),
            (self.sites.latitude, self.sites.longitude),
        )
        return idw_weights(turbines, sites, self.method.idw_power, self.method.neighbours)
