"""The model chain: from weather at stations or grid nodes to power at the turbines.

Estimates and forecasts both use it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from vkpipeline.common.geo import cartesian_km
from vkpipeline.common.threads import for_row_blocks
from vkpipeline.models.power.curves import STANDARD_DENSITY_KG_M3
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.power.lookup import curve_power_kw
from vkpipeline.models.power.losses import (
    PEAK_SHARE,
    age_factor,
    energy_when_slowed,
    fed_in_kw,
    speed_factor_for,
)
from vkpipeline.models.power.smoothing import smoothed_curves, with_storm_ramp
from vkpipeline.models.power.wakes import Wakes, relative_induction, waked_speed_ms
from vkpipeline.models.wind.density import DENSITY_SCALE_M, site_density_kg_m3
from vkpipeline.models.wind.exposure import Exposure
from vkpipeline.models.wind.interpolation import Field, Weights, WindField, idw_weights
from vkpipeline.models.wind.levels import UPPER_HEIGHT_M, leave_one_out, site_levels
from vkpipeline.models.wind.shear import SEA_EXPONENT, SEA_GAIN, Shear, two_level_exponent
from vkpipeline.models.wind.site_gain import site_gain
from vkpipeline.models.wind.siting import Siting
from vkpipeline.models.wind.weather import REFERENCE_HEIGHT_M, Sites, Weather, Wind
from vkpipeline.settings.method import MethodSettings

# A grid cell has four corners.
GRID_NEIGHBOURS = 4


@dataclass(frozen=True)
class Chain:
    """The steps from weather to power for one fleet: wind at 10 m, wind at the hub, wakes, curve and losses.

    Every result is an array of turbines x hours, NaN where a turbine has no data or does not operate. No
    hour's result depends on the hours beside it.
    """

    fleet: Fleet
    sites: Sites
    method: MethodSettings
    exposure: Exposure
    siting: Siting
    wakes: Wakes
    # With merged weather, the second source ("aloft"): the nodes of the reanalysis and the weather model.
    aloft_sites: Sites | None = None
    # Each turbine's share of energy left after ageing, if that is to hold in all years. Else its dates
    # decide.
    fixed_age: np.ndarray | None = None

    @classmethod
    def plain(cls, fleet: Fleet, sites: Sites, method: MethodSettings) -> "Chain":
        """Build a weather-to-power model without corrections for station shelter, calibration or terrain."""
        return cls.of(
            fleet, sites, method, Exposure.from_frame(None, sites), Siting(np.ones(len(fleet), np.float32))
        )

    @classmethod
    def of(
        cls, fleet: Fleet, sites: Sites, method: MethodSettings, exposure: Exposure, siting: Siting
    ) -> "Chain":
        """Build the weather-to-power model for `fleet`, whose turbines all cast wakes on each other.

        `sites` are the weather's stations or grid nodes, and `exposure` corrects their speeds for shelter.
        `siting` corrects each turbine's wind for terrain and calibration. Offshore turbines are treated as
        onshore ones unless `method.at_sea` is set.
        """
        fleet = replace(fleet, offshore=fleet.offshore & method.at_sea)
        return cls(fleet, sites, method, exposure, siting, Wakes(fleet))

    def take(self, rows: np.ndarray) -> "Chain":
        """Return this model for only the turbines at the indices `rows`. The others still cast wakes."""
        return replace(
            self,
            fleet=self.fleet.take(rows),
            siting=self.siting.take(rows),
            wakes=self.wakes.take(rows),
            fixed_age=None if self.fixed_age is None else self.fixed_age[rows],
        )

    def without_levels(self) -> "Chain":
        """Return the chain without the turbines' levels, which are the factors fitted to their meters."""
        return replace(self, siting=replace(self.siting, level=None))

    def only(self, turbine_ids: Sequence[str]) -> "Chain":
        """Return this model for only the turbines in `turbine_ids`. The others still cast wakes."""
        return self.take(self.fleet.turbine_id.is_in(list(turbine_ids)).arg_true().to_numpy())

    def turbine_wind(self, weather: Weather) -> Wind:
        """Wind 10 m above ground at each turbine."""
        return Wind(*self._blockwise(weather, 2, _Steps(self, _Conditions(self, weather)).ground))

    def hub_wind(self, weather: Weather, ground: Wind) -> Wind:
        """Return the free wind (before wakes) at each hub, from `ground`, the result of `turbine_wind`."""
        steps = _Steps(self, _Conditions(self, weather))
        return Wind(*self._blockwise(weather, 2, lambda rows: steps.hub(rows, ground.take(rows))))

    def stored_hub_wind(self, weather: Weather, ground: Wind | None = None) -> Wind:
        """Return the free wind at each hub, rounded as in the table `hub_wind`.

        `ground` is the stored wind at 10 m (`turbine_wind`). Without it, that wind is computed and rounded
        first.
        """
        steps = _Steps(self, _Conditions(self, weather))
        return Wind(*self._blockwise(weather, 2, lambda rows: steps.stored_hub(rows, ground)))

    def rotor_speed_ms(self, weather: Weather, hub: Wind) -> np.ndarray:
        """The speed to read off a standard curve: the hub's, corrected for wakes and air density."""
        steps = _Steps(self, _Conditions(self, weather))
        return self._blockwise(weather, 1, lambda rows: [steps.rotor(rows, hub.take(rows))])[0]

    def power_kw(self, weather: Weather, hub: Wind) -> np.ndarray:
        """Mean power of the hour from the free wind at the hubs, after wakes, losses and curtailment."""
        steps = _Steps(self, _Conditions(self, weather))
        return self._blockwise(weather, 1, lambda rows: [steps.power(rows, hub.take(rows))])[0]

    def scaled_powers_kw(self, weather: Weather, factors: Sequence[float]) -> list[np.ndarray]:
        """Return the power (turbines x hours) once for each of the `factors` on the speed at the hubs."""
        steps = _Steps(self, _Conditions(self, weather))

        def step(rows: slice) -> list[np.ndarray]:
            speed_ms, direction_deg = steps.hub(rows, steps.ground(rows))
            return [steps.power(rows, Wind(speed_ms * np.float32(one), direction_deg)) for one in factors]

        return self._blockwise(weather, len(factors), step)

    def potential_kw(self, weather: Weather, hub: Wind) -> np.ndarray:
        """Return the power before curtailment: `power_kw` without the cuts for prices and congestion."""
        steps = _Steps(self, _Conditions(self, weather))
        return self._blockwise(weather, 1, lambda rows: [steps.potential(rows, hub.take(rows))])[0]

    def run(self, weather: Weather) -> np.ndarray:
        """Mean power in kW, turbines x hours: all steps in one pass."""
        steps = _Steps(self, _Conditions(self, weather))
        return self._blockwise(
            weather, 1, lambda rows: [steps.power(rows, steps.hub(rows, steps.ground(rows)))]
        )[0]

    def as_stored(self, weather: Weather) -> list[np.ndarray]:
        """Return [hub speed in m/s, power in kW] in one pass, each step rounded as its table stores it."""
        steps = _Steps(self, _Conditions(self, weather))

        def step(rows: slice) -> list[np.ndarray]:
            hub = steps.stored_hub(rows)
            return [hub.speed_ms, rounded_power_kw(steps.power(rows, hub), self.fleet.rated_kw[rows])]

        return self._blockwise(weather, 2, step)

    def trials(self, weather: Weather) -> Callable[[MethodSettings, Siting], np.ndarray]:
        """Return a function (method, siting) -> power in kW, for trying many parameters on one `weather`.

        It is for calibration: `method` holds the shared settings, and `siting` each turbine's wind
        corrections. The power is turbines x hours. The weather is interpolated only once, and shared by all
        calls.
        """
        conditions, ground = _Conditions(self, weather, remember=True), self.turbine_wind(weather)

        def run(method: MethodSettings, siting: Siting) -> np.ndarray:
            steps = _Steps(replace(self, method=method, siting=siting), conditions)
            return self._blockwise(
                weather, 1, lambda rows: [steps.power(rows, steps.hub(rows, ground.take(rows)))]
            )[0]

        return run

    def leave_one_out(self, weather: Weather, *, own_exposure: bool = True) -> np.ndarray:
        """Estimate the speed at each station's sensor from the other stations alone, as sites x hours.

        With `own_exposure`, the estimate allows for the learnt shelter of the station that is left out.
        """
        return leave_one_out(weather, self.exposure, self.method, own_exposure)

    @cached_property
    def net_rated_kw(self) -> np.ndarray:
        """Each turbine's highest power: its rating less the losses that act on the power."""
        if self.method.losses == "speed":
            return self.fleet.rated_kw * max(
                PEAK_SHARE, self.method.availability * self.method.electrical_efficiency
            )
        return self.fleet.rated_kw * self.method.availability * self.method.electrical_efficiency

    @cached_property
    def energy_when_slowed(self) -> np.ndarray:
        """The share of its yearly energy that each power curve keeps if the wind is slowed.

        The array is curves x 71 factors on the speed, from 0.3 to 1, for a Rayleigh wind of 6.5 m/s.
        """
        return energy_when_slowed(self.fleet.curves)

    @cached_property
    def weights(self) -> Weights:
        """The inverse distance weights from the sites to each turbine."""
        neighbours = GRID_NEIGHBOURS if self.sites.gridded else self.method.neighbours
        turbines = (self.fleet.latitude, self.fleet.longitude)
        return idw_weights(
            turbines, (self.sites.latitude, self.sites.longitude), self.method.idw_power, neighbours
        )

    @cached_property
    def hourly_curves(self) -> np.ndarray:
        """The power curves to apply to an hour's mean wind, as shares of the rating: curves x `SPEEDS_MS`.

        They are smoothed for the scatter around that mean. All but the user's own curves also ramp down
        beyond their cut-out.
        """
        fleet = self.fleet
        as_given = np.isin(np.arange(len(fleet.curves)), fleet.curve_index[fleet.has_own_curve])
        curves = np.where(
            as_given[:, None], fleet.curves, with_storm_ramp(fleet.curves, self.method.storm_ramp_ms)
        )
        return smoothed_curves(curves, self.method.curve_spread)

    @cached_property
    def aloft(self) -> "Chain":
        """A copy of this model that uses only its second weather source, the reanalysis or weather model.

        The copy's sites are that source's grid nodes (`aloft_sites`), without shelter corrections.
        """
        assert self.aloft_sites is not None
        exposure = Exposure.from_frame(None, self.aloft_sites)
        return replace(self, sites=self.aloft_sites, exposure=exposure, aloft_sites=None)

    @cached_property
    def site_gain(self) -> np.ndarray:
        """Each turbine's factor on its hub speed, from its elevation and its rating per swept area."""
        return site_gain(self.fleet, self.sites, self.weights, self.method)

    @cached_property
    def induction(self) -> np.ndarray:
        """Each power curve's axial induction as a share of that at full thrust: curves x `SPEEDS_MS`.

        It scales the wake losses, so that they fade above rated wind.
        """
        return relative_induction(self.fleet.curves)

    @cached_property
    def density_site(self) -> np.ndarray:
        """For each turbine, the index of the site whose air density it uses: the nearest that is no summit.

        That site's elevation stands in for the turbine's, which is usually unknown.
        """
        low = np.flatnonzero(self.exposure.representative[:, 0])
        tree = cKDTree(cartesian_km(self.sites.latitude[low], self.sites.longitude[low]))
        return low[tree.query(cartesian_km(self.fleet.latitude, self.fleet.longitude))[1]]

    def _blockwise(
        self, weather: Weather, count: int, step: Callable[[slice], Sequence[np.ndarray]]
    ) -> list[np.ndarray]:
        """Run `step` on blocks of turbines in threads, and gather its `count` results as turbines x hours."""
        shape = (len(self.fleet), len(weather.hours))
        results = [np.empty(shape, np.float32) for _ in range(count)]

        def work(rows: slice) -> None:
            for result, values in zip(results, step(rows), strict=True):
                result[rows] = values

        for_row_blocks(work, *shape)
        return results


