"""windpowerlib's ModelChain on our inputs: the same wind at each turbine, and the same curve."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from windpowerlib import ModelChain, WindTurbine

from vkpipeline.models.chain import Chain
from vkpipeline.models.power.curves import SPEEDS_MS
from vkpipeline.models.wind.weather import Weather
from vkpipeline.settings.method import MethodSettings

# The roughness in windpowerlib's own example.
ROUGHNESS_M = 0.15
BLOCK_TURBINES = 1000


def peer_inputs(chain: Chain, weather: Weather) -> Iterator[tuple[WindTurbine, pd.DataFrame]]:
    """windpowerlib has no interpolation, so it gets the measured speeds by plain scalar IDW."""
    plain = replace(chain, method=MethodSettings(preset="published", interpolation="scalar"))
    for first in range(0, len(chain.fleet), BLOCK_TURBINES):
        block = plain.take(np.arange(first, min(first + BLOCK_TURBINES, len(chain.fleet))))
        levels = {10: block.turbine_wind(weather).speed_ms}
        if weather.sites.gridded:
            levels[100] = block.turbine_wind(replace(weather, speed_10m_ms=weather.speed_ms)).speed_ms
        fleet = block.fleet
        for row in range(len(fleet)):
            power_w = fleet.curves[fleet.curve_index[row]] * fleet.rated_kw[row] * 1000
            turbine = WindTurbine(
                fleet.hub_height_m[row],
                nominal_power=fleet.rated_kw[row] * 1000,
                power_curve=pd.DataFrame({"wind_speed": SPEEDS_MS[::5], "value": power_w[::5]}),
            )
            columns = {("wind_speed", height): speed[row].astype(float) for height, speed in levels.items()}
            constants = {("roughness_length", 0): ROUGHNESS_M, ("temperature", 2): 283, ("pressure", 0): 1e5}
            yield turbine, pd.DataFrame(columns | constants)


def peer_power_kw(chain: Chain, weather: Weather) -> np.ndarray:
    """Turbines x hours, with ModelChain's default settings."""
    power_kw = np.empty((len(chain.fleet), len(weather.hours)), np.float32)
    for row, (turbine, frame) in enumerate(peer_inputs(chain, weather)):
        power_kw[row] = ModelChain(turbine).run_model(frame).power_output / 1000
    return power_kw
