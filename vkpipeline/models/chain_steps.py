"""The arithmetic of the model chain, from the sites' weather to power, for a block of turbines at a time."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from vkpipeline.models.power.curves import STANDARD_DENSITY_KG_M3
from vkpipeline.models.power.lookup import curve_power_kw, rounded_power_kw
from vkpipeline.models.power.losses import (
    PEAK_SHARE,
    age_factor,
    fed_in_kw,
    speed_factor_for,
)
from vkpipeline.models.power.wakes import waked_speed_ms
from vkpipeline.models.wind.density import DENSITY_SCALE_M, in_standard_air_ms, site_density_kg_m3
from vkpipeline.models.wind.interpolation import Field, WindField
from vkpipeline.models.wind.levels import UPPER_HEIGHT_M, site_levels
from vkpipeline.models.wind.shear import SEA_EXPONENT, SEA_GAIN, Shear, two_level_speed_ms
from vkpipeline.models.wind.weather import REFERENCE_HEIGHT_M, Weather, Wind

if TYPE_CHECKING:
    from vkpipeline.models.chain import Chain


class Conditions:
    """Values derived from one `Weather` that all turbines share, each computed on first use.

    With `remember`, the results of `levels` are cached too, for repeated runs on the same weather.
    """

    def __init__(self, chain: "Chain", weather: Weather, remember: bool = False) -> None:
        self.chain, self.weather = chain, weather
        self._remembered: dict[int, tuple[Wind, np.ndarray | None]] | None = {} if remember else None

    def levels(self, rows: slice) -> tuple[Wind, np.ndarray | None]:
        """Return the wind at 10 m and the speed at 100 m, interpolated to the turbines in `rows`.

        Both are turbines x hours. The second is None if the weather's upper level is not used.
        """
        if self._remembered is not None and rows.start in self._remembered:
            return self._remembered[rows.start]
        found = self.fields[0].at(self.chain.weights, rows), self.upper_ms(rows)
        if self._remembered is not None:
            self._remembered[rows.start] = found
        return found

    def upper_ms(self, rows: slice) -> np.ndarray | None:
        upper = self.fields[1]
        return None if upper is None else upper.at(self.chain.weights, rows)[0]

    @cached_property
    def aloft(self) -> "Conditions | None":
        if self.chain.aloft_sites is None or self.weather.aloft is None:
            return None
        return Conditions(self.chain.aloft, self.weather.aloft, self._remembered is not None)

    @cached_property
    def age_factor(self) -> np.ndarray | None:
        """The share of power left after ageing, as turbines x days; None if no turbine has aged.

        If the ages are fixed, there is a single column.
        """
        if self.chain.fixed_age is not None:
            return self.chain.fixed_age[:, None]
        days = np.unique(self.weather.hours.astype("datetime64[D]"))
        factor = age_factor(self.chain.fleet.commissioned, days, self.chain.method.ageing)
        return None if (factor == 1).all() else factor

    def by_hour(self, by_day: np.ndarray) -> np.ndarray:
        """Spread an array of turbines x days over the hours. A single column stays one, and broadcasts."""
        return by_day if by_day.shape[1] == 1 else by_day[:, self.operating[1]]

    @cached_property
    def fields(self) -> tuple[WindField, Field | None]:
        """The sites' wind at 10 m and their speed at 100 m (None if unused), ready to be interpolated."""
        wind, upper_ms = site_levels(self.weather, self.chain.exposure, self.chain.method)
        upper = None if upper_ms is None else Field(upper_ms)
        return WindField(wind, self.chain.method.interpolation == "scalar"), upper

    @cached_property
    def operating(self) -> tuple[np.ndarray, np.ndarray]:
        """A mask of turbines x days that is true where a turbine operates, and each hour's day index."""
        days, day_of_hour = np.unique(self.weather.hours.astype("datetime64[D]"), return_inverse=True)
        return self.chain.fleet.operating(days), day_of_hour

    @cached_property
    def density_factor(self) -> np.ndarray:
        """The factor on the speed for air density, as sites x hours: cbrt(density / standard density).

        Thin air acts like slower wind; see IEC 61400-12-1.
        """
        return np.exp(np.log(site_density_kg_m3(self.weather) / STANDARD_DENSITY_KG_M3, dtype=np.float32) / 3)

    @cached_property
    def deficits(self) -> tuple[np.ndarray, np.ndarray]:
        return self.chain.wakes.deficits(self.weather.hours)


