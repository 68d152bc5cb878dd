"""Train the default model's networks."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from vkpipeline.models.forecast.features import Features, Inputs, describe, wind_channels
from vkpipeline.models.forecast.network import OUTPUTS, forward, standardised
from vkpipeline.models.forecast.series import (
    HELD_OUT,
    LEADS,
    QUANTITIES,
    Arrays,
    History,
    spread_issues,
    usable,
)
from vkpipeline.models.forecast.trainer import Deadline, Recipe, device, one_thread, seeded, train

WIDTH = 128
RECIPE = Recipe(128, 3e-3, epochs=40, patience=3, min_delta=2e-4, weight_decay=0.3, averaging=500)
# The first stage's epochs are cut to give about this many batches, but never to fewer than 4 epochs.
MAX_BATCHES = 4000
# Epochs of the second stage, which also trains on the validation span.
REFRESHING_EPOCHS = 5
# Hours of history per network in the ensemble, so that a short history trains quickly.
HOURS_PER_MEMBER = 2500
MAX_MEMBERS = 4
# The fewest and the most stations that a batch holds at each of its issues.
BATCH_STATIONS = (6, 16)
VALIDATION_WINDOWS = 20_000
# Weights in the loss, beside the speed's weight of 1.
BAND_WEIGHT, VECTOR_WEIGHT, ANGLE_WEIGHT = 0.5, 0.25, 0.3


class Network(nn.Module):
    """One network of the ensemble that forecasts the stations' wind, as a torch module for training.

    Calling it returns the loss, not the forecast.
    """

    def __init__(self, example: Inputs, stations: int) -> None:
        super().__init__()
        sizes = {
            "network": example.shared.shape[1],
            "context": WIDTH,
            "own": example.own.shape[2],
            "hidden": WIDTH,
        }
        values = {
            **{
                f"{name}_weight": torch.randn(size, WIDTH) / (3 * size) ** 0.5 for name, size in sizes.items()
            },
            **{f"{name}_bias": torch.zeros(WIDTH) for name in sizes},
            **{f"station_{name}": torch.zeros(stations, WIDTH) for name in ("bias", "context", "gain")},
            # The output layer starts at zero, so that an untrained network forecasts persistence.
            "station_output": torch.zeros(stations, WIDTH, OUTPUTS * LEADS),
            "output_weight": torch.zeros(WIDTH, OUTPUTS * LEADS),
            "output_bias": torch.zeros(OUTPUTS * LEADS),
        }
        for name, value in values.items():
            self.register_parameter(name, nn.Parameter(value))

    def forward(self, inputs: Inputs, stations: Tensor, outcome: Tensor) -> Tensor:
        """Forecast from `inputs` for the stations with the indices `stations`, and return the training loss.

        It adds the absolute errors of speed, u, v and direction against `outcome`, and the pinball loss of
        the speed's P10 and P90.
        """
        wind, band = forward(dict(self.named_parameters()), inputs, stations, functional.silu, self._drop)
        known, error = ~outcome.isnan(), outcome.nan_to_num() - wind
        absolute = error.abs() * known
        outside = torch.cat([-error[:, :, :1], error[:, :, :1]], dim=2) - functional.softplus(band)
        pinball = (outside.relu() - 0.1 * outside) * known[:, :, :1]
        turn = _unit(wind[:, :, 1:], 0.01) - _unit(outcome[:, :, 1:].nan_to_num(), 1e-6)
        chord = (turn.square().sum(dim=2, keepdim=True) + 1e-3).sqrt() * known[:, :, 1:2]
        total = absolute[:, :, 0].sum() + BAND_WEIGHT * pinball.sum()
        total = total + VECTOR_WEIGHT * absolute[:, :, 1:].sum() / 2 + ANGLE_WEIGHT * chord.sum()
        return total / known[:, :, 0].sum().clamp(min=1)

    def _drop(self, values: Tensor, share: float) -> Tensor:
        """Apply dropout with the probability `share`, during training only."""
        return values * ((torch.rand_like(values) > share) / (1 - share)) if self.training else values


def _unit(vectors: Tensor, floor: float) -> Tensor:
    """Scale `vectors` to about unit length along axis 2. `floor` keeps the gradient finite in a calm."""
    return vectors * (vectors.square().sum(dim=2, keepdim=True) + floor).rsqrt()


class _Batches:
    """Builds training batches for the wind forecast networks from two copies of the stations' history.

    The inputs come from `seen`, which may have artificial gaps, and the wind to predict from `measured`.
    """

    def __init__(self, seen: History, measured: History, layout: Arrays) -> None:
        self.features, self.usable = Features(seen, layout, np.float32), usable(measured)
        channels = wind_channels(measured, layout["scale_ms"])
        self.outcome = channels[..., : self.features.wind.shape[2]].astype(np.float32)

    def cut(self, issues: np.ndarray, stations: np.ndarray, scales: Arrays) -> tuple[Inputs, Tensor, Tensor]:
        """Return one training batch as tensors: the inputs, the station indices and the wind to predict.

        `issues` are the history's rows at which forecasts start, and `stations` its columns. `scales` holds
        the means and deviations that standardise the inputs.
        """
        inputs = standardised(self.features.inputs(issues, stations), scales)
        outcome = self.outcome[issues[:, None, None] + np.arange(LEADS), stations[:, None]].swapaxes(2, 3)
        outcome[~self.usable[issues[:, None], stations]] = np.nan
        *parts, chosen, truth = (
            torch.as_tensor(part, device=device()) for part in (*inputs, stations, outcome)
        )
        return Inputs(*parts), chosen, truth  # type: ignore[arg-type]  # Tensors stand in for arrays.


@one_thread()
def fit_members(training: History, validation: History, deadline: Deadline) -> Arrays:
    """Train the ensemble that forecasts the stations' wind. Return its stacked weights and input scales.

    Each network trains on `training` first, then on `validation` too. Its weights after the first stage are
    also kept, under the prefix "held_out.", so that it can be scored on `validation`.
    """
    layout, stations = describe(training), np.arange(len(training.station_id))
    whole = training.followed_by(validation)
    seen = _Batches(_with_outages(whole), whole, layout)
    issues = np.flatnonzero(seen.usable.any(axis=1))
    before_cut = int(np.searchsorted(issues, len(training) - LEADS, "right"))
    sampled = max(300, VALIDATION_WINDOWS // len(stations))
    example = seen.features.inputs(spread_issues(training, sampled), stations)
    scales = {
        "own_scale": _scale(example.own.reshape(-1, example.own.shape[2])),
        "shared_scale": _scale(example.shared),
    }
    checks = _Batches(validation, validation, layout).cut(
        spread_issues(validation, sampled), stations, scales
    )
    per_batch = int(np.clip(len(stations) // 4, *BATCH_STATIONS))
    first, second = _recipes(before_cut)

    def loss(network: nn.Module, batch: Tensor) -> Tensor:
        chosen = torch.randperm(len(stations))[:per_batch].numpy()
        return network(*seen.cut(issues[batch.cpu().numpy()], chosen, scales))

    def member(label: str, share: Deadline) -> tuple[Arrays, Arrays]:
        network = Network(example, len(stations))
        held_out = train(
            network, first, before_cut, loss, lambda net: net(*checks).item(), share.share(0.75), label
        )
        network.load_state_dict({name: torch.tensor(values) for name, values in held_out.items()})
        return held_out, train(
            network, second, len(issues), loss, None, share, f"{label}, with the held-out hours"
        )

    count, members = int(np.clip(before_cut // HOURS_PER_MEMBER, 1, MAX_MEMBERS)), []
    for number in range(1, count + 1):
        before_s = deadline.left_s
        with seeded(number):
            # A network may use most of the time left: a few converged ones beat many unfinished ones.
            members.append(
                member(f"Network {number} of {count}", deadline.share(0.7 if 1 == number < count else 1))
            )
        if deadline.left_s < 0.8 * (before_s - deadline.left_s):
            break
    weights = layout | scales
    for prefix, stage in zip((HELD_OUT, ""), zip(*members, strict=True), strict=True):
        weights |= {f"{prefix}members.{name}": np.stack([one[name] for one in stage]) for name in stage[0]}
    return weights


def _recipes(issues: int) -> tuple[Recipe, Recipe]:
    """Return the hyperparameters of two stages: on the training period, then with the validation period too.

    `issues` is the number of forecast start times in the training period.
    """
    batches = -(-issues // RECIPE.batch_size)
    first = replace(RECIPE, epochs=int(np.clip(MAX_BATCHES // batches, 4, RECIPE.epochs)))
    return first, replace(RECIPE, epochs=REFRESHING_EPOCHS, averaging=min(RECIPE.averaging, 2 * batches))


def _scale(rows: np.ndarray) -> np.ndarray:
    """Return each column's mean and standard deviation, the latter plus 0.05 so that it is never zero."""
    return np.array(
        [rows.mean(axis=0, dtype=np.float64), rows.std(axis=0, dtype=np.float64) + 0.05], np.float32
    )


def _with_outages(history: History) -> History:
    """Return `history` with random gaps of hours or days, so that the networks learn to cope with outages.

    Most gaps hide one station, and a few hide all.
    """
    random, hidden = np.random.default_rng(0), np.zeros(history.speed_ms.shape, bool)
    hours, stations = len(history), len(history.station_id)
    for _ in range(hidden.size // 500):
        first = random.integers(hours)
        hidden[first : first + random.choice([1, 2, 4, 12, 48]), random.integers(stations)] = True
    for first in random.integers(hours, size=hours // 120):
        hidden[first : first + random.choice([1, 1, 2, 4])] = True
    seen: dict[str, Any] = {name: np.where(hidden, np.nan, getattr(history, name)) for name in QUANTITIES}
    # A missing direction is carried forward for a day, so gaps in direction must be longer to matter.
    for first in random.integers(hours, size=max(1, hours // 4000)):
        seen["direction_deg"][first : first + 96] = np.nan
    return replace(history, **seen)
