import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from benchmarks.studies.plant_wind import station_errors
from vkpipeline.models.plant.intensity import from_class, from_gusts
from vkpipeline.models.plant.profile import LATERAL, VERTICAL, Profile

BANDS_HZ = [(0.004, 0.012), (0.012, 0.04), (0.04, 0.15), (0.15, 0.45)]
# IEC 61400-1 for class B at 10 m/s, above 60 m.
SIGMA_MS, SCALE_M = 0.14 * (7.5 + 5.6), 42.0


def steady(hours, step_s=1.0, **options):
    return Profile(from_class(np.full(hours, 10.0), "B"), 100, step_s, **options)


def gusty(speed_ms, gust_ms, step_s=1.0, **options):
    hours = from_gusts(np.array(speed_ms, float), np.array(gust_ms, float), 10, 10, 0)
    return Profile(hours, 10, step_s, **options)


def kaimal(f, sigma, length):
    return 4 * sigma**2 * length / 10 / (1 + 6 * f * length / 10) ** (5 / 3)


def von_karman(f, across):
    n = f * 3.5 * SCALE_M / 10
    shape = 2 * (1 + 189 * n**2) / (1 + 71 * n**2) ** (11 / 6) if across else 4 / (1 + 71 * n**2) ** (5 / 6)
    return SIGMA_MS**2 * shape * n / f


FORMULAS = {
    "kaimal": [
        lambda f: kaimal(f, SIGMA_MS, 8.1 * SCALE_M),
        lambda f: kaimal(f, 0.8 * SIGMA_MS, 2.7 * SCALE_M),
        lambda f: kaimal(f, 0.5 * SIGMA_MS, 0.66 * SCALE_M),
    ],
    "von-karman": [lambda f: von_karman(f, False), *2 * [lambda f: von_karman(f, True)]],
}


def band_means(f, values):
    return [values[(f >= low) & (f < high)].mean() for low, high in BANDS_HZ]


def spectrum_ratios(series, formula):
    f, density = signal.welch(series.ravel(), nperseg=2048)
    return band_means(f[1:], density[1:] / formula(f[1:]))


@pytest.fixture(scope="module")
def field():
    return steady(48).field_ms(40, 5, 0.2)


@pytest.mark.parametrize("spectrum", FORMULAS)
def test_each_component_has_its_spectrum(spectrum):
    profile = steady(96, spectrum=spectrum)
    components = profile.speed_ms, profile.cross_ms(LATERAL), profile.cross_ms(VERTICAL)
    for series, formula in zip(components, FORMULAS[spectrum], strict=True):
        assert spectrum_ratios(series, formula) == pytest.approx([1] * 4, abs=0.05)


def test_a_corner_of_the_grid_has_the_spectra_too(field):
    for series, formula in zip(field[:, 4, 0], FORMULAS["kaimal"], strict=True):
        assert spectrum_ratios(series, formula) == pytest.approx([1] * 4, abs=0.07)


@pytest.mark.parametrize(
    ("one", "other", "distance_m"),
    [((2, 2), (2, 3), 10), ((0, 0), (1, 0), 10), ((2, 1), (2, 3), 20), ((0, 4), (4, 1), 50)],
)
def test_coherence_is_that_of_iec(field, one, other, distance_m):
    a, b = field[0][one], field[0][other]
    f, cross = signal.csd(a, b, nperseg=2048)
    found = cross.real / np.sqrt(signal.welch(a, nperseg=2048)[1] * signal.welch(b, nperseg=2048)[1])
    formula = np.exp(-12 * distance_m * np.hypot(f / 10, 0.12 / (8.1 * SCALE_M)))
    assert band_means(f, found) == pytest.approx(band_means(f, formula), abs=0.04)


def test_the_grid_is_sheared_and_its_middle_is_the_hub(field):
    assert field[0].mean(axis=(1, 2)) == pytest.approx(10 * np.linspace(0.8, 1.2, 5) ** 0.2, rel=0.005)
    assert np.array_equal(field[0, 2, 2], steady(48).speed_ms.ravel())