class Steps:
    """Computes wind at 10 m, hub wind, waked speed and power, for one block of turbines at a time.

    Each method takes the block as the slice `rows`, which is small enough for the processor's cache.
    """

    def __init__(self, chain: "Chain", conditions: Conditions) -> None:
        self.chain, self.conditions, self.method, self.fleet = chain, conditions, chain.method, chain.fleet
        self.shear = Shear(self.method, self.fleet.latitude, self.fleet.longitude, conditions.weather.hours)

    @classmethod
    def of(cls, chain: "Chain", weather: Weather) -> "Steps":
        """Prepare the steps of `chain` for the hours of `weather`."""
        return cls(chain, Conditions(chain, weather))

    def ground(self, rows: slice) -> Wind:
        wind = self.conditions.fields[0].at(self.chain.weights, rows)
        if aloft := self.conditions.aloft:
            from_aloft = aloft.levels(rows)[0]
            wind = Wind(
                *(np.where(np.isnan(own), other, own) for own, other in zip(wind, from_aloft, strict=True))
            )
        operating, day_of_hour = self.conditions.operating
        if not operating[rows].all():
            wind.speed_ms[~operating[rows][:, day_of_hour]] = np.nan
        return wind

    def stored_hub(self, rows: slice, ground: Wind | None = None) -> Wind:
        return self.hub(rows, ground.take(rows) if ground else self.ground(rows).rounded()).rounded()

    def stored_power(self, rows: slice, hub: Wind) -> np.ndarray:
        """Return the power in kW from the wind `hub`, rounded as the table `turbine_power` stores it."""
        return rounded_power_kw(self.power(rows, hub), self.fleet.rated_kw[rows])

    def hub(self, rows: slice, ground: Wind) -> Wind:
        conditions, method, direction_deg = self.conditions, self.method, ground.direction_deg
        speed_ms = self._hub_speed_ms(rows, conditions, ground.speed_ms, conditions.upper_ms(rows))
        if aloft := conditions.aloft:
            lower, upper_ms = aloft.levels(rows)
            aloft_ms = method.aloft_factor * self._hub_speed_ms(rows, aloft, lower.speed_ms, upper_ms)
            share = np.where(conditions.fields[0].speed.reporting > 0, method.aloft_share, 1).astype(
                np.float32
            )
            speed_ms = np.where(np.isnan(aloft_ms), speed_ms, speed_ms + share * (aloft_ms - speed_ms))
            direction_deg = np.where(np.isnan(lower.direction_deg), direction_deg, lower.direction_deg)
        if method.winter_gain:
            speed_ms *= 1 + method.winter_gain * self.shear.winter(rows)
        return self.chain.siting.apply(Wind(speed_ms, direction_deg), method, rows)

    def _hub_speed_ms(
        self, rows: slice, source: Conditions, lower_ms: np.ndarray, upper_ms: np.ndarray | None
    ) -> np.ndarray:
        """Extrapolate the speed to the hubs of the turbines in `rows` by the power law: turbines x hours.

        `lower_ms` is the speed at 10 m and `upper_ms` that at 100 m; without the latter the exponent is
        modelled. `source` is the weather that they come from, which sets each turbine's factor for elevation
        and design.
        """
        hub_m = self.fleet.hub_height_m[rows, None].astype(np.float32)
        if upper_ms is None:
            exponent = self.shear.exponent(lower_ms, rows)
            speed_ms = lower_ms * np.exp(exponent * np.log(hub_m / REFERENCE_HEIGHT_M))
        else:
            ratios = UPPER_HEIGHT_M / REFERENCE_HEIGHT_M, hub_m / UPPER_HEIGHT_M
            speed_ms = two_level_speed_ms(lower_ms, upper_ms, *ratios)
        if (at_sea := self.fleet.offshore[rows]).any():
            rise = (UPPER_HEIGHT_M / REFERENCE_HEIGHT_M) ** self.method.shear_exponent
            sea_ms = SEA_GAIN * lower_ms[at_sea] * rise if upper_ms is None else upper_ms[at_sea]
            speed_ms[at_sea] = sea_ms * (hub_m[at_sea] / UPPER_HEIGHT_M) ** SEA_EXPONENT
        gain = source.chain.site_gain[rows, None]
        return speed_ms if (gain == 1).all() else speed_ms * gain

    def rotor(self, rows: slice, hub: Wind) -> np.ndarray:
        speed_ms = hub.speed_ms
        if self.method.air_density:
            thinning = np.exp(self.fleet.hub_height_m[rows] / (-3 * DENSITY_SCALE_M)).astype(np.float32)
            speed_ms = in_standard_air_ms(
                speed_ms, self.conditions.density_factor, self.chain.density_site[rows], thinning
            )
        if self.method.wakes:
            deficits, layout = self.conditions.deficits
            speed_ms = waked_speed_ms(
                speed_ms,
                hub.direction_deg,
                deficits[rows],
                layout,
                self.chain.induction,
                self.fleet.curve_index[rows],
            )
        if self.method.losses == "speed":
            speed_ms = speed_ms * self._speed_left(rows)
        step_ms = self.method.speed_step_ms
        return np.round(speed_ms / step_ms) * step_ms if step_ms else speed_ms

    def _speed_left(self, rows: slice) -> np.ndarray:
        """Return the factor on the wind speed that mimics the energy lost to downtime, cables and ageing.

        It is for the turbines in `rows`, as turbines x hours, or turbines x 1 if no age changes.
        """
        kept, aged = self.method.availability * self.method.electrical_efficiency, self.conditions.age_factor
        shares = self.conditions.chain.energy_when_slowed[self.fleet.curve_index[rows]]
        by_day = np.ones((len(shares), 1), np.float32) if aged is None else aged[rows]
        return self.conditions.by_hour(speed_factor_for(min(kept / PEAK_SHARE, 1) * by_day, shares))

    def power(self, rows: slice, hub: Wind) -> np.ndarray:
        prices = self.conditions.weather.price_eur_mwh
        return fed_in_kw(self.potential(rows, hub), self.chain.net_rated_kw[rows], prices, self.method)

    def potential(self, rows: slice, hub: Wind) -> np.ndarray:
        curves, scale_kw = self.chain.hourly_curves, self.chain.net_rated_kw[rows]
        power_kw = curve_power_kw(self.rotor(rows, hub), curves, self.fleet.curve_index[rows], scale_kw)
        if self.method.losses == "power" and (aged := self.conditions.age_factor) is not None:
            power_kw *= self.conditions.by_hour(aged[rows])
        return power_kw
