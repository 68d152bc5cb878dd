"""Simulate a turbine as one rotating mass, with torque and pitch control, starts and shutdowns.

Only active power is modelled.
"""

import math
from dataclasses import dataclass

import numpy as np

from vkpipeline.models.compiled import compiled
from vkpipeline.models.plant.blade import PITCH_STEP_DEG, RATIO_STEP
from vkpipeline.models.plant.turbine import DRIVES, SPEED_SHARES, Design, Turbine, design
from vkpipeline.models.power.curves import SPEEDS_MS

PITCH_RATE_DEG_S = 8.0
FEATHERED_DEG = 90.0
RESTART_MARGIN_MS = 3.0
GUST_TRIP = 1.4
START_S = 60.0
# Exponential filters that stand for the 1-minute and the 10-minute mean.
_FAST_S, _SLOW_S = 30.0, 300.0
_PITCH_LOOP_RAD_S, _PITCH_DAMPING = 0.6, 0.7
_RUNNING, _BECALMED, _STORM = 0, 1, 2
_WIND_STEP_MS, _SHARE_STEP = float(SPEEDS_MS[1]), float(SPEED_SHARES[1])


@dataclass(frozen=True)
class Operation:
    """A simulated turbine's power, rotor speed and pitch by step, and its counts of starts and storm stops.

    Powers are means over each step. Rotor speed and pitch hold at its end. Gaps are NaN.
    """

    power_kw: np.ndarray
    shaft_kw: np.ndarray
    rotor_rpm: np.ndarray
    pitch_deg: np.ndarray
    starts: int
    storm_stops: int


def run_turbine(turbine: Turbine, wind_ms: np.ndarray, step_s: float, generator_type: int = 4) -> Operation:
    """Simulate a turbine in the rotor-effective `wind_ms`. Return its power, rotor speed and pitch by step.

    `generator_type` is 3 (doubly fed) or 4 (full converter). Integrates J dw/dt = aerodynamic torque -
    generator torque. It begins in the steady state of the first speed, and does so again after each gap
    (NaN).
    """
    drive = DRIVES[generator_type]
    tables = design(turbine, drive)
    # A light rotor needs shorter steps to stay stable against the generator's steep torque curve.
    substeps = math.ceil(step_s / min(0.2, tables.run_up_s / 40))
    series, starts, storm_stops = _integrate(tables, np.asarray(wind_ms, np.float32), float(step_s), substeps)
    rated_rpm = tables.tip_speed_ms / (np.pi * turbine.rotor_diameter_m) * 60
    series[:3] *= np.array([[turbine.rated_kw], [turbine.rated_kw / drive.efficiency], [rated_rpm]])
    return Operation(series[0], series[1], series[2], series[3], starts, storm_stops)


@compiled(error_model="numpy", inline="always")
def _at(table: np.ndarray, position: float) -> float:
    """Interpolate `table` linearly at a fractional index."""
    position = min(position, len(table) - 1.000001)
    below = int(position)
    return table[below] + (position - below) * (table[below + 1] - table[below])


@compiled(error_model="numpy", inline="always")
def _coefficient(table: np.ndarray, ratio: float, pitch_deg: float) -> float:
    """Interpolate the rotor's torque coefficient at the tip-speed ratio `ratio` and at `pitch_deg`.

    `table` holds the coefficients as tip-speed ratios x pitches, both in even steps from 0.
    """
    across = min(ratio / RATIO_STEP, table.shape[0] - 1.000001)
    along = min(pitch_deg / PITCH_STEP_DEG, table.shape[1] - 1.000001)
    row, column = int(across), int(along)
    low = table[row, column] + (along - column) * (table[row, column + 1] - table[row, column])
    high = table[row + 1, column] + (along - column) * (table[row + 1, column + 1] - table[row + 1, column])
    return low + (across - row) * (high - low)


@compiled(error_model="numpy")
def _steady(turbine: Design, wind_ms: float) -> tuple[int, float, float]:
    """Return a turbine's steady state in a constant wind, as (state, rotor speed, pitch in degrees).

    The state is the code for running, becalmed or stopped for a storm. The rotor speed is a share of the
    rated one.
    """
    if not turbine.cut_in_ms - 1e-4 <= wind_ms <= turbine.cut_out_ms + 1e-4:
        return (_BECALMED if wind_ms < turbine.cut_in_ms else _STORM), 0.0, FEATHERED_DEG
    position = wind_ms / _WIND_STEP_MS
    speed, pitch_deg = _at(turbine.steady_speed, position), 0.0
    if speed > 0.9999:
        needed = _at(turbine.power_limit, position) / _at(turbine.torque_per_coefficient, position)
        ratio, pitch_deg = turbine.tip_speed_ms / wind_ms, 60.0
        while pitch_deg > 0 and _coefficient(turbine.torque_coefficients, ratio, pitch_deg) < needed:
            pitch_deg -= 0.125
    return _RUNNING, speed, pitch_deg