def rounded_power_kw(power_kw: np.ndarray, rated_kw: np.ndarray) -> np.ndarray:
    """Round power (turbines x hours) to 0.1 kW and cap it at the rating. Rounding halves disk use."""
    return np.minimum(power_kw.round(1), rated_kw[:, None].astype(np.float32))


class _Conditions:
    """Values derived from one `Weather` that all turbines share, each computed on first use.

    With `remember`, the results of `levels` are cached too, for repeated runs on the same weather.
    """

    def __init__(self, chain: Chain, weather: Weather, remember: bool = False) -> None:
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
    def aloft(self) -> "_Conditions | None":
        if self.chain.aloft_sites is None or self.weather.aloft is None:
            return None
        return _Conditions(self.chain.aloft, self.weather.aloft, self._remembered is not None)

    @cached_property
    def age_factor(self) -> np.ndarray | None:
        """The share of power left after ageing, as turbines x days; None if no turbine has aged."""
        days = np.unique(self.weather.hours.astype("datetime64[D]"))
        if self.chain.fixed_age is not None:
            return np.repeat(self.chain.fixed_age[:, None], len(days), axis=1)
        factor = age_factor(self.chain.fleet.commissioned, days, self.chain.method.ageing)
        return None if (factor == 1).all() else factor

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
        return np.cbrt(site_density_kg_m3(self.weather) / STANDARD_DENSITY_KG_M3).astype(np.float32)

    @cached_property
    def deficits(self) -> tuple[np.ndarray, np.ndarray]:
        return self.chain.wakes.deficits(self.weather.hours)


