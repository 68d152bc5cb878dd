"""A battery between a turbine and its load, and the smallest one that serves the load. NaN marks a gap."""

import math
from dataclasses import dataclass

import numpy as np

from vkpipeline.models.compiled import compiled

# Under a ramp limit, the battery recharges what it has delivered with this time constant.
RECHARGE_S = 600.0


@dataclass(frozen=True)
class Battery:
    """A battery's usable capacity, its power limit and its round-trip efficiency.

    `power_kw` holds at the terminals, for charging and discharging. The losses split evenly between the two.
    """

    capacity_kwh: float
    power_kw: float
    round_trip: float


@dataclass(frozen=True)
class Dispatch:
    """How a battery ran: its charging power and its stored energy in each step.

    `charge_kw` is negative when discharging. `stored_kwh` holds at the end of each step.
    """

    charge_kw: np.ndarray
    stored_kwh: np.ndarray
    initial_kwh: float


def run_battery(
    battery: Battery, surplus_kw: np.ndarray, step_s: float, *, start_full: bool, start_empty: bool = False
) -> Dispatch:
    """Simulate a battery that stores surpluses and covers deficits. Return its power and charge by step.

    `surplus_kw` is generation less load. Unless it starts full or empty, the battery starts with the charge
    that it ends with, so it adds no energy.
    """
    one_way = math.sqrt(battery.round_trip)
    limits = (step_s / 3600, float(battery.capacity_kwh), float(battery.power_kw), one_way)
    initial_kwh = 0.0 if start_empty else float(battery.capacity_kwh)
    if not (start_full or start_empty):
        # Repeating the period would drift to the end state of a full start, or else of an empty one.
        gains = _balance_kw(surplus_kw, battery.power_kw, one_way) >= 0
        initial_kwh = _dispatch(surplus_kw, initial_kwh * gains, *limits)[2]
    charge_kw, stored_kwh, _ = _dispatch(surplus_kw, initial_kwh, *limits)
    return Dispatch(charge_kw, stored_kwh, initial_kwh)


def smallest_battery(
    surplus_kw: np.ndarray, step_s: float, round_trip: float, *, start_full: bool
) -> Battery | None:
    """Return the battery with the least power that covers every deficit, and the least capacity for it.

    `surplus_kw` is generation less load in each step, and `round_trip` the efficiency. Unless `start_full`,
    the battery must end as it began; the result is None if the surplus then cannot pay for the deficit and
    the losses.
    """
    one_way, power_kw = math.sqrt(round_trip), max(0.0, -float(np.nanmin(surplus_kw)))
    if not start_full and _balance_kw(surplus_kw, power_kw, one_way) < 0:
        too_low_kw, power_kw = power_kw, max(power_kw, float(np.nanmax(surplus_kw)))
        if _balance_kw(surplus_kw, power_kw, one_way) < 0:
            return None
        for _ in range(24):
            middle_kw = (too_low_kw + power_kw) / 2
            enough = _balance_kw(surplus_kw, middle_kw, one_way) >= 0
            too_low_kw, power_kw = (too_low_kw, middle_kw) if enough else (middle_kw, power_kw)
    deepest = _deepest_draw(surplus_kw, power_kw, one_way, 1 if start_full else 2)
    return Battery(deepest * step_s / 3600, power_kw, round_trip)


def smallest_for_cap(excess_kw: np.ndarray, step_s: float, round_trip: float) -> Battery:
    """Return the smallest battery that takes all power above a cap. It empties whenever it can.

    `excess_kw` is generation less the cap. The battery's power is the largest excess, and limits its
    discharge too.
    """
    power_kw, one_way = max(0.0, float(np.nanmax(excess_kw))), math.sqrt(round_trip)
    stored_kwh = _dispatch(excess_kw, 0.0, step_s / 3600, np.inf, power_kw, one_way)[1]
    return Battery(float(np.nanmax(stored_kwh)), power_kw, round_trip)


