import numpy as np
import pytest

from benchmarks.studies.plant import settling_errors_pct, table_one_turbine
from vkpipeline.models.plant.blade import RATIOS, torque_coefficients
from vkpipeline.models.plant.intensity import from_class
from vkpipeline.models.plant.profile import Profile
from vkpipeline.models.plant.rotor import run_turbine
from vkpipeline.models.plant.turbine import DRIVES, Turbine
from vkpipeline.sources.files.curves import load_library

TURBINE = Turbine.generic(3000, 110)
both_types = pytest.mark.parametrize("generator_type", [3, 4])


def turbulent(*means_ms):
    return Profile(from_class(np.array(means_ms, float), "A"), 100, 1).rotor_effective_ms(110).ravel()


@both_types
def test_steady_wind_settles_on_the_power_curve(generator_type):
    makers = [Turbine(curve.power_kw, curve.rotor_diameter_m) for curve in load_library(None)[::4]]
    for turbine in (TURBINE, Turbine.generic(15_000, 240), Turbine.published(), *makers):
        assert settling_errors_pct(turbine, generator_type).max() < 3


@both_types
def test_table_one_of_the_paper(generator_type):
    turbine, winds = table_one_turbine(), (np.repeat([8.0, 2.0], 1800), np.full(3600, 5.0))
    assert [turbine.steady_kw(wind_ms).mean() for wind_ms in winds] == [425, 200]
    dynamic = [run_turbine(turbine, wind_ms, 1, generator_type).power_kw.mean() for wind_ms in winds]
    assert dynamic == pytest.approx([425, 200], rel=0.01)


@both_types
@pytest.mark.parametrize(
    "wind_ms", [turbulent(5, 12, 26, 15), np.repeat([5.0, 10.0], 30)], ids=["hours", "run-up"]
)
def test_captured_energy_is_delivered_lost_or_stored_in_the_rotor(generator_type, wind_ms):
    run = run_turbine(TURBINE, wind_ms, 1, generator_type)
    first, last = run.rotor_rpm[[0, -1]].astype(float) * np.pi / 30
    stored_kj = TURBINE.inertia_kg_m2 / 2 * (last**2 - first**2) / 1000
    generated_kj = run.power_kw[1:].sum(dtype=float) / DRIVES[generator_type].efficiency
    assert generated_kj + stored_kj == pytest.approx(run.shaft_kw[1:].sum(dtype=float), rel=1e-3)


@both_types
def test_limits_hold_in_strong_turbulence(generator_type):
    wind_ms = turbulent(8, 12, 16, 20)
    run = run_turbine(TURBINE, wind_ms, 1, generator_type)
    rated_rpm = run_turbine(TURBINE, np.full(100, 15.0), 1).rotor_rpm[-1]
    assert run.power_kw.min() >= 0
    assert run.power_kw.max() == pytest.approx(3000)
    assert run.rotor_rpm.max() < 1.2 * rated_rpm
    assert run.power_kw.mean() == pytest.approx(TURBINE.steady_kw(wind_ms).mean(), rel=0.03)


def test_a_storm_feathers_the_blades_until_it_has_clearly_passed():
    run = run_turbine(TURBINE, np.repeat([20.0, 28.0, 24.0, 15.0], 1200), 1)
    assert run.power_kw[1199::1200] == pytest.approx([3000, 0, 0, 3000], abs=1)
    assert run.pitch_deg[2399] == 90
    assert np.abs(np.diff(run.pitch_deg)).max() == pytest.approx(8, rel=1e-4)
    assert (run.storm_stops, run.starts) == (1, 1)


def test_one_minute_above_cut_out_is_no_storm():
    power_kw = TURBINE.minutes_kw(np.repeat([23.0, 27.0, 23.0, 27.0, np.nan], [20, 1, 20, 20, 1]))
    assert power_kw[[20, 60, 61]] == pytest.approx([3000, 0, np.nan], nan_ok=True)


def test_a_start_takes_time():
    run = run_turbine(TURBINE, np.repeat([1.0, 8.0], 600), 1)
    assert run.power_kw[:620].max() == 0
    assert run.power_kw[-1] == pytest.approx(TURBINE.steady_kw(8.0), rel=0.01)
    assert run.starts == 1


def test_a_doubly_fed_rotor_cannot_follow_light_wind():
    rpm = {kind: run_turbine(TURBINE, np.repeat([15.0, 3.5], 900), 1, kind).rotor_rpm for kind in (3, 4)}
    assert rpm[3][-1] / rpm[3][899] == pytest.approx(0.7 / 1.3, abs=0.01)
    assert rpm[4][-1] / rpm[4][899] < 0.4


def test_a_larger_rotor_follows_a_gust_later():
    def share_after_five_seconds(turbine):
        power_kw = run_turbine(turbine, np.repeat([6.0, 8.0], 300), 1).power_kw
        return (power_kw[304] - power_kw[299]) / (power_kw[-1] - power_kw[299])

    assert share_after_five_seconds(TURBINE) + 0.2 < share_after_five_seconds(Turbine.generic(220, 30))


def test_the_power_coefficient_peaks_below_betz_at_fine_pitch():
    power = torque_coefficients() * RATIOS[:, None]
    ratio, pitch = np.unravel_index(power.argmax(), power.shape)
    assert 0.45 < power.max() < 16 / 27
    assert (RATIOS[ratio], pitch) == (pytest.approx(8, abs=1), 0)
