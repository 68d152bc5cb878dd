from dataclasses import replace

import numpy as np
import pytest

from benchmarks.studies.terrain_hills import cliff, hill, masts, raster
from vkpipeline.common.errors import InputError
from vkpipeline.models.terrain.case import Case, simulate
from vkpipeline.models.terrain.correction import correct
from vkpipeline.models.terrain.inflow import Profile
from vkpipeline.models.terrain.sectors import Effect, as_complex, wind_at_height
from vkpipeline.models.terrain.solve import solve
from vkpipeline.models.terrain.state import U, Undisturbed
from vkpipeline.models.terrain.surface import Points, signed_angle_deg

CELLS = 12_000
FLAT = raster(lambda x, _: 0 * x + 50, 2000, 100)
HEIGHTS_M = np.array([10.0, 20, 40, 80, 140, 200])


@pytest.fixture(scope="module")
def case():
    return hill(cells=CELLS)


@pytest.fixture(scope="module")
def flow(case):
    return simulate(case)


@pytest.mark.parametrize("seed", range(3))
def test_a_measured_profile_survives_flat_ground(seed):
    random = np.random.default_rng(seed)
    speed_ms = random.uniform(3, 9) * (HEIGHTS_M / 10) ** random.uniform(0.08, 0.35)
    direction_deg = (random.uniform(0, 360) + HEIGHTS_M / 15) % 360
    profile = Profile(HEIGHTS_M, speed_ms, direction_deg, 10 ** random.uniform(-3, -0.5))
    points = masts([(0, 0), (1500, -900)], list(HEIGHTS_M))
    wind = simulate(Case(FLAT, profile, points, 4000)).at(points)
    assert wind.speed_ms == pytest.approx(np.tile(speed_ms, 2), rel=0.02)
    assert np.abs(signed_angle_deg(wind.direction_deg - np.tile(direction_deg, 2))).max() < 1


def test_a_bump_does_not_tip_over_a_profile_of_stable_air():
    case = hill(cells=4000, top_m=1)
    profile = Profile(HEIGHTS_M, 3 * (HEIGHTS_M / 10) ** 0.45, np.full(6, 270.0), 0.03)
    flow = simulate(replace(case, profile=profile))
    assert flow.convergence.converged
    assert not flow.by_log_law
    assert flow.at(case.points).speed_ratio == pytest.approx(1, abs=0.02)


def test_the_log_law_stands_in_for_a_profile_that_has_no_steady_flow():
    case = hill(cells=3000)
    jet = Profile(HEIGHTS_M, np.array([1.0, 2.5, 5, 9, 11, 7]), 250 + HEIGHTS_M / 4, 0.03)
    flow = simulate(replace(case, profile=jet))
    assert flow.convergence.converged
    assert "too far from neutral" in case.doubts(flow)[0]
    wind = flow.at(case.points)
    assert wind.speed_ms == pytest.approx(wind.speed_ratio * jet.speed_at(case.points.height_m))


def test_the_log_law_needs_no_sources_to_survive():
    case = Case(FLAT, Profile.logarithmic(270, 0.03), masts([(0, 0)], list(HEIGHTS_M)))
    grid = case.domain(inner=False, cells=CELLS).grid()
    outlet = Points.mast((grid.along_m[-1], 0), HEIGHTS_M)
    assert solve(grid, case.profile, hold=False).at(outlet).speed_ratio == pytest.approx(1, abs=0.02)


def test_each_cross_section_carries_the_same_mass(flow):
    grid = flow.grid
    ground_m = grid.ground_m[..., None]
    state = Undisturbed.at(flow.inflow, grid.frame, grid.height_m(flow.nodes[2], ground_m)).state(
        flow.deviation
    )
    area_m2 = np.diff(grid.height_m(grid.level_m, ground_m)) * np.diff(grid.left_m)[:, None]
    carried = (state[U] * area_m2).sum(axis=(1, 2))
    blocked = np.ptp(area_m2.sum(axis=(1, 2))) / area_m2[0].sum()
    assert np.ptp(carried) / carried[0] < blocked / 5
    assert flow.convergence.converged
    assert flow.convergence.mass_imbalance < 1e-9


@pytest.mark.parametrize("direction_deg", [37, 201])
def test_turning_terrain_and_wind_together_changes_nothing(case, flow, direction_deg):
    turned = hill(direction_deg, CELLS)
    wind, before = simulate(turned).at(turned.points), flow.at(case.points)
    assert wind.speed_ms == pytest.approx(before.speed_ms, rel=0.02)
    assert np.abs(signed_angle_deg(wind.direction_deg - before.direction_deg - direction_deg + 270)).max() < 1


def test_a_low_ridge_gives_the_speed_up_of_potential_flow_aloft():
    top_m, length_m, height_m = 10, 300, np.array([100.0, 200.0])
    ridge = raster(lambda x, _: top_m / (1 + (x / length_m) ** 2), 6000, 30)
    points = Points.mast((0, 0), height_m)
    ratio = simulate(Case(ridge, Profile.logarithmic(270, 1e-4), points, 30_000)).at(points).speed_ratio
    assert ratio - 1 == pytest.approx(top_m * length_m / (length_m + height_m) ** 2, rel=0.2)


