"""`evaluate --power`: bias, sides, quantiles and the gate. All data is synthetic."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

import vkpipeline as vk
from tests.homes import run
from tests.pipeline.forecast.test_guided_forecasts import home_with, runs
from vkpipeline.models.forecast.distribution import Banded, smooth_steps
from vkpipeline.pipeline.forecast.power_scores import bias_note, power_scores, quantile_scores


def cases(measured_mw, **columns):
    values = {"power": 4.0, "weather": 4.0, "p10": 0.0, "p50": 4.0, "p90": 6.0, "capacity": 10.0} | columns
    rows = pl.DataFrame(
        {"measured_mw": measured_mw, "hour": datetime(2024, 1, 1), "issued_at": datetime(2024, 1, 1)}
    )
    return rows.with_columns(
        persistence_mw=1.0, day_ahead_mw=1.0, **{f"{name}_mw": own for name, own in values.items()}
    )


def test_scores_of_four_cases():
    rows = cases([0.0, 4, 7, 9])
    scores = power_scores(rows).row(-1, named=True)
    assert [scores[name] for name in ("bias_pct", "below_p10", "coverage", "above_p90")] == [-10, 0, 0.5, 0.5]
    by_quantile = quantile_scores(rows, (10, 50, 90))
    assert by_quantile["share_below"].to_list() == [0.125, 0.375, 0.5]
    assert by_quantile["pinball_pct"].to_list() == pytest.approx([5, 15, 11])
    assert scores["pinball_pct"] == pytest.approx(31 / 3)


def test_calibrate_is_advised_only_where_the_weathers_level_is_the_cause():
    assert "33 % too low, as is that from the weather alone. `vkpipeline calibrate`" in bias_note(
        cases([6.0])
    )
    assert "calibrate" not in bias_note(cases([6.0], weather=6.0))
    assert bias_note(cases([4.1])) is None


def test_steps_follow_a_ramp_and_stay_within_bounds_beside_gaps():
    ramp = np.arange(1.0, 8)[None]
    assert smooth_steps(ramp, np.full((1, 7), 9.0), 4)[0, 8:20] == pytest.approx(
        2.625 + np.arange(12) / 4, abs=1e-5
    )
    hourly = np.array([[0, 0.1, 10, 9.9, np.nan, 5, 0]])
    steps = smooth_steps(hourly, np.full((1, 7), 10.0), 4)
    assert np.nanmin(steps) >= 0 and np.nanmax(steps) <= 10
    np.testing.assert_allclose(steps.reshape(7, 4).mean(axis=1), hourly[0], atol=1e-4)


def test_the_quantiles_pass_through_the_band_however_skewed():
    low, high = np.array([0, 0, 5, 2.0]), np.array([10, 0, 5, 2.1])
    banded = Banded(np.array([0, 0, 5, 2.1]), low, high, np.full(4, 10.0))
    quantiles = np.array(banded.quantiles(range(1, 100)))
    assert (np.diff(quantiles, axis=0) >= 0).all()
    assert quantiles[[9, 89]] == pytest.approx(np.array([low, high]))


def test_the_gate_scores_each_next_local_day_from_the_issue_before_it(tmp_path):
    # The run of the third day is too short to cover the fourth.
    model = pl.concat(
        [runs([6, 30], lambda hour: 6 + np.sin(hour / 5), 50), runs([54], lambda hour: 6 + 0 * hour, 20)]
    )
    home = home_with(tmp_path, model, "model", file=[9.0] * 100)
    words = ("evaluate", "--power", "--from", "2024-03-01", "--to", "2024-03-04", "--gate", "11:30")
    done = run(*words, "--quantiles", "5,50", "--predictions", tmp_path / "rows.csv", home=home)
    rows = pl.read_csv(tmp_path / "rows.csv")
    assert rows.group_by("issued_at", "day", maintain_order=True).agg(pl.len(), pl.first("hour")).rows() == [
        ("2024-03-01T10:00:00Z", "2024-03-02", 24, "2024-03-01T23:00:00Z"),
        ("2024-03-02T10:00:00Z", "2024-03-03", 24, "2024-03-02T23:00:00Z"),
    ]
    assert (rows["p05_mw"] <= rows["p10_mw"]).all()
    assert all(text in done.stdout for text in ("| 2024-03-03 ", "bias_pct", "| P5 "))
    assert "the first being 2024-03-04" in done.stderr
    assert "vkpipeline calibrate" in done.stderr
    delivered = vk.open(home.root).forecast("tomorrow", issued_at="2024-03-01T11:30+01:00")
    assert delivered["p50_mw"].to_numpy() == pytest.approx(rows["p50_mw"][:24].to_numpy(), abs=1e-5)
    assert "Leave out --every" in run(*words, "--every", "24", home=home, status=2).stderr
