"""A PEM electrolyser: polarisation curve, Faraday efficiency, temperature, minimum load, ramps and starts."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vkpipeline.models.compiled import compiled

FARADAY_C_MOL = 96485.332
HYDROGEN_KG_MOL = 2.01588e-3
GAS_CONSTANT_J_MOL_K = 8.314463
# At this cell voltage all the power becomes hydrogen's higher heating value, and none heat.
THERMONEUTRAL_V = 1.481
_REFERENCE_K = 333.15
_LONGEST_STEP_S = 5.0


class Stack(NamedTuple):
    """The parameters of an electrolyser stack. The defaults are typical values, not those of one product.

    `area_cm2` is the total area of all cells, which are modelled as one.
    """

    rated_kw: float  # At the plant's terminals, with rectifier and auxiliaries.
    area_cm2: float
    heat_capacity_kj_k: float
    heat_loss_kw_k: float
    rated_a_cm2: float = 2.0
    fixed_cell_v: float = 0.0  # If set, it replaces the polarisation curve.
    stored_v: float = THERMONEUTRAL_V
    faraday_limit: float = 1.0
    crossover_a_cm2: float = 0.02
    rectifier_efficiency: float = 0.96
    auxiliary_share: float = 0.03
    minimum_load: float = 0.1
    ramp_share_s: float = 0.1
    warm_start_s: float = 30.0
    cold_start_s: float = 300.0
    warm_k: float = 308.15
    cooled_to_k: float = _REFERENCE_K
    ambient_k: float = 288.15


def realistic_stack(rated_kw: float) -> Stack:
    """Return a typical stack, sized to draw `rated_kw` at its rated current and temperature."""
    stack = Stack(float(rated_kw), 1.0, heat_capacity_kj_k=8.0 * rated_kw, heat_loss_kw_k=4e-4 * rated_kw)
    direct_w = 1000 * rated_kw * (1 - stack.auxiliary_share) * stack.rectifier_efficiency
    volts = cell_voltage(stack, stack.rated_a_cm2, stack.cooled_to_k)
    return stack._replace(area_cm2=direct_w / (stack.rated_a_cm2 * volts))


# The stack of the `published` preset, from Table 7 of its paper. Its 1.3 V lies below the thermoneutral
# voltage, so heat counts from the paper's 1.23 V.
PUBLISHED_STACK = Stack(
    rated_kw=292 * 1.3 * 263.44 / 1000,
    area_cm2=292 * 29.27,
    heat_capacity_kj_k=800.0,
    heat_loss_kw_k=0.45,
    rated_a_cm2=263.44 / 29.27,
    fixed_cell_v=1.3,
    stored_v=1.23,
    faraday_limit=0.9,
    crossover_a_cm2=0.0,
    rectifier_efficiency=1.0,
    auxiliary_share=0.0,
    minimum_load=0.0,
    ramp_share_s=1.0,
    warm_start_s=0.0,
    cold_start_s=0.0,
    cooled_to_k=math.inf,
    ambient_k=298.0,
)


@dataclass(frozen=True)
class Electrolysis:
    """A simulated electrolyser's power, current, hydrogen and heat by step, and its number of starts.

    Values are means over the step, except the hydrogen made in it and the temperature at its end. Gaps are
    NaN.
    """

    used_kw: np.ndarray
    current_a_cm2: np.ndarray
    hydrogen_kg: np.ndarray
    heat_removed_kw: np.ndarray
    idle_share: np.ndarray
    temperature_k: np.ndarray
    starts: int


def run_stack(stack: Stack, available_kw: np.ndarray, step_s: float) -> Electrolysis:
    """Simulate an electrolyser on `available_kw`. Return power used, hydrogen made and temperature by step.

    Hydrogen follows Faraday's law, I t / (2 F). The stack begins cold and off. After a gap (NaN) it goes on
    as it was.
    """
    substeps = math.ceil(step_s / _LONGEST_STEP_S)
    series, starts = _integrate(stack, np.asarray(available_kw, float), step_s / substeps, substeps)
    return Electrolysis(series[0], series[1], series[2], series[3], series[4], series[5], starts)


@compiled(error_model="numpy")
def cell_voltage(stack: Stack, current_a_cm2: float, temperature_k: float) -> float:
    """Return one electrolyser cell's voltage in V at the current density j = `current_a_cm2`.

    It is the reversible voltage at 30 bar + (R T / F) asinh(j / (2 j0)) + resistance x j, where j0 is the
    exchange current density. A `stack` with a fixed cell voltage returns that instead.
    """
    if stack.fixed_cell_v:
        return stack.fixed_cell_v
    thermal_v = GAS_CONSTANT_J_MOL_K * temperature_k / FARADAY_C_MOL
    reversible_v = 1.229 - 8.5e-4 * (temperature_k - 298.15) + thermal_v / 2 * math.log(30)
    colder = 1 / temperature_k - 1 / _REFERENCE_K
    exchange_a_cm2 = 1e-5 * math.exp(-5000 * colder)
    resistance_ohm_cm2 = 0.15 * math.exp(1270 * colder)
    activation_v = thermal_v * math.asinh(current_a_cm2 / (2 * exchange_a_cm2))
    return reversible_v + activation_v + resistance_ohm_cm2 * current_a_cm2


@compiled(error_model="numpy")
def faraday_efficiency(stack: Stack, current_a_cm2: float) -> float:
    """Return the share of an electrolyser's current that yields hydrogen, at least 0.

    It is the `stack`'s highest efficiency x (1 - crossover / `current_a_cm2`), where the crossover is the
    current density lost to gas that passes through the membrane.
    """
    return stack.faraday_limit * max(0.0, 1 - stack.crossover_a_cm2 / current_a_cm2)


@compiled(error_model="numpy")
def _operating_point(stack: Stack, w_cm2: float, temperature_k: float, volts: float) -> tuple[float, float]:
    """Solve for the current density and cell voltage at the power density `w_cm2`, starting from `volts`."""
    for _ in range(30):
        current_a_cm2, guess = min(w_cm2 / volts, stack.rated_a_cm2), volts
        volts = cell_voltage(stack, current_a_cm2, temperature_k)
        if abs(volts - guess) < 1e-5:
            break
    return current_a_cm2, volts


@compiled(nogil=True, error_model="numpy")
def _integrate(stack: Stack, available: np.ndarray, dt: float, substeps: int) -> tuple[np.ndarray, int]:
    """Simulate the electrolyser on the power `available` (kW), in `substeps` steps of `dt` seconds per value.

    Returns an array of 6 x values, and the number of starts. The rows are power used, current density,
    hydrogen made, heat removed, share of the time idle, and temperature.
    """
    series = np.zeros((6, len(available)))
    auxiliary_kw, ramp_kw = stack.auxiliary_share * stack.rated_kw, stack.ramp_share_s * stack.rated_kw * dt
    temperature_k, volts, used_kw, wait_s, on, starts = stack.ambient_k, 1.8, 0.0, 0.0, False, 0
    for step, offered_kw in enumerate(available):
        if np.isnan(offered_kw):
            series[:, step] = np.nan
            continue
        was_on, on = on, offered_kw > 0 and offered_kw >= stack.minimum_load * stack.rated_kw
        if on and not was_on:
            starts += 1
            wait_s = stack.warm_start_s if temperature_k >= stack.warm_k else stack.cold_start_s
        for _ in range(substeps):
            current_a_cm2 = useful_a = heat_kw = 0.0
            if not on or wait_s > 0:
                used_kw, wait_s = auxiliary_kw * on, wait_s - dt
            else:
                # Only a rise can be held back: power that the wind takes away is gone.
                used_kw = min(offered_kw, stack.rated_kw, used_kw + ramp_kw)
                w_cm2 = 1000 * (used_kw - auxiliary_kw) * stack.rectifier_efficiency / stack.area_cm2
                current_a_cm2, volts = _operating_point(stack, w_cm2, temperature_k, volts)
                useful_a = current_a_cm2 * stack.area_cm2 * faraday_efficiency(stack, current_a_cm2)
                heat_kw = (current_a_cm2 * stack.area_cm2 * volts - useful_a * stack.stored_v) / 1000
            removed_kw = stack.heat_loss_kw_k * (temperature_k - stack.ambient_k)
            room_kw = (stack.cooled_to_k - temperature_k) * stack.heat_capacity_kj_k / dt
            removed_kw = max(removed_kw, heat_kw - room_kw)
            temperature_k += (heat_kw - removed_kw) * dt / stack.heat_capacity_kj_k
            series[0, step] += used_kw / substeps
            series[1, step] += current_a_cm2 / substeps
            series[2, step] += useful_a * dt / (2 * FARADAY_C_MOL) * HYDROGEN_KG_MOL
            series[3, step] += removed_kw / substeps
            series[4, step] += (current_a_cm2 == 0) / substeps
        series[5, step] = temperature_k
    return series, starts
