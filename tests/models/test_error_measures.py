import math

import numpy as np
import pytest

from vkpipeline.models.scores import errors, score


def test_scores_of_a_worked_example():
    found = score(np.array([12.0, 16, 38, np.nan, 9]), np.array([10.0, 20, 30, 5, np.nan]), 50)
    assert vars(found) == pytest.approx(
        {
            "hours": 3,
            "bias_mw": 2,
            "mae_mw": 14 / 3,
            "rmse_mw": math.sqrt(28),
            "bias_pct": 4,
            "mae_pct": 28 / 3,
            "rmse_pct": 2 * math.sqrt(28),
            "r": 13 / 14,
            "energy_error_pct": 10,
        }
    )


def test_each_error_is_a_share_of_its_own_hours_capacity():
    found = score(np.array([2.0, 2, 2]), np.array([1.0, 1, 1]), np.array([10, 100, 0]))
    assert (found.hours, found.bias_pct) == (2, pytest.approx(5.5))


def test_what_is_undefined_is_nan():
    assert math.isnan(errors(np.full(3, 0.1), np.arange(3)).r)
    assert math.isnan(score(np.ones(2), np.array([-0.01, 0]), 2).energy_error_pct)
    nothing = score(np.array([np.nan]), np.ones(1), 2)
    assert nothing.hours == 0
    assert math.isnan(nothing.rmse_pct)