def test_the_top_is_fast_and_the_lee_is_slow(case, flow):
    wind = flow.at(case.points)
    (front, top, lee, _), (_, top_aloft, _, _) = wind.speed_ratio.reshape(4, 2).T
    assert lee < front < 1 < top_aloft < top
    assert wind.upward_ms[0] > 0 > wind.upward_ms[4]


def test_the_ratios_do_not_depend_on_the_wind_speed(case, flow):
    gale = replace(case, profile=replace(case.profile, speed_ms=3 * case.profile.speed_ms))
    assert simulate(gale).at(case.points).speed_ratio == pytest.approx(flow.at(case.points).speed_ratio, 1e-4)


def test_a_finer_grid_changes_little_at_hub_height(case, flow):
    finer = simulate(replace(case, cells=4 * CELLS))
    assert finer.grid.cells > 3 * flow.grid.cells
    assert finer.at(case.points).speed_ms[1::2] == pytest.approx(flow.at(case.points).speed_ms[1::2], 0.02)


def test_the_deviation_field_brings_back_what_an_inner_domain_cuts_off(case, flow):
    grid = flow.grid
    i, j = (np.flatnonzero(np.abs(edges) < 800) for edges in (grid.along_m, grid.left_m))
    ground_m = grid.ground_m[i[0] : i[-1], j[0] : j[-1]]
    inner = replace(grid, along_m=grid.along_m[i], left_m=grid.left_m[j], ground_m=ground_m)
    alone, nested = (
        np.abs(
            solve(inner, case.profile, outer=outer).at(case.points).speed_ratio
            - flow.at(case.points).speed_ratio
        ).mean()
        for outer in (None, flow)
    )
    assert nested < alone / 2


@pytest.mark.parametrize("setup", ["expanded", "inner", "nested"])
def test_a_profile_measured_on_the_hill_gives_back_the_wind_around_it(case, flow, setup):
    mast = Points.mast((0, 0), HEIGHTS_M[1:5])
    seen = flow.at(mast)
    measured = Profile(mast.height_m, seen.speed_ms, seen.direction_deg, 0.03)
    assert seen.speed_ratio.min() > 1.05
    again = simulate(replace(case, profile=measured, mast_m=(0, 0), setup=setup))
    assert again.at(mast).speed_ms == pytest.approx(seen.speed_ms, rel=0.015)
    assert again.at(case.points).speed_ms[1::2] == pytest.approx(
        flow.at(case.points).speed_ms[1::2], rel=0.04
    )


def test_a_cliff_is_solved_and_its_limits_are_told():
    case = cliff(CELLS)
    flow = simulate(case)
    assert flow.convergence.converged
    assert any("coarse" in doubt for doubt in case.doubts(flow))


def test_it_says_when_it_has_not_converged(case, flow):
    assert "not converged" in case.doubts(solve(flow.grid, case.profile, most_iterations=3))[0]
    assert not any("converged" in doubt for doubt in case.doubts(flow))


def test_progress_adds_up_to_one():
    shares = []
    simulate(replace(hill(cells=3000), setup="nested"), shares.append)
    assert len(shares) > 10
    assert sum(shares) == pytest.approx(1)


def test_a_grid_too_big_for_the_memory_is_refused(case):
    with pytest.raises(InputError, match=r"GB of memory.*Ask for at most"):
        simulate(replace(case, cells=10**11))


def test_the_correction_never_sees_the_point_that_it_corrects():
    solved_ms = np.array([5.0, 6, 7, 8, 9, 10])
    measured_ms = np.r_[1.1 * solved_ms[:5] - 0.5, np.nan]
    assert correct(solved_ms, measured_ms).speed_ms == pytest.approx(1.1 * solved_ms - 0.5)
    measured_ms[2] = 20
    assert correct(solved_ms, measured_ms).speed_ms[2] == pytest.approx(7.2)


def test_removing_an_effect_undoes_applying_it():
    random, sector_deg = np.random.default_rng(0), np.arange(0, 360, 30.0)
    effect = Effect(sector_deg, random.uniform(0.7, 1.5, 12), random.uniform(-10, 10, 12))
    free = as_complex(random.uniform(1, 20, 200), random.uniform(0, 360, 200))
    assert effect.remove(effect.apply(free)) == pytest.approx(free)


def test_a_record_is_carried_to_any_height_across_its_gaps():
    law_ms = np.log1p(HEIGHTS_M / 0.1)
    speed_ms, direction_deg = np.tile(law_ms, (4, 1)), np.tile([350.0, 350, 350, 358, 2, 2], (4, 1))
    speed_ms[1, 3:], speed_ms[2, :4], speed_ms[3] = np.nan, np.nan, np.nan
    wind = wind_at_height(HEIGHTS_M, speed_ms, direction_deg, 106, 0.1)
    assert np.abs(wind[:3]) == pytest.approx(np.log1p(1060))
    assert np.angle(wind[:3], deg=True) == pytest.approx(0, abs=0.1)
    assert np.isnan(wind[3])