def test_the_rotor_effective_speed_varies_like_the_mean_over_a_grid():
    profile = steady(12, step_s=4.0)
    offsets = np.linspace(-1, 1, 11)
    disc = np.hypot(*np.meshgrid(offsets, offsets)) <= 1.01
    over_grid = profile.field_ms(100, 11, 0)[0][disc].mean(axis=0).reshape(12, -1)
    effective = profile.rotor_effective_ms(100)
    assert effective.mean(axis=1) == pytest.approx(10, rel=1e-4)
    assert effective.std() == pytest.approx(over_grid.std(), rel=0.08)
    assert effective.std() < 0.85 * profile.speed_ms.std()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    hours=st.lists(st.tuples(st.floats(0.3, 35), st.floats(1.15, 3.5)), min_size=1, max_size=6),
    step_s=st.sampled_from([0.5, 1.0, 3.0, 5.0]),
    seed=st.integers(0, 1000),
)
def test_any_hours_keep_their_means_and_stay_positive(hours, step_s, seed):
    mean_ms, factor = np.array(hours).T
    speed_ms = gusty(mean_ms, mean_ms * factor, step_s, seed=seed).speed_ms
    assert speed_ms.mean(axis=1) == pytest.approx(mean_ms, rel=1e-3)
    assert speed_ms.min() >= 0


@pytest.mark.parametrize("step_s", [0.05, 1.0, 3.0])
def test_gusts_are_three_second_means(step_s):
    gust_ms, width = [6.0, 14.0, 30.0, 13.0], round(3 / step_s)
    speed_ms = gusty([3, 8, 15, 9], gust_ms, step_s).speed_ms
    found = [np.convolve(hour, np.ones(width) / width, "valid").max() for hour in speed_ms]
    assert found == pytest.approx(gust_ms, rel=0.005)


def test_the_wind_does_not_jump_when_the_hour_changes():
    mean_ms = np.tile([4.0, 12.0], 150)
    changes = np.abs(np.diff(gusty(mean_ms, 1.6 * mean_ms).speed_ms.ravel()))
    around = np.append(changes, 0).reshape(300, 3600)
    beside = np.mean([around[:-1, -11:-1].mean(), around[1:, :10].mean()])
    assert around[:-1, -1].mean() == pytest.approx(beside, rel=0.15)
    assert around[:-1:2, -11:-1].mean() == pytest.approx(around[1::2, :10].mean(), rel=0.15)


def test_gaps_stay_gaps_and_calms_stay_calm():
    profile = gusty([5, np.nan, 0, 6, 7], [9, np.nan, 2, np.nan, 3], 5.0)
    for speed_ms in (profile.speed_ms, profile.rotor_effective_ms(10)):
        assert speed_ms.mean(axis=1) == pytest.approx([5, np.nan, 0, 6, 7], rel=1e-4, nan_ok=True)
    assert (profile.speed_ms[3:].std(axis=1) > 0.5).all()


def test_the_seed_decides():
    first, again, other = (gusty([8], [13], seed=seed).speed_ms for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert np.abs(first - other).mean() > 0.5


def test_intensity_follows_the_paper_and_falls_with_height():
    mean_ms, gust_ms = np.array([10.0]), np.array([16.0])
    published = from_gusts(mean_ms, gust_ms, 10, 10, 0.2, published=True)
    assert published.sigma_ms / 10 == pytest.approx(0.6 / (0.5 * np.log(1200)))
    low, high = (from_gusts(mean_ms, gust_ms, 10, hub_m, 0.2) for hub_m in (10, 100))
    assert high.speed_ms == pytest.approx(10 * 10**0.2)
    assert high.speed_ms / high.sigma_ms - low.speed_ms / low.sigma_ms == pytest.approx(np.log(10))


@pytest.mark.parametrize("station", ["04466", "05516"])
def test_real_stormy_windy_and_calm_days(shared_data, station):
    rows = station_errors(shared_data / f"dwd/hourly/wind/recent/stundenwerte_FF_{station}_akt.zip")
    rows = [row for row in rows if row["method"] == "default"]
    assert [row["day"] for row in rows] == ["stormy", "windy", "calm"]
    assert max(row["mean"] for row in rows) < 1
    assert max(row["gust"] for row in rows) < 8
