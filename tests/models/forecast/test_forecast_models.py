import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.models.forecast.weather import history
from vkpipeline.models.forecast import bands
from vkpipeline.models.forecast.model import TooLittleHistory, fit, split
from vkpipeline.models.forecast.published import BILSTM, PATCHTST
from vkpipeline.models.forecast.scores import Errors
from vkpipeline.models.forecast.series import LEADS, LOOKBACK_HOURS, QUANTITIES, Forecast, usable
from vkpipeline.models.forecast.storage import UnreadableModel, load_model, save_model
from vkpipeline.models.forecast.trainer import Deadline, Recipe, train

NAMES = ["persistence", "default", "bilstm", "patchtst"]
ISSUES = np.arange(LOOKBACK_HOURS, 900)


def ticking(ticks):
    """A deadline that ends after a number of looks at the clock, however busy the machine is."""
    return Deadline(ticks, itertools.count().__next__)


def mae_ms(model, seen, truth, stations=slice(None)):
    forecast = Forecast(*(part[:, stations] for part in model.forecast(seen, ISSUES)))
    return Errors.of(forecast, truth.only(np.arange(4)[stations]), ISSUES).scores()["mae_ms"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_later_observations_leave_a_forecast_as_it_was(models, name, seed):
    random, issue = np.random.default_rng(seed), np.array([100])
    before = history(200, seed)
    before.speed_ms[random.random(before.speed_ms.shape) < 0.2] = np.nan
    after = replace(before, **{quantity: getattr(before, quantity).copy() for quantity in QUANTITIES})
    for quantity in QUANTITIES:
        getattr(after, quantity)[100:] = random.uniform(0, 30, (100, 4))
    first, second = (models[name].forecast(one, issue) for one in (before, after))
    assert np.isfinite(first).all()
    np.testing.assert_array_equal(first, second)
    after.speed_ms[99] = 20
    assert not np.array_equal(first.speed_ms, models[name].forecast(after, issue).speed_ms)


@pytest.mark.parametrize("name", NAMES)
def test_a_forecast_is_the_same_alone_and_in_a_range(models, name):
    made = history(200, 1)
    made.speed_ms[60:95, 1] = made.direction_deg[80:99, 2] = np.nan
    together = models[name].forecast(made, np.arange(90, 110))
    alone = models[name].forecast(made.rows(100 - LOOKBACK_HOURS, 100), np.array([LOOKBACK_HOURS]))
    np.testing.assert_allclose(np.array(together)[:, 10], np.array(alone)[:, 0], atol=1e-8)


def test_the_default_learns_from_neighbours_and_the_clock(models):
    unseen = history(1000, 7)
    errors = models["default"].errors(unseen)
    assert all(errors.scores(lead)["skill"] > 0.05 for lead in range(1, LEADS + 1))
    assert 0.65 < errors.scores()["coverage"] < 0.9
    east, west = (mae_ms(models["default"], unseen, unseen, part) for part in (slice(2, 4), slice(0, 2)))
    assert east < 0.85 * west


@pytest.mark.parametrize("name", NAMES)
def test_bands_are_ordered_whatever_the_readings(models, name):
    random, made = np.random.default_rng(3), history(120)
    made.speed_ms[:] = random.choice([0, 0.1, 8, 75, np.nan], made.speed_ms.shape)
    speed, direction, low, high = models[name].forecast(made, np.arange(LOOKBACK_HOURS, 120, 3))
    assert ((low >= 0) & (low <= speed) & (speed <= high) & (high <= 200)).all()
    assert ((direction >= 0) & (direction <= 360)).all()


@pytest.mark.parametrize("damage", ["gaps", "dead station"])
def test_damaged_input_costs_little(models, damage):
    truth, seen = history(1000, 7), history(1000, 7)
    if damage == "gaps":
        seen.speed_ms[np.random.default_rng(0).random(seen.speed_ms.shape) < 0.1] = np.nan
    else:
        seen.speed_ms[:, 0] = seen.direction_deg[:, 0] = np.nan
    assert mae_ms(models["default"], seen, truth) < 1.2 * mae_ms(models["default"], truth, truth)


def test_a_model_that_loses_all_directions_still_beats_persistence(models):
    made = history(1000, 7)
    made.direction_deg[:] = np.nan
    assert models["default"].errors(made).scores()["skill"] > 0.1


def test_a_station_silent_for_a_day_gets_no_forecast(models):
    made = history(200)
    made.speed_ms[100:, 0] = np.nan
    known = np.isfinite(models["default"].forecast(made, np.array([123, 124])).speed_ms).all(axis=2)
    assert known.tolist() == [[True] * 4, [False, True, True, True]]


def test_a_new_station_borrows_from_its_neighbour(models):
    made = history(1000, 7)
    made = replace(made, station_id=np.array(["A", "B", "C", "new"], object))
    made.speed_ms[:, 3] *= 1.5
    borrowed, held = (mae_ms(models[name], made, made, slice(3, 4)) for name in ("default", "persistence"))
    assert borrowed < 0.85 * held


def test_one_station_without_direction_trains():
    made = history(800).only(np.array([0]))
    made.direction_deg[:] = np.nan
    forecast = fit("default", *split("default", made), ticking(40)).forecast(made, np.array([100]))
    assert np.isfinite([forecast.speed_ms, forecast.p10_ms, forecast.p90_ms]).all()
    assert np.isnan(forecast.direction_deg).all()


def test_training_repeats_exactly():
    spans = split("default", history(800))
    first, second = (fit("default", *spans, ticking(30)).arrays for _ in range(2))
    assert first["members.output_weight"].any()
    for name, values in first.items():
        np.testing.assert_array_equal(values, second[name])


def test_the_held_out_state_has_not_learnt_from_the_validation_span():
    training, validation = split("default", history(800))
    changed = replace(validation, speed_ms=validation.speed_ms + 3)
    first, second = (fit("default", training, span, ticking(8)) for span in (validation, changed))
    name = "members.output_weight"
    assert first.held_out().arrays[name].any()
    np.testing.assert_array_equal(first.held_out().arrays[name], second.held_out().arrays[name])
    assert not np.array_equal(first.arrays[name], second.arrays[name])


def test_the_split_is_chronological_and_no_window_crosses_it():
    training, validation = split("default", history(1000))
    assert training.time(len(training)) == validation.start
    for span in (training, validation):
        issues = np.flatnonzero(usable(span).any(axis=1))
        assert (issues[0], issues[-1] + LEADS) == (LOOKBACK_HOURS, len(span))
    with pytest.raises(TooLittleHistory, match="672 hours"):
        split("default", history(600))


@pytest.mark.parametrize(("ticks", "epochs"), [(1000, 4), (3, 2)])
def test_training_stops_early_or_on_time_and_keeps_the_best(ticks, epochs):
    network, seen = torch.nn.Linear(1, 1), []

    def validate(net):
        seen.append(net.bias.item())
        return [3, 1, 2, 2, 0][len(seen) - 1]

    recipe = Recipe(1, 0.1, epochs=5, patience=2)
    best = train(network, recipe, 2, lambda net, _: net.bias.sum(), validate, ticking(ticks), "test")
    assert len(seen) == epochs
    assert best["bias"].item() == seen[1]


def test_only_patchtst_is_punished_for_jagged_forecasts():
    outcome, smooth = torch.zeros(1, LEADS, 3), torch.ones(1, LEADS, 3)
    jagged = smooth * torch.tensor([1.0, -1.0] * 6)[:, None]
    assert BILSTM.loss(jagged, outcome) == PATCHTST.loss(smooth, outcome) == 1
    assert PATCHTST.loss(jagged, outcome).item() == pytest.approx(1 + 0.2 * 4 + 0.05 * 2)


def test_scores_by_hand():
    made = history(LOOKBACK_HOURS + LEADS).only(np.array([0, 1]))
    made.speed_ms[:], made.direction_deg[:] = 5, 10
    made.speed_ms[LOOKBACK_HOURS - 1], made.direction_deg[LOOKBACK_HOURS - 1] = 9, 100
    speed_ms = np.array([4.0, 8.0])[None, :, None] * np.ones(LEADS)
    forecast = Forecast(speed_ms, np.full(speed_ms.shape, 350.0), speed_ms - 2, speed_ms + 2)
    assert Errors.of(forecast, made, np.array([LOOKBACK_HOURS])).scores(3) == pytest.approx(
        {
            "cases": 2,
            "mae_ms": 2,
            "rmse_ms": 5**0.5,
            "direction_error_deg": 20,
            "persistence_mae_ms": 4,
            "persistence_direction_error_deg": 90,
            "skill": 0.5,
            "coverage": 0.5,
        }
    )


@pytest.mark.parametrize(("share", "expected"), [(0, 0.5), (1, 1)])
def test_independent_errors_narrow_a_mean_and_shared_ones_do_not(share, expected):
    factor = bands.narrowing(np.array([[share], [100]]), np.zeros((4, 4)), np.full((1, 4), 0.25))
    assert factor == pytest.approx([expected])


@pytest.mark.parametrize("name", NAMES[1:])
def test_a_stored_model_forecasts_the_same(models, name, tmp_path):
    save_model(tmp_path / "model", models[name], {"mae_ms": 1.5})
    loaded, notes = load_model(tmp_path / "model")
    arguments = history(100), np.array([60])
    np.testing.assert_array_equal(loaded.forecast(*arguments), models[name].forecast(*arguments))
    assert notes == {"mae_ms": 1.5}


@pytest.mark.parametrize("content", [b"", pickle.dumps({"weights": 1}), b"\x02" + bytes(7) + b"{}"])
def test_other_files_are_not_loaded_as_models(tmp_path, content):
    (tmp_path / "model").write_bytes(content)
    with pytest.raises(UnreadableModel, match="vkpipeline train"):
        load_model(tmp_path / "model")