class _Steps:
    """Computes wind at 10 m, hub wind, waked speed and power, for one block of turbines at a time.

    Each method takes the block as the slice `rows`, which is small enough for the processor's cache.
    """

    def __init__(self, chain: Chain, conditions: _Conditions) -> None:
        self.chain, self.conditions, self.method, self.fleet = chain, conditions, chain.method, chain.fleet
        self.shear = Shear(self.method, self.fleet.latitude, self.fleet.longitude, conditions.weather.hours)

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
        self, rows: slice, source: _Conditions, lower_ms: np.ndarray, upper_ms: np.ndarray | None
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
            exponent = two_level_exponent(lower_ms, upper_ms, UPPER_HEIGHT_M / REFERENCE_HEIGHT_M)
            speed_ms = upper_ms * np.exp(exponent * np.log(hub_m / UPPER_HEIGHT_M))
        if (at_sea := self.fleet.offshore[rows, None]).any():
            if upper_ms is None:
                upper_ms = (
                    SEA_GAIN * lower_ms * (UPPER_HEIGHT_M / REFERENCE_HEIGHT_M) ** self.method.shear_exponent
                )
            speed_ms = np.where(at_sea, upper_ms * (hub_m / UPPER_HEIGHT_M) ** SEA_EXPONENT, speed_ms)
        return speed_ms * source.chain.site_gain[rows, None]

    def rotor(self, rows: slice, hub: Wind) -> np.ndarray:
        speed_ms = hub.speed_ms
        if self.method.air_density:
            thinning = np.exp(self.fleet.hub_height_m[rows, None] / (-3 * DENSITY_SCALE_M)).astype(np.float32)
            speed_ms = speed_ms * self.conditions.density_factor[self.chain.density_site[rows]] * thinning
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

        It is for the turbines in `rows`, as turbines x hours, or turbines x 1 if no turbine has aged.
        """
        kept, aged = self.method.availability * self.method.electrical_efficiency, self.conditions.age_factor
        shares = self.conditions.chain.energy_when_slowed[self.fleet.curve_index[rows]]
        by_day = np.ones((len(shares), 1), np.float32) if aged is None else aged[rows]
        factor = speed_factor_for(min(kept / PEAK_SHARE, 1) * by_day, shares)
        return factor if aged is None else factor[:, self.conditions.operating[1]]

    def power(self, rows: slice, hub: Wind) -> np.ndarray:
        prices = self.conditions.weather.price_eur_mwh
        return fed_in_kw(self.potential(rows, hub), self.chain.net_rated_kw[rows], prices, self.method)

    def potential(self, rows: slice, hub: Wind) -> np.ndarray:
        curves, scale_kw = self.chain.hourly_curves, self.chain.net_rated_kw[rows]
        power_kw = curve_power_kw(self.rotor(rows, hub), curves, self.fleet.curve_index[rows], scale_kw)
        if self.method.losses == "power" and (aged := self.conditions.age_factor) is not None:
            power_kw *= aged[rows][:, self.conditions.operating[1]]
        return power_kw
