"""A stored correction finds its features by name, so their order in the code does not matter."""

import numpy as np
import pytest
from safetensors.numpy import save

from tests.homes import START, hours, published
from tests.pipeline.forecast.test_guided_forecasts import home_with, issue, runs
from vkpipeline.models.forecast.corrector import Cases, corrected, names_array
from vkpipeline.warehouse.files.build import Warehouse


def made_up_weights(signals, contexts):
    random = np.random.default_rng(3)
    shapes = {
        "first": (1, contexts, 4),
        "first_bias": (1, 4),
        "second": (1, 4, 4),
        "second_bias": (1, 4),
        "output": (1, 4, 3 + signals),
        "output_bias": (1, 3 + signals),
        "gates": (12, signals),
    }
    scales = {"centre": np.zeros(contexts), "deviation": np.full(contexts, 3.0), "unit": np.array([0.1])}
    halves = {"ridge_share": np.array([0.5]), "widening": np.array([0.5])}
    return {name: random.normal(0, 0.1, shape) for name, shape in shapes.items()} | scales | halves


def cases_of(signals, context):
    one = np.ones(2)
    return Cases.of(one, one, signals, context, one, one < 0)


def test_the_order_of_features_does_not_matter_and_a_lost_one_is_told_of(caplog):
    trained = cases_of({"a": 1, "b": 2}, {"x": 3, "y": -4})
    arrays = made_up_weights(2, 2) | names_array(trained.names)
    expected = corrected(trained, arrays).middle
    assert (expected != 1).all()
    reordered = cases_of({"b": 2, "new": 9, "a": 1}, {"y": -4, "x": 3})
    assert (corrected(reordered, arrays).middle == expected).all() and not caplog.text
    assert (corrected(cases_of({"a": 1}, {"x": 3, "y": -4}), arrays).middle == 1).all()
    assert "vkpipeline train" in caplog.text


def test_weights_without_names_forecast_as_in_the_release_that_stored_them(tmp_path):
    wave = np.sin(np.arange(100) / 5)
    model = runs(range(0, 72, 6), lambda hour: 6 + 2 * np.cos(hour / 6))
    home = home_with(tmp_path, model, file=4 + 2 * wave[:72], day_ahead=5 + wave[10:])
    with Warehouse(home).writing() as connection:
        for kind, sizes in {"area": (31, 22), "stations": (11, 10)}.items():
            connection.execute(
                "INSERT INTO forecast_corrections (kind, trained_from, trained_until, active, error,"
                " untrained_error, weights) VALUES ($1, $2, $2, true, 0, 0, $3)",
                [kind, START, save(made_up_weights(*sizes))],
            )
    issue(home, hours(66, 2))
    sums = published(
        home,
        "SELECT (SELECT sum(speed_ms) FROM station_forecast WHERE hour < issued_at + INTERVAL 40 HOUR),"
        " sum(power_mw), sum(p90_mw) FROM region_forecast WHERE hour < issued_at + INTERVAL 40 HOUR",
    )
    # What format version 2's order of features gives. Its last leads knew less of the hours after them.
    assert sums.row(0) == pytest.approx((1565.75, 358.6333, 398.3376), rel=1e-5)
