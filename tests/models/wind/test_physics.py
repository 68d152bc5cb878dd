from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.chains import make_chain, make_weather
from tests.homes import observation_rows, station_rows, turbine_rows
from vkpipeline.models.wind.density import site_density_kg_m3
from vkpipeline.models.wind.directions import directions_deg
from vkpipeline.models.wind.shear import Shear, two_level_exponent, two_level_speed_ms
from vkpipeline.models.wind.sun import sine_of_elevation, sun_vectors, zenith_vectors
from vkpipeline.settings.method import MethodSettings

BERLIN = np.array([52.52]), np.array([13.40])
seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)


@cache
def pair_in_line(**method):
    """The second turbine stands five rotors east of the first."""
    places = {"latitude": 52.5, "longitude": pl.Series([13.5, 13.50606]), "hub_height_m": 108.0}
    return make_chain(turbine_rows(2).with_columns(**places), **method)


@pytest.mark.parametrize(
    ("time", "elevation_deg"),
    [("2024-06-20T11:08", 60.9), ("2024-12-21T11:05", 14.0), ("2024-03-20T23:14", -37.1)],
)
def test_the_sun_stands_where_the_almanac_has_it(time, elevation_deg):
    sine = sine_of_elevation(zenith_vectors(*BERLIN), sun_vectors(np.array([time], "datetime64[m]")))
    assert np.degrees(np.arcsin(sine.item())) == pytest.approx(elevation_deg, abs=0.3)


def test_shear_is_high_in_calm_nights_low_at_noon_and_neutral_in_storms():
    times = np.array(["2024-06-20T00", "2024-06-20T11"] * 2, "datetime64[h]")
    night, noon, *storms = Shear(MethodSettings(), *BERLIN, times).exponent(np.array([[2.0, 2, 25, 25]]))[0]
    assert night > 0.3 > 0.1 > noon
    np.testing.assert_allclose(storms, 0.17, atol=0.001)


@seeded
@given(st.floats(0.1, 30), st.floats(3, 100), st.integers(0, 8759))
def test_a_speed_carried_down_to_10_m_comes_back_up(speed_ms, height_m, hour):
    shear = Shear(MethodSettings(), *BERLIN, np.datetime64("2024-01-01T00") + np.array([hour]))
    low_ms = shear.down_to_10m(np.array([[speed_ms]]), np.array([[height_m]]))
    assert (low_ms * (height_m / 10) ** shear.exponent(low_ms)).item() == pytest.approx(speed_ms, rel=0.01)


def test_two_levels_give_their_exponent_and_a_calm_gives_no_wild_one():
    found = two_level_exponent(np.array([5, 0.0]), np.array([5 * 10**0.25, 3]), 10)
    np.testing.assert_allclose(found, [0.25, 0.6], rtol=1e-5)


def test_standard_air_has_its_density_and_cold_air_gives_more_power():
    chain = make_chain()
    standard, cold = (
        make_weather(chain, temperature_c=c, pressure_hpa=1013.25, speed_ms=5) for c in (15, -15)
    )
    np.testing.assert_allclose(site_density_kg_m3(standard), 1.225, atol=0.001)
    assert 1.07 < chain.run(cold).sum() / chain.run(standard).sum() < 1.12


def test_a_high_sensor_is_not_taken_for_a_windy_place():
    high = station_rows().with_columns(sensor_height_m=40.0)
    speeds_ms = [
        chain.turbine_wind(make_weather(chain)).speed_ms.mean()
        for chain in (make_chain(), make_chain(stations=high), make_chain(stations=high, sensor_height=False))
    ]
    assert speeds_ms[1] < 0.85 * speeds_ms[0] == 0.85 * speeds_ms[2]


def test_a_stuck_station_is_left_out_unless_it_is_the_last():
    chain, station = make_chain(foliage=0), pl.col("station_id")
    frozen = {"speed_ms": pl.when(station == "A").then(0.0).otherwise(6.0), "stuck": station == "A"}
    np.testing.assert_allclose(chain.turbine_wind(make_weather(chain, **frozen)).speed_ms, 6, rtol=1e-5)
    alone = make_weather(chain, observation_rows().filter(station == "A"), **frozen)
    assert (chain.turbine_wind(alone).speed_ms == 0).all()


@pytest.mark.parametrize(("direction_deg", "shaded"), [(270, [1]), (90, [0]), (0, [])])
def test_a_wake_falls_on_the_turbine_downwind(direction_deg, shaded):
    weather = make_weather(pair_in_line(), speed_ms=4.5, direction_deg=direction_deg)
    kept = pair_in_line().run(weather).sum(axis=1) / pair_in_line(wakes=False).run(weather).sum(axis=1)
    assert np.flatnonzero(kept < 0.999).tolist() == shaded
    assert all(0.65 < kept[row] < 0.85 for row in shaded)


def test_wakes_do_not_cap_peak_power():
    chain = pair_in_line(availability=1, electrical_efficiency=1)
    assert chain.run(make_weather(chain, speed_ms=12.5, direction_deg=270)).min() > 0.99 * 2300


def test_some_turbines_keep_the_wakes_of_the_others():
    weather = make_weather(pair_in_line(), direction_deg=270)
    np.testing.assert_array_equal(pair_in_line().only(["T1"]).run(weather), pair_in_line().run(weather)[1:])


@seeded
@given(st.integers(0, 2**32), st.sampled_from(["default", "published"]), st.floats(0, 1))
def test_any_weather_gives_power_within_the_rating_and_gaps_stay_gaps(seed, preset, missing):
    chain, random = pair_in_line(preset=preset), np.random.default_rng(seed)
    weather = make_weather(chain, observation_rows(48, datetime(2023, 1 + seed % 12, 1)))

    def drawn(low, high):
        values = random.uniform(low, high, weather.speed_ms.shape).astype(np.float32)
        return np.where(random.random(values.shape) < missing, np.float32("nan"), values)

    speed_ms = np.maximum(drawn(-5, 60), 0)
    weather = replace(weather, speed_ms=speed_ms, direction_deg=drawn(0, 360), temperature_c=drawn(-40, 45))
    power_kw = chain.run(weather)
    assert (np.isnan(power_kw) == np.isnan(speed_ms).all(axis=0)).all()
    assert not ((power_kw < 0) | (power_kw > 2300.01)).any()
    stepwise_kw = chain.power_kw(weather, chain.hub_wind(weather, chain.turbine_wind(weather)))
    np.testing.assert_array_equal(power_kw, stepwise_kw)


def test_the_fast_formulas_agree_with_numpy():
    random = np.random.default_rng(0)
    lower_ms, upper_ms = random.gamma(2, 3, (2, 50, 200)).astype(np.float32)
    lower_ms[:, 0], upper_ms[:, 1], lower_ms[:, 2], upper_ms[:, 3] = 0, 0, np.nan, np.nan
    heights = np.linspace(0.05, 3.5, 50, dtype=np.float32)[:, None]
    expected_ms = upper_ms * heights.astype(float) ** two_level_exponent(lower_ms, upper_ms, 10)
    np.testing.assert_allclose(two_level_speed_ms(lower_ms, upper_ms, 10.0, heights), expected_ms, rtol=1e-6)
    east, north = lower_ms - 6, upper_ms - 6
    np.testing.assert_allclose(
        directions_deg(east, north), np.degrees(np.arctan2(east, north)) + 180, atol=1e-4
    )