@compiled(nogil=True, error_model="numpy")
def ramp_limited_kw(power_kw: np.ndarray, step_s: float, kw_per_min: float, round_trip: float) -> np.ndarray:
    """Return the power that a turbine with a battery delivers, changing by at most `kw_per_min`.

    It follows the turbine's `power_kw` as closely as that limit allows, and a battery of unlimited size
    covers the difference. Some power is then held back to recharge it, at the efficiency `round_trip`. There
    is one value per step of `step_s`; NaN stays NaN.
    """
    schedule = np.full(len(power_kw), np.nan)
    most_kw, one_way, owed_kws = kw_per_min * step_s / 60, math.sqrt(round_trip), 0.0
    for step, available_kw in enumerate(power_kw):
        if np.isnan(available_kw):
            continue
        last_kw = available_kw if step == 0 or np.isnan(schedule[step - 1]) else schedule[step - 1]
        aim_kw = max(0.0, available_kw - owed_kws / RECHARGE_S)
        schedule[step] = min(max(aim_kw, last_kw - most_kw), last_kw + most_kw)
        owed_kws = max(0.0, owed_kws - _inflow_kw(available_kw - schedule[step], np.inf, one_way) * step_s)
    return schedule


@compiled(error_model="numpy", inline="always")
def _inflow_kw(surplus_kw: float, power_kw: float, one_way: float) -> float:
    """Return the power into a battery's cells (negative: out of them), if it is neither full nor empty.

    `surplus_kw` is generation less load, `power_kw` the battery's power limit, and `one_way` the efficiency
    of charging or of discharging.
    """
    return min(surplus_kw, power_kw) * one_way if surplus_kw > 0 else max(surplus_kw, -power_kw) / one_way


@compiled(nogil=True, error_model="numpy")
def _balance_kw(surplus_kw: np.ndarray, power_kw: float, one_way: float) -> float:
    """Return the net power into a battery of unlimited capacity, summed over all steps.

    `surplus_kw` is generation less load, `power_kw` the battery's power limit, and `one_way` the efficiency
    of charging or of discharging.
    """
    total_kw = 0.0
    for offered_kw in surplus_kw:
        if not np.isnan(offered_kw):
            total_kw += _inflow_kw(offered_kw, power_kw, one_way)
    return total_kw


@compiled(nogil=True, error_model="numpy")
def _deepest_draw(surplus_kw: np.ndarray, power_kw: float, one_way: float, passes: int) -> float:
    """Return the deepest discharge of a battery that starts full, in kW times steps: the capacity it needs.

    `surplus_kw` is generation less load, `power_kw` the battery's power limit, and `one_way` the efficiency
    of charging or of discharging. With `passes` = 2 it also finds a lull that runs from the period's end into
    its start.
    """
    drawn = deepest = 0.0
    for _ in range(passes):
        for offered_kw in surplus_kw:
            if not np.isnan(offered_kw):
                drawn = max(0.0, drawn - _inflow_kw(offered_kw, power_kw, one_way))
                deepest = max(deepest, drawn)
    return deepest


@compiled(nogil=True, error_model="numpy")
def _dispatch(
    surplus_kw: np.ndarray,
    now_kwh: float,
    step_h: float,
    capacity_kwh: float,
    power_kw: float,
    one_way: float,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Simulate a battery from the charge `now_kwh`. Return power and charge by step, and the final charge.

    `surplus_kw` is generation less load, `power_kw` the battery's power limit, and `one_way` the efficiency
    of charging or of discharging.
    """
    charge_kw, stored_kwh = np.full(len(surplus_kw), np.nan), np.full(len(surplus_kw), np.nan)
    for step, offered_kw in enumerate(surplus_kw):
        if np.isnan(offered_kw):
            continue
        room_kw, left_kw = (capacity_kwh - now_kwh) / step_h / one_way, now_kwh / step_h * one_way
        charge_kw[step] = min(max(offered_kw, -power_kw, -left_kw), power_kw, room_kw)
        now_kwh += _inflow_kw(charge_kw[step], power_kw, one_way) * step_h
        stored_kwh[step] = now_kwh = min(max(now_kwh, 0.0), capacity_kwh)
    return charge_kw, stored_kwh, now_kwh
