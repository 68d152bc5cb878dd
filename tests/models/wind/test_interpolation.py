import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vkpipeline.common.geo import distance_km
from vkpipeline.models.wind.interpolation import idw_weights, interpolate_wind
from vkpipeline.models.wind.weather import Wind

SITES = (np.array([52.0, 52.0]), np.array([13.0, 14.0]))
MIDWAY = (np.array([52.0]), np.array([13.5]))


def midway(speeds_ms, directions_deg, scalar):
    wind = Wind(np.float32(speeds_ms)[:, None], np.float32(directions_deg)[:, None])
    result = interpolate_wind(idw_weights(MIDWAY, SITES, 2, 0), wind, scalar=scalar)
    return result.speed_ms.item(), result.direction_deg.item()


def test_directions_average_as_vectors():
    assert midway([5, 5], [350, 20], scalar=True) == pytest.approx((5, 5), abs=1e-3)


def test_the_published_vector_mean_shrinks_the_speed():
    assert midway([5, 5], [0, 90], scalar=False) == pytest.approx((5 / np.sqrt(2), 45), abs=1e-3)


@pytest.mark.parametrize("scalar", [True, False])
def test_speeds_without_directions_still_count(scalar):
    speed_ms, direction_deg = midway([4, 6], [np.nan, np.nan], scalar)
    assert speed_ms == pytest.approx(5)
    assert np.isnan(direction_deg)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(seed=st.integers(0, 10**6), neighbours=st.integers(1, 8), power=st.floats(0, 4))
def test_it_is_the_weighted_mean_of_the_nearest_reporting_sites(seed, neighbours, power):
    random = np.random.default_rng(seed)
    sites, target = (tuple(random.uniform((51, 12), (53, 14), (count, 2)).T) for count in (7, 1))
    speed_ms = np.where(random.random((7, 20)) < 0.5, np.nan, random.uniform(0, 20, (7, 20)))
    result = interpolate_wind(
        idw_weights(target, sites, power, neighbours), Wind(speed_ms, speed_ms), scalar=True
    )
    distances = distance_km(*target, *sites)
    for hour in range(20):
        used = [site for site in np.argsort(distances) if not np.isnan(speed_ms[site, hour])][:neighbours]
        expected = np.average(speed_ms[used, hour], weights=distances[used] ** -power) if used else np.nan
        assert result.speed_ms[0, hour] == pytest.approx(expected, rel=1e-3, nan_ok=True)
