from dataclasses import replace

import numpy as np
import pytest

from vkpipeline.common.errors import InputError
from vkpipeline.models.plant.battery import Battery, ramp_limited_kw, run_battery, smallest_battery
from vkpipeline.models.plant.ffnn import forecast, split_hours
from vkpipeline.models.plant.stack import PUBLISHED_STACK, cell_voltage, realistic_stack, run_stack

seeds = pytest.mark.parametrize("seed", range(8))
# From the textbook, not from the code under test.
KG_PER_COULOMB = 2.016e-3 / (2 * 96485)
HIGHER_HEATING_KWH_KG = 39.39


def swinging_kw(seed, mean_kw):
    noise = np.random.default_rng(seed).normal(size=2059)
    return mean_kw + 40 * np.convolve(noise, np.ones(60), "valid")


def unserved_kwh(battery, surplus_kw, start_full):
    charge_kw = run_battery(battery, surplus_kw, 10, start_full=start_full).charge_kw
    return np.maximum(charge_kw - surplus_kw, 0).sum() / 360


def test_a_battery_by_hand():
    surplus_kw = np.array([-45.0, np.nan, -100, 200, 200, 200])
    run = run_battery(Battery(100, 60, 0.81), surplus_kw, 3600, start_full=True)
    assert run.charge_kw == pytest.approx([-45, np.nan, -45, 60, 46 / 0.9, 0], nan_ok=True)
    assert run.stored_kwh == pytest.approx([50, np.nan, 0, 54, 100, 100], nan_ok=True)


@seeds
def test_the_battery_balances_keeps_its_limits_and_ends_as_it_began(seed):
    surplus_kw = swinging_kw(seed, 40 * seed - 100)
    run = run_battery(Battery(40 * 2**seed, 250, 0.81), surplus_kw, 10, start_full=False)
    cells_kw = np.where(run.charge_kw > 0, 0.9 * run.charge_kw, run.charge_kw / 0.9)
    assert run.initial_kwh + np.cumsum(cells_kw) / 360 == pytest.approx(run.stored_kwh, abs=1e-6)
    assert run.stored_kwh[-1] == pytest.approx(run.initial_kwh, abs=1e-6)
    assert np.abs(run.charge_kw).max() == 250
    assert 0 <= run.stored_kwh.min() < run.stored_kwh.max() <= 40 * 2**seed


@seeds
@pytest.mark.parametrize("start_full", [False, True])
def test_the_smallest_battery_is_enough_and_no_smaller_one_is(seed, start_full):
    surplus_kw = swinging_kw(seed, 200)
    battery = smallest_battery(surplus_kw, 10, 0.9, start_full=start_full)
    assert unserved_kwh(battery, surplus_kw, start_full) < 1e-6
    for less in ({"capacity_kwh": 0.99 * battery.capacity_kwh}, {"power_kw": 0.99 * battery.power_kw}):
        assert unserved_kwh(replace(battery, **less), surplus_kw, start_full) > 1e-3


def test_a_short_surplus_sets_the_power_and_too_little_has_no_battery():
    battery = smallest_battery(np.array([500.0, -100, -100, -100]), 3600, 1, start_full=False)
    assert (battery.capacity_kwh, battery.power_kw) == pytest.approx((300, 300))
    assert smallest_battery(np.array([100.0, -95]), 3600, 0.9, start_full=False) is None


@seeds
def test_the_schedule_keeps_the_ramp_limit_and_most_of_the_energy(seed):
    power_kw = swinging_kw(seed, 1000).clip(0)
    schedule_kw = ramp_limited_kw(power_kw, 10, 60, 0.9)
    assert np.abs(np.diff(schedule_kw)).max() == pytest.approx(10)
    assert schedule_kw.mean() > 0.85 * power_kw.mean()


@seeds
def test_the_stack_obeys_faraday_and_balances(seed):
    stack, available_kw = realistic_stack(1000), swinging_kw(seed, 500).clip(0)
    run = run_stack(stack, available_kw, 5)
    amperes = np.maximum(run.current_a_cm2 - stack.crossover_a_cm2, 0) * stack.area_cm2
    assert run.hydrogen_kg == pytest.approx(amperes * 5 * KG_PER_COULOMB, rel=1e-3)
    auxiliary_kw = 30 * (run.used_kw > 0)
    direct_kwh = 0.96 * (run.used_kw - auxiliary_kw).sum() / 720
    warming_kwh = stack.heat_capacity_kj_k * (run.temperature_k[-1] - stack.ambient_k) / 3600
    heat_kwh = run.heat_removed_kw.sum() / 720 + warming_kwh
    assert run.hydrogen_kg.sum() * HIGHER_HEATING_KWH_KG + heat_kwh == pytest.approx(direct_kwh, rel=1e-3)
    assert (run.used_kw <= available_kw).all()
    assert run.temperature_k.max() <= 333.15 + 1e-6


@pytest.mark.parametrize("rated_kw", [1, 100, 50_000])
def test_the_default_stack_needs_50_to_60_kwh_a_kilogram(rated_kw):
    run = run_stack(realistic_stack(rated_kw), np.full(3, 2.0 * rated_kw), 3600)
    assert run.used_kw[-1] == pytest.approx(rated_kw)
    assert 50 < run.used_kw[-1] / run.hydrogen_kg[-1] < 60


def test_the_published_stack_is_table_seven():
    run = run_stack(PUBLISHED_STACK, np.full(2, 120.0), 3600)
    assert run.hydrogen_kg[-1] == pytest.approx(0.9 * 292 * 263.44 * 3600 * KG_PER_COULOMB, rel=1e-3)
    assert run.used_kw[-1] == pytest.approx(379.6 * 263.44 / 1000)


def test_voltage_rises_with_current_and_cold():
    stack = realistic_stack(1000)
    volts = [cell_voltage(stack, *point) for point in ((0.2, 333.0), (2.0, 333.0), (2.0, 293.0))]
    assert 1.48 < volts[0] < volts[1] < volts[2] < 2.2


def test_minimum_load_starts_and_ramp():
    run = run_stack(realistic_stack(1000), np.repeat([1000.0, 99.0, 1000.0], 3600), 1)
    assert run.starts == 2
    assert run.idle_share.reshape(3, -1).sum(axis=1).tolist() == [300, 3600, 30]
    assert np.diff(run.used_kw).max() == pytest.approx(100)


@pytest.mark.slow
def test_the_network_beats_persistence_and_never_sees_the_future():
    speed_ms = 8 + 3 * np.sin(np.arange(600) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.1, 600)
    assert split_hours(600) == (420, 510)
    ahead = forecast(speed_ms, 420, 510)
    assert np.isnan(ahead[:510]).all()
    assert np.abs(ahead - speed_ms)[510:].mean() < 0.5 * np.abs(np.diff(speed_ms)).mean()
    speed_ms[550:] += 5
    assert np.array_equal(forecast(speed_ms, 420, 510)[510:551], ahead[510:551])


def test_a_short_record_trains_no_network():
    with pytest.raises(InputError, match="a week or more"):
        forecast(np.full(30, 5.0), *split_hours(30))
