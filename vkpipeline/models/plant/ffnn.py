"""A feed-forward network that forecasts the next hour's wind speed, for the hydrogen study.

It follows the paper behind that study's `published` preset. The paper gives the 70/15/15 split but no layers,
so these are a plain choice: 24 lags and 16 hidden units.
"""

from copy import deepcopy

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import track

LAGS = 24
_HIDDEN, _BATCH, _ROUNDS, _BATCHES, _PATIENCE = 16, 256, 40, 50, 5
_LEAST_WINDOWS = 10


def split_hours(hours: int) -> tuple[int, int]:
    """The hours at which the validation and the test part begin: after 70 and 85 % of the series."""
    return round(0.7 * hours), round(0.85 * hours)


def forecast(speed_ms: np.ndarray, validation_from: int, test_from: int, seed: int = 0) -> np.ndarray:
    """Train a small feed-forward network on hourly `speed_ms`, and return its one-hour-ahead forecasts.

    Its inputs are the last 24 hours. Hours before `validation_from` train it, and those up to `test_from`
    decide when to stop. The result is as long as `speed_ms`: NaN before `test_from`, in gaps, and where a lag
    is missing. Raises InputError if a part has too few complete hours.
    """
    padded = np.append(np.full(LAGS, np.nan), speed_ms).astype(np.float32)
    windows = sliding_window_view(padded, LAGS + 1)
    whole = np.flatnonzero(sliding_window_view(np.isfinite(padded), LAGS + 1).all(axis=1))
    training, validation, test = np.split(whole, np.searchsorted(whole, [validation_from, test_from]))
    if min(len(training), len(validation), len(test)) < _LEAST_WINDOWS:
        raise InputError(
            f"The wind is too short, or has too many gaps, to train a forecast: each of its three parts "
            f"needs {_LEAST_WINDOWS} hours that follow {LAGS} known ones. Give a week or more; 100 days suit."
        )
    import torch

    level_ms, spread_ms = float(windows[training, -1].mean()), max(float(windows[training, -1].std()), 0.1)

    def tensors(rows: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        scaled = torch.from_numpy((windows[rows] - level_ms) / spread_ms)
        # It learns the change from the last value, so that it starts out as good as persistence.
        return scaled[:, :-1], scaled[:, -1:] - scaled[:, -2:-1]

    random, checked = np.random.default_rng(seed), tensors(validation)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        last = torch.nn.Linear(_HIDDEN, 1)
        network = torch.nn.Sequential(torch.nn.Linear(LAGS, _HIDDEN), torch.nn.Tanh(), last)
    torch.nn.init.zeros_(last.weight)
    optimiser, loss = torch.optim.Adam(network.parameters(), 3e-3), torch.nn.MSELoss()
    best_error, best_round, best = np.inf, 0, network
    for number in track(range(_ROUNDS), "Training"):
        for _ in range(_BATCHES):
            lags, change = tensors(random.choice(training, _BATCH))
            optimiser.zero_grad()
            loss(network(lags), change).backward()
            optimiser.step()
        if (error := loss(network(checked[0]), checked[1]).item()) < best_error:
            best_error, best_round, best = error, number, deepcopy(network)
        elif number - best_round >= _PATIENCE:
            break
    result = np.full(len(speed_ms), np.nan)
    result[test] = windows[test, -2] + spread_ms * best(tensors(test)[0]).detach().numpy()[:, 0]
    return result.clip(0)
