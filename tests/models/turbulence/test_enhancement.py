from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vkpipeline.models.turbulence import enhance
from vkpipeline.models.turbulence.enhancement import DEFAULT, enhance_fleet
from vkpipeline.models.turbulence.fitting import fit_model, with_turbulence
from vkpipeline.models.turbulence.model import looks_modelled
from vkpipeline.models.turbulence.noise import Places
from vkpipeline.models.turbulence.published import enhance_published, fit_published
from vkpipeline.models.turbulence.roughness import (
    OPEN_LAND_ROUGHNESS_M,
    OPEN_SEA_ROUGHNESS_M,
    site_roughness_m,
)
from vkpipeline.models.turbulence.statistics import distances, errors, octave_ratios, variability, weibull
from vkpipeline.models.wind.weather import Wind


def weather(hours=2000, seed=0):
    shocks = np.random.default_rng(seed).normal(0, 1.0, hours + 50)
    return np.abs(6 + np.convolve(shocks, 0.9 ** np.arange(51), "valid"))


def by_hour(hourly, **options):
    return enhance(hourly, **options).speed_ms.reshape(len(hourly), -1)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(0, 60).map(lambda x: round(x, 2)) | st.sampled_from([0.0, 0.1, np.nan]), min_size=1),
    st.sampled_from([10, 60, 600, 1800]),
    st.floats(1, 250),
    st.none() | st.floats(1.01, 3),
)
def test_any_record_keeps_its_means_and_gaps_and_stays_between_zero_and_its_gusts(
    hourly, step, height, factor
):
    hourly = np.array(hourly)
    gust = hourly * factor if factor else None
    speed = by_hour(hourly, gust_ms=gust, step_s=step, height_m=height)
    np.testing.assert_allclose(speed.mean(axis=1), hourly, atol=2e-3)
    assert not (speed < 0).any()
    assert gust is None or not (speed > gust[:, None] + 1e-4).any()


def test_there_is_no_step_at_the_hour():
    speed = by_hour(weather(6000))
    ramps = np.sqrt((np.diff(speed.ravel())[:-59].reshape(-1, 60) ** 2).mean(axis=0))
    assert ramps[-1] == pytest.approx(ramps.mean(), rel=0.08)


def test_the_seed_decides():
    hourly = weather(24)
    assert np.array_equal(by_hour(hourly, seed=1), by_hour(hourly, seed=1))
    assert np.abs(by_hour(hourly, seed=1) - by_hour(hourly, seed=2)).mean() > 0.2


def test_ramps_grow_with_speed_and_gusts_and_shrink_with_height():
    hourly = weather(500)

    def ramps(hourly, **options):
        return variability(by_hour(hourly, measured=False, **options)).ramp_ms

    assert ramps(2 * hourly) > 1.3 * ramps(hourly)
    assert ramps(hourly, step_s=5) > 1.3 * ramps(hourly, step_s=5, height_m=120)
    assert ramps(hourly, gust_ms=2.2 * hourly) > 1.4 * ramps(hourly, gust_ms=1.4 * hourly)


def test_the_intensity_follows_the_log_law_unless_gusts_or_a_fit_tell_it():
    hourly, calm = np.full(200, 10.0), replace(DEFAULT, mesoscale=replace(DEFAULT.mesoscale, gain=1e-6))

    def rough_over_smooth(**options):
        rough, smooth = (by_hour(hourly, roughness_m=length_m, **options) for length_m in (0.1, 0.001))
        return rough.std() / smooth.std()

    assert rough_over_smooth(model=calm) == pytest.approx(np.log(10 / 0.001) / np.log(10 / 0.1), rel=0.04)
    assert 1.1 < rough_over_smooth(model=calm, gust_ms=1.5 * hourly) < 1.4
    assert rough_over_smooth(model=with_turbulence(0.2, 60, 10, 10)) == 1


def test_a_long_record_of_weak_wind_suggests_rough_ground():
    def length_m(speed_ms, hours=2000, height_m=10, measured=True):
        return site_roughness_m(np.r_[np.full(hours, speed_ms), np.nan], height_m, measured)

    assert length_m(4.5) == pytest.approx(OPEN_LAND_ROUGHNESS_M)
    assert 0.5 > length_m(0.1) > length_m(3) > length_m(3, hours=24) > length_m(4.5) > length_m(30) > 0.001
    assert length_m(6, height_m=100) > OPEN_LAND_ROUGHNESS_M > length_m(6)
    assert length_m(8, measured=False) == length_m(0) == length_m(5, hours=0) == OPEN_LAND_ROUGHNESS_M
    hourly = weather(100)
    assert np.array_equal(by_hour(hourly), by_hour(hourly, roughness_m=site_roughness_m(hourly, 10, True)))


def test_direction_varies_and_turns_the_short_way_through_north():
    direction = enhance(np.full(200, 8.0), np.tile([350.0, 10.0], 100)).direction_deg
    from_north = (direction + 180) % 360 - 180
    assert np.abs(from_north).max() < 60
    assert np.diff(from_north).std() > 1
    np.testing.assert_allclose(from_north.reshape(-1, 60).mean(axis=1), np.tile([-10, 10], 100), atol=0.01)


