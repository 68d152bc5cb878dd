"""The model chain: from weather at stations or grid nodes to power at the turbines.

Estimates and forecasts both use it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from vkpipeline.common.geo import cartesian_km
from vkpipeline.common.threads import for_row_blocks
from vkpipeline.models.chain_steps import Conditions, Steps
from vkpipeline.models.power.fleet import DATES, Fleet
from vkpipeline.models.power.losses import (
    PEAK_SHARE,
    energy_when_slowed,
)
from vkpipeline.models.power.smoothing import smoothed_curves, with_storm_ramp
from vkpipeline.models.power.wakes import Wakes, relative_induction
from vkpipeline.models.wind.exposure import Exposure
from vkpipeline.models.wind.interpolation import Weights, idw_weights
from vkpipeline.models.wind.levels import leave_one_out
from vkpipeline.models.wind.site_gain import site_gain
from vkpipeline.models.wind.siting import Siting
from vkpipeline.models.wind.weather import Sites, Weather, Wind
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

    def undated(self) -> "Chain":
        """Return this model with all turbines running in every hour. They are new, without `fixed_age`."""

        def always(fleet: Fleet) -> Fleet:
            never: Any = np.full(len(fleet), np.datetime64("NaT", "D"))
            return replace(fleet, **dict.fromkeys(DATES, never))

        return replace(
            self, fleet=always(self.fleet), wakes=Wakes(always(self.wakes.layout), self.wakes.targets)
        )

    def without_prices(self) -> "Chain":
        """Return this model without stops at negative prices. Past prices do not tell future ones."""
        return replace(self, method=self.method.model_copy(update={"price_curtailment": 0.0}))

    def without_levels(self) -> "Chain":
        """Return the chain without the turbines' levels, which are the factors fitted to their meters."""
        return replace(self, siting=replace(self.siting, level=None))

    def only(self, turbine_ids: Sequence[str]) -> "Chain":
        """Return this model for only the turbines in `turbine_ids`. The others still cast wakes."""
        return self.take(self.fleet.turbine_id.is_in(list(turbine_ids)).arg_true().to_numpy())

    def turbine_wind(self, weather: Weather) -> Wind:
        """Wind 10 m above ground at each turbine."""
        return Wind(*self._blockwise(weather, 2, Steps.of(self, weather).ground))

    def hub_wind(self, weather: Weather, ground: Wind) -> Wind:
        """Return the free wind (before wakes) at each hub, from `ground`, the result of `turbine_wind`."""
        steps = Steps.of(self, weather)
        return Wind(*self._blockwise(weather, 2, lambda rows: steps.hub(rows, ground.take(rows))))

    def stored_hub_wind(self, weather: Weather, ground: Wind | None = None) -> Wind:
        """Return the free wind at each hub, rounded as in the table `hub_wind`.

        `ground` is the stored wind at 10 m (`turbine_wind`). Without it, that wind is computed and rounded
        first.
        """
        steps = Steps.of(self, weather)
        return Wind(*self._blockwise(weather, 2, lambda rows: steps.stored_hub(rows, ground)))

    def rotor_speed_ms(self, weather: Weather, hub: Wind) -> np.ndarray:
        """The speed to read off a standard curve: the hub's, corrected for wakes and air density."""
        steps = Steps.of(self, weather)
        return self._blockwise(weather, 1, lambda rows: [steps.rotor(rows, hub.take(rows))])[0]

    def power_kw(self, weather: Weather, hub: Wind) -> np.ndarray:
        """Mean power of the hour from the free wind at the hubs, after wakes, losses and curtailment."""
        steps = Steps.of(self, weather)
        return self._blockwise(weather, 1, lambda rows: [steps.power(rows, hub.take(rows))])[0]

    def potential_kw(self, weather: Weather, hub: Wind) -> np.ndarray:
        """Return the power before curtailment: `power_kw` without the cuts for prices and congestion."""
        steps = Steps.of(self, weather)
        return self._blockwise(weather, 1, lambda rows: [steps.potential(rows, hub.take(rows))])[0]

    def run(self, weather: Weather) -> np.ndarray:
        """Mean power in kW, turbines x hours: all steps in one pass."""
        steps = Steps.of(self, weather)
        return self._blockwise(
            weather, 1, lambda rows: [steps.power(rows, steps.hub(rows, steps.ground(rows)))]
        )[0]

    def as_stored(self, weather: Weather) -> list[np.ndarray]:
        """Return [hub speed in m/s, power in kW] in one pass, each step rounded as its table stores it."""
        steps = Steps.of(self, weather)

        def step(rows: slice) -> list[np.ndarray]:
            hub = steps.stored_hub(rows)
            return [hub.speed_ms, steps.stored_power(rows, hub)]

        return self._blockwise(weather, 2, step)

    def trials(self, weather: Weather) -> Callable[[MethodSettings, Siting], np.ndarray]:
        """Return a function (method, siting) -> power in kW, for trying many parameters on one `weather`.

        It is for calibration: `method` holds the shared settings, and `siting` each turbine's wind
        corrections. The power is turbines x hours. The weather is interpolated only once, and shared by all
        calls.
        """
        conditions, ground = Conditions(self, weather, remember=True), self.turbine_wind(weather)

        def run(method: MethodSettings, siting: Siting) -> np.ndarray:
            steps = Steps(replace(self, method=method, siting=siting), conditions)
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
    def steady_curves(self) -> np.ndarray:
        """The power curves in steady wind, storms included, as shares of the rating: curves x `SPEEDS_MS`.

        All but the user's own curves ramp down beyond their cut-out. This is the one rule for storms: hours,
        minutes and the plant studies all follow these curves.
        """
        fleet = self.fleet
        as_given = np.isin(np.arange(len(fleet.curves)), fleet.curve_index[fleet.has_own_curve])
        return np.where(
            as_given[:, None], fleet.curves, with_storm_ramp(fleet.curves, self.method.storm_ramp_ms)
        )

    @cached_property
    def hourly_curves(self) -> np.ndarray:
        """The `steady_curves` to apply to an hour's mean wind: smoothed for the scatter around that mean."""
        return smoothed_curves(self.steady_curves, self.method.curve_spread)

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
