"""Train the correction that `corrector` applies. Each network is scored on days that it has not seen."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from vkpipeline.models.forecast.corrector import (
    Cases,
    Corrected,
    forward,
    names_array,
    needed_widening,
    ridge_change,
    standardised,
)
from vkpipeline.models.forecast.series import Arrays
from vkpipeline.models.forecast.trainer import Deadline, Recipe, device, one_thread, seeded, train

# Networks in the ensemble, and folds of the cross-validation.
MEMBERS = 5
WIDTH = 48
# Days are held out in blocks, as errors of neighbouring days are alike.
BLOCK_DAYS = 3
MIN_DAYS = MEMBERS * BLOCK_DAYS
BATCHES_PER_EPOCH = 60
# The ridge regression's L2 penalty.
PENALTY = 20.0
# The ridge regression's extra share in the mix falls by 1/e for each this many days of training data.
NETWORK_DAYS = 60


class Fitted(NamedTuple):
    """A trained forecast correction: its weights (`arrays`) and its mean absolute error on held-out days.

    `untrained_error` is that of the uncorrected forecast.
    """

    arrays: Arrays
    error: float
    untrained_error: float


class _Network(nn.Module):
    """A small network that corrects a baseline forecast, predicting a change to add and a P10-P90 band."""

    def __init__(self, contexts: int, signals: int) -> None:
        super().__init__()
        self.first = nn.Parameter(torch.randn(contexts, WIDTH) / (2 * contexts) ** 0.5)
        self.second = nn.Parameter(torch.randn(WIDTH, WIDTH) / (2 * WIDTH) ** 0.5)
        self.output = nn.Parameter(torch.zeros(WIDTH, 3 + signals))
        self.first_bias = nn.Parameter(torch.randn(WIDTH) / 3)
        self.second_bias = nn.Parameter(torch.zeros(WIDTH))
        self.output_bias = nn.Parameter(torch.zeros(3 + signals))

    def forward(self, signals: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        change, band = forward(dict(self.named_parameters()), signals, context, torch.tanh)
        return change, functional.softplus(band)


def _loss(output: tuple[Tensor, Tensor], wanted: Tensor) -> Tensor:
    """Return the training loss of a forecast correction: Huber on the change, pinball on its P10 and P90.

    `output` is the predicted change and the distances to P10 and P90. `wanted` is the change that would have
    been right.
    """
    change, halves = output
    missed = wanted - change.detach()
    outside = torch.stack([-missed, missed], -1) - halves
    return (
        functional.huber_loss(change, wanted, delta=1.0)
        + 0.5 * torch.maximum(0.9 * outside, -0.1 * outside).mean()
    )


def _ridge(cases: Cases, error: np.ndarray, fold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a weighted ridge regression of a baseline forecast's `error` on the features `cases.signals`.

    `fold` is each row's cross-validation fold. Returns the coefficients fitted on all rows, and each row's
    error as predicted from the other folds.
    """
    shape, unit = (cases.basis.shape[1], cases.signals.shape[1]), error.std() + 1e-9
    # Give less weight to cases with a wide band, and to those where the rule has a large error.
    weight = 1 / np.sqrt((cases.half / cases.half.mean() + 0.5) * (1 + np.abs(error) / (2 * unit))) / unit
    grams = np.zeros((MEMBERS, np.prod(shape) + 1, np.prod(shape) + 1))
    for member in range(MEMBERS):
        for rows in np.array_split(np.flatnonzero(fold == member), 8):
            design = (cases.basis[rows, :, None] * cases.signals[rows, None]).reshape(
                len(rows), np.prod(shape)
            )
            both = np.column_stack([design, error[rows]]) * weight[rows, None]
            grams[member] += both.T @ both

    def solved(gram: np.ndarray) -> np.ndarray:
        return np.linalg.solve(gram[:-1, :-1] + PENALTY * np.eye(len(gram) - 1), gram[:-1, -1]).reshape(shape)

    unseen = np.empty(len(error))
    for member in range(MEMBERS):
        unseen[fold == member] = ridge_change(
            cases.where(fold == member), solved(grams.sum(axis=0) - grams[member])
        )
    return solved(grams.sum(axis=0)), unseen


@one_thread()
def fit_corrector(cases: Cases, outcome: np.ndarray, day: np.ndarray, deadline: Deadline) -> Fitted:
    """Train networks and a ridge regression to move the baseline forecasts in `cases` towards `outcome`.

    Returns their weights and their error, cross-validated on blocks of days. `cases`, `outcome` and `day`
    have one row per forecast value. `day` must hold at least 15 different days.
    """
    error = outcome - cases.rule
    scales = {
        "centre": cases.context.mean(axis=0),
        # A feature that was constant in training gets a huge deviation, so it is ignored later.
        "deviation": np.where(np.ptp(cases.context, axis=0) > 1e-6, cases.context.std(axis=0), 1e9).astype(
            np.float32
        ),
        "unit": np.array([max(error.std(), 1e-4)], np.float32),
    }
    signals, context, wanted = (
        torch.as_tensor(part, dtype=torch.float32, device=device())
        for part in (*standardised(cases, scales), error / scales["unit"])
    )
    fold = np.unique(day, return_inverse=True)[1] // BLOCK_DAYS % MEMBERS
    members, change, halves = [], np.empty(len(error)), np.empty((len(error), 2))
    for member in range(MEMBERS):
        held, used = (
            torch.as_tensor(np.flatnonzero(part), device=device())
            for part in (fold == member, fold != member)
        )

        def loss(network: nn.Module, batch: Tensor, used: Tensor = used) -> Tensor:
            rows = used[torch.randint(len(used), batch.shape, device=device())]
            return _loss(network(signals[rows], context[rows]), wanted[rows])

        def validate(network: nn.Module, held: Tensor = held) -> float:
            return float(_loss(network(signals[held], context[held]), wanted[held]))

        with seeded(member):
            network = _Network(context.shape[1], signals.shape[1])
            recipe = Recipe(256, 2e-3, epochs=60, patience=4, weight_decay=0.5, averaging=150)
            samples = recipe.batch_size * min(BATCHES_PER_EPOCH, max(10, len(used) // recipe.batch_size))
            member_deadline = deadline.share(1 / (MEMBERS - member))
            members.append(train(network, recipe, samples, loss, validate, member_deadline, "Correction"))
        change[fold == member], raw = forward(
            members[-1], signals[held].cpu().numpy(), context[held].cpu().numpy(), np.tanh
        )
        halves[fold == member] = np.logaddexp(0, raw)
    gates, linear = _ridge(cases, error, fold)
    change *= scales["unit"]
    apart = linear - change
    # The ridge's share in the mix: its least-squares value on held-out days, shrunk halfway towards 0.5.
    share = np.array([0.25 + 0.5 * np.clip(apart @ (error - change) / (apart @ apart + 1e-12), 0, 1)])
    # A network needs months of data, so with few days the ridge's share rises towards 1.
    share += (1 - share) * np.exp(-len(np.unique(day)) / NETWORK_DAYS)
    scales |= {"gates": gates, "ridge_share": share}
    unseen = Corrected(cases.rule + change + share * apart, *(scales["unit"] * halves).T)
    arrays = {name: np.stack([member[name] for member in members]) for name in members[0]}
    widening = np.quantile(needed_widening(unseen, outcome), [0.8]).astype(np.float32)
    return Fitted(
        arrays | scales | {"widening": widening} | names_array(cases.names),
        float(np.abs(outcome - unseen.middle).mean()),
        float(np.abs(error).mean()),
    )