def test_a_fit_learns_a_gustier_site_and_its_daily_cycle():
    daily = replace(DEFAULT.turbulence, gain=1.5, weights=(0, 0, 0, 0, 0.5))
    site = replace(DEFAULT, turbulence=daily)
    model = fit_model(by_hour(weather(1200), model=site, seed=7).astype(float))
    later = weather(2400, seed=1)
    truth, ours, unfitted = by_hour(later, model=site, seed=8), by_hour(later, model=model), by_hour(later)
    np.testing.assert_allclose(variability(ours), variability(truth), rtol=0.08)
    np.testing.assert_allclose(list(octave_ratios(ours, truth).values()), 1, atol=0.2)
    assert np.diff(ours[::24]).std() > 1.8 * np.diff(ours[12::24]).std()
    assert variability(unfitted).ramp_ms < 0.7 * variability(truth).ramp_ms


def test_a_short_sample_says_nothing_about_other_seasons():
    model = fit_model(by_hour(weather(48), seed=3).astype(float), first_hour=80 * 24)
    summer, winter = (by_hour(weather(), model=model, first_hour=day * 24) for day in (130, 310))
    assert variability(summer).ramp_ms == pytest.approx(variability(winter).ramp_ms, rel=0.06)


def test_a_ten_minute_sample_leaves_the_turbulence_alone():
    site = replace(DEFAULT, mesoscale=replace(DEFAULT.mesoscale, gain=1.5))
    sample = by_hour(weather(600), model=site, step_s=600, seed=5).astype(float)
    model = fit_model(sample)
    assert (model.turbulence, model.length_m) == (DEFAULT.turbulence, DEFAULT.length_m)
    ours = by_hour(weather(600), model=model, step_s=600)
    assert variability(ours).spread_ms == pytest.approx(variability(sample).spread_ms, rel=0.1)


def test_a_measured_intensity_comes_back_at_one_second():
    speed = by_hour(np.full(100, 10.0), model=with_turbulence(0.2, 60, 10, 10), step_s=1)
    assert np.sqrt(speed.reshape(-1, 600).var(axis=1).mean()) == pytest.approx(2.0, rel=0.08)


def test_smooth_records_are_told_from_measured_ones():
    assert not looks_modelled(weather())
    assert looks_modelled(np.convolve(weather(), np.ones(4) / 4, "valid"))


def test_the_published_method_recovers_its_parameters_and_keeps_only_the_overall_mean():
    hourly = weather(4000)
    fit = fit_published(hourly)
    assert fit.sigma_ms == pytest.approx(hourly.std(), rel=0.15)
    assert fit.length_m / fit.speed_ms == pytest.approx(10, rel=0.4)
    speed = enhance_published(hourly, fit, 60, 0)
    assert speed.mean() == pytest.approx(hourly.mean(), rel=0.02)
    assert np.abs(speed.mean(axis=1) - hourly).max() > 0.1


def test_the_measures_give_known_values():
    speeds = 7 * np.random.default_rng(0).weibull(2.2, 50_000)
    assert weibull(speeds) == pytest.approx((2.2, 7), rel=0.01)
    assert distances(speeds, speeds) == {"PSI": 0, "KL": 0, "KS": 0}
    assert distances(np.arange(100.0) + 25, np.arange(100.0))["KS"] == pytest.approx(0.25)
    found = errors(np.array([2.0, 2.0, 9.0]), np.array([0.0, 4.0, np.nan]))
    assert found == {"RMSE m/s": 2, "MAE m/s": 2, "MBE m/s": 0, "R²": 0}


def fleet(east_m, hourly, first_hour=1000, **options):
    hub = Wind(*(np.tile(values, (len(east_m), 1)) for values in (hourly, np.full_like(hourly, 250))))
    places = Places(np.float32(east_m), np.full(len(east_m), 5.8e6, np.float32))
    return enhance_fleet(hub, np.full(len(east_m), 100.0), places, first_hour, **options).speed_ms


def test_a_turbines_hour_is_the_same_alone_in_a_range_and_in_another_order():
    hourly, east_m = weather(40), np.arange(300) * 450.0
    whole = fleet(east_m, hourly)
    assert np.array_equal(fleet(east_m[::-1], hourly), whole[::-1])
    assert np.array_equal(fleet(east_m[[17]], hourly[20:23], 1020)[0, 0], whole[17, 20])


def test_each_turbine_has_its_own_roughness():
    hourly, lengths_m = np.full(200, 12.0), np.array([OPEN_LAND_ROUGHNESS_M, OPEN_SEA_ROUGHNESS_M])
    land, sea = fleet([0, 0], hourly, roughness_m=lengths_m)
    assert np.array_equal(land, fleet([0], hourly)[0])
    assert 0.55 < variability(sea).ramp_ms / variability(land).ramp_ms < 0.8


def test_a_steady_rise_is_a_straight_line():
    east_m, hourly = np.arange(500) * 5e3, 5.0 + np.arange(12)
    rise = fleet(east_m, hourly).mean(axis=(0, 1)) - hourly[2:].mean()
    np.testing.assert_allclose(rise, (np.arange(60) - 29.5) / 60, atol=0.06)


def test_neighbours_cohere_at_slow_changes_and_short_distances():
    speed = fleet([0, 300, 3000, 100_000], np.full(3000, 8.0))
    slow = np.corrcoef(speed.reshape(4, -1, 10).mean(axis=2))[0]
    fast = np.corrcoef(np.diff(speed.reshape(4, -1)))[0]
    assert slow[1] > 0.75 > slow[2] > 0.15 > 0.05 > abs(slow[3])
    assert slow[1] - 0.2 > fast[1] > fast[2] + 0.1