@compiled(error_model="numpy", inline="always")
def _supervise(state: int, now_ms: float, fast_ms: float, slow_ms: float, turbine: Design) -> int:
    """Return the turbine's next operating state: running, becalmed or stopped for a storm.

    `now_ms` is the present wind, `fast_ms` its 1-minute and `slow_ms` its 10-minute mean.
    """
    low, high = turbine.cut_in_ms, turbine.cut_out_ms
    if turbine.follows_curve:
        if fast_ms > high + 1e-4:
            return _STORM
    elif slow_ms > high + 1e-4 or now_ms > GUST_TRIP * high:
        return _STORM
    elif state == _STORM:
        return _RUNNING if max(fast_ms, slow_ms) < high - RESTART_MARGIN_MS else _STORM
    if state == _BECALMED:
        return _RUNNING if fast_ms >= low - 1e-4 else _BECALMED
    return _BECALMED if max(fast_ms, slow_ms) < low - 1e-3 else _RUNNING


@compiled(error_model="numpy", inline="always")
def _pitch_demand(
    error: float, integral: float, pitch_deg: float, least_deg: float, run_up_s: float, dt: float
) -> tuple[float, float]:
    """Advance the rotor speed's PI controller by `dt` s. Return the demanded pitch and the new integral.

    `error` is the speed's excess over its set point, as a share of rated speed, and `integral` the integral
    term so far, in degrees. `least_deg` is the lowest pitch allowed, and `run_up_s` twice the inertia
    constant. The gain falls as the present `pitch_deg` grows, because each degree then sheds more torque.
    """
    gain = run_up_s / (0.08 * (1 + pitch_deg / 6))
    integral = min(max(integral + gain * _PITCH_LOOP_RAD_S**2 * error * dt, least_deg), FEATHERED_DEG)
    demand_deg = integral + gain * 2 * _PITCH_DAMPING * _PITCH_LOOP_RAD_S * error
    return min(max(demand_deg, least_deg), FEATHERED_DEG), integral


@compiled(nogil=True, error_model="numpy")
def _integrate(
    turbine: Design, wind: np.ndarray, step_s: float, substeps: int
) -> tuple[np.ndarray, int, int]:
    """Simulate the turbine in `wind` (m/s), with `substeps` integration steps for each value.

    Returns an array of 4 x steps (electrical power, shaft power, rotor speed, pitch in degrees), and the
    numbers of starts and storm stops. Powers and rotor speed are shares of their rated values.
    """
    series = np.full((4, len(wind)), np.nan, np.float32)
    coefficients, generator_power = turbine.torque_coefficients, turbine.generator_power
    strongest_deg = coefficients.argmax(axis=1) * PITCH_STEP_DEG
    dt, starts, storm_stops = step_s / substeps, 0, 0
    fast_weight, slow_weight = -math.expm1(-step_s / _FAST_S), -math.expm1(-step_s / _SLOW_S)
    for step in range(len(wind)):
        if np.isnan(wind[step]):
            continue
        wind_ms = max(float(wind[step]), 1e-3)
        if step == 0 or np.isnan(wind[step - 1]):
            state, speed, pitch_deg = _steady(turbine, wind_ms)
            fast_ms, slow_ms, integral, set_speed = wind_ms, wind_ms, pitch_deg, 1.0
        fast_ms += (wind_ms - fast_ms) * fast_weight
        slow_ms += (wind_ms - slow_ms) * slow_weight
        before = state
        state = _supervise(state, wind_ms, fast_ms, slow_ms, turbine)
        starts += state == _RUNNING and before != _RUNNING
        storm_stops += state == _STORM and before != _STORM
        # A curve knows no delay of a restart, so the rotor keeps its speed while the curve gives no power.
        is_turning = state == _RUNNING or (state == _STORM and turbine.follows_curve)
        limit = 0.0 if is_turning and state == _STORM else _at(turbine.power_limit, fast_ms / _WIND_STEP_MS)
        torque_scale = _at(turbine.torque_per_coefficient, wind_ms / _WIND_STEP_MS)
        aim_speed = _at(turbine.steady_speed, fast_ms / _WIND_STEP_MS)
        ratio_scale, generated, captured = turbine.tip_speed_ms / wind_ms, 0.0, 0.0
        for _ in range(substeps):
            ratio, lead = speed * ratio_scale, 0.0
            if is_turning:
                set_speed = min(1.0, set_speed + dt / START_S)
                # At a start, or in a sudden gale, blades at fine pitch would stall.
                least_deg = _at(strongest_deg, ratio / RATIO_STEP)
                demand_deg, integral = _pitch_demand(
                    speed - set_speed, integral, pitch_deg, least_deg, turbine.run_up_s, dt
                )
                # Pitched blades have power to spare, so the generator holds its load through a dip in speed.
                lead = min(0.015 * pitch_deg, 0.1) if speed > 0.8 else 0.0
            else:
                demand_deg, integral, set_speed = FEATHERED_DEG, pitch_deg, min(speed, 1.0)
            pitch_deg += min(max(demand_deg - pitch_deg, -PITCH_RATE_DEG_S * dt), PITCH_RATE_DEG_S * dt)
            driving = torque_scale * _coefficient(coefficients, ratio, pitch_deg)
            power = min(_at(generator_power, (speed + lead) / _SHARE_STEP), limit)
            # Under load, a rotor far too slow for its wind would hang in stall.
            power *= min(max(5 * (speed / aim_speed - 0.6), 0.0), 1.0)
            braking = power / max(speed, 0.01)
            after = max(0.0, speed + (driving - braking) * dt / turbine.run_up_s)
            generated += power
            captured += driving * speed
            speed = after
        series[0, step], series[1, step] = generated / substeps, captured / substeps
        series[2, step], series[3, step] = speed, pitch_deg
    return series, starts, storm_stops
