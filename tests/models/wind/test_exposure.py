from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from tests.chains import make_sites
from tests.homes import START, hours, make_home, observation_rows, station_rows
from vkpipeline.models.wind.exposure import gust_exposure, summits
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import load_chain, load_raw_weather
from vkpipeline.warehouse.files.build import Warehouse

IS_A = pl.col("station_id") == "A"


def with_a_slowed(share, count=24 * 40):
    return observation_rows(count).with_columns(pl.col("speed_ms") * pl.when(IS_A).then(share).otherwise(1))


def learnt(folder, observations, **frames):
    home = make_home(folder, observations=observations, **frames)
    load_history(Warehouse(home))
    return home, Warehouse(home).query("FROM station_exposure ORDER BY valid_from, station_id")


def test_a_gusty_site_is_raised_and_a_smooth_one_lowered():
    np.testing.assert_allclose(gust_exposure(np.array([1.3, 1.695, 2.2]), 10), [0.74, 1, 1.33], atol=0.01)


def test_gusts_reveal_a_sheltered_station_and_improve_the_left_out_estimate(tmp_path):
    gusts = pl.col("speed_ms") * pl.when(IS_A).then(2.2).otherwise(1.695)
    home, rows = learnt(tmp_path, with_a_slowed(0.75).with_columns(gust_ms=gusts))
    assert rows["basis"].unique().to_list() == ["gusts"]
    assert rows["factor"][-4:].to_list() == pytest.approx([1.33, 1, 1, 1], abs=0.01)
    chain = load_chain(Warehouse(home))
    weather = load_raw_weather(Warehouse(home), chain, hours(24 * 32, 24 * 8))
    given, without = (chain.leave_one_out(weather, own_exposure=own)[0].mean() for own in (True, False))
    assert given == pytest.approx(weather.speed_ms[0].mean(), rel=0.03)
    assert without > 1.25 * given


def test_without_gusts_the_climate_corrects_half_and_an_outlier_is_left_out(tmp_path):
    _, mild = learnt(tmp_path / "mild", with_a_slowed(0.8))
    assert (mild["basis"][-4], mild["representative"][-4]) == ("climate", True)
    assert 1.07 < mild["factor"][-4] < 0.8**-0.5
    _, extreme = learnt(tmp_path / "extreme", with_a_slowed(0.3))
    assert extreme["representative"][-4:].to_list() == [False, True, True, True]


def test_of_two_stations_the_faster_is_believed(tmp_path):
    kept = pl.col("station_id") < "C"
    _, rows = learnt(tmp_path, with_a_slowed(0.6).filter(kept), stations=station_rows().filter(kept))
    assert rows["factor"][-2] > 1.2
    assert rows["factor"][-1] == 1


def test_later_observations_leave_earlier_exposure_as_it_was(tmp_path):
    rows, cut = with_a_slowed(0.8), START + timedelta(days=9)
    changed = rows.with_columns(
        pl.col("speed_ms") * pl.when(IS_A, pl.col("time") >= cut).then(2).otherwise(1)
    )
    before, after = learnt(tmp_path / "a", rows)[1], learnt(tmp_path / "b", changed)[1]
    earlier = pl.col("valid_from") <= cut
    assert before.filter(earlier).height == 16
    assert before.filter(earlier).equals(after.filter(earlier))
    assert not before.equals(after)


def test_a_summit_stands_far_above_its_neighbours():
    sites = make_sites(station_rows().with_columns(elevation_m=pl.Series([1140.0, 200, 300, 250])))
    assert summits(sites).tolist() == [True, False, False, False]
