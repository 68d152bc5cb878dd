import numpy as np
import pytest

from vkpipeline.models.turbulence.enhancement import enhance_fleet
from vkpipeline.models.turbulence.minute_power import minute_power_kw
from vkpipeline.models.turbulence.noise import Places
from vkpipeline.models.wind.weather import Wind

TURBINES, HOURS = 400, 40


def curve_kw(speed_ms):
    return 2000 * np.clip((speed_ms**3 - 27) / (12**3 - 27), 0, 1)


def power_kw(speed_ms, hourly_kw, **options):
    """Of turbines too far apart to cohere, in a constant wind."""
    hub = Wind(*np.full((2, TURBINES, HOURS + 2), speed_ms, np.float32))
    places = Places(*np.random.default_rng(0).uniform(0, 3e6, (2, TURBINES)).astype(np.float32))
    minutes_ms = enhance_fleet(hub, np.full(TURBINES, 100.0), places, 1000).speed_ms
    hourly_kw = np.full((TURBINES, HOURS), hourly_kw, np.float32)
    ratio = np.ones((TURBINES, HOURS + 1))
    return minute_power_kw(minutes_ms, ratio, hourly_kw, np.full(TURBINES, 2000.0), curve_kw, **options)


@pytest.mark.parametrize(("speed_ms", "hourly_kw"), [(5.5, 180), (13, 1700), (16, 1950), (16, 1000)])
def test_the_sum_has_no_hourly_ripple(speed_ms, hourly_kw):
    def ripple(**options):
        by_five_minutes = (
            power_kw(speed_ms, hourly_kw, **options).reshape(-1, 12, 5).mean(axis=(0, 2), dtype=float)
        )
        return np.ptp(by_five_minutes) / hourly_kw

    assert ripple() < min(0.01, 0.6 * ripple(even=False))


def test_any_hourly_power_is_kept_within_the_limits_and_a_gap_stays_one():
    hourly_kw = np.random.default_rng(1).choice([0, 5, 700, 1990, 2000, np.nan], (TURBINES, HOURS))
    found = power_kw(8, hourly_kw)
    np.testing.assert_allclose(found.mean(axis=-1), hourly_kw[:, 1:], atol=0.05)
    assert 0 <= np.nanmin(found) < np.nanmax(found) <= 2000.001
