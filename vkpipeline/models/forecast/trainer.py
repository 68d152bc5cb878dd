"""The training loop of all networks: fixed seeds, early stopping and a time budget."""

import copy
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from threadpoolctl import threadpool_limits
from torch import Tensor, nn

from vkpipeline.common.progress import log, progress_bar
from vkpipeline.models.forecast.series import Arrays

Clock = Callable[[], float]
Loss = Callable[[nn.Module, Tensor], Tensor]


@dataclass(frozen=True)
class Deadline:
    """The time `end_s`, in seconds on `clock`, at which training must stop."""

    end_s: float
    clock: Clock = time.monotonic

    @classmethod
    def after(cls, seconds: float, clock: Clock = time.monotonic) -> "Deadline":
        """Return a deadline `seconds` from now. With the clock `time.process_time`, only CPU time counts."""
        # The first optimiser imports more of torch, which could use up a short budget.
        torch.optim.AdamW([torch.zeros(1)])
        return cls(clock() + seconds, clock)

    @property
    def left_s(self) -> float:
        return self.end_s - self.clock()

    def share(self, fraction: float) -> "Deadline":
        """Return an earlier deadline that allows only `fraction` of the time that is left."""
        return Deadline(self.clock() + fraction * self.left_s, self.clock)


@dataclass(frozen=True)
class Recipe:
    """The hyperparameters of a training run.

    Training stops after `patience` epochs in a row that lower the validation loss by no more than
    `min_delta`. If `averaging` is not 0, the weights' moving average over that many steps is what is
    validated and kept.
    """

    batch_size: int
    learning_rate: float
    epochs: int
    patience: int
    min_delta: float = 1e-4
    weight_decay: float = 0.0
    averaging: int = 0


def device() -> torch.device:
    """The GPU if there is one, else the CPU."""
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch's random number generator within the block, and restore its state afterwards."""
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        yield


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit torch to one thread: small networks gain little from more, and stall on a busy machine."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)


def train(
    network: nn.Module,
    recipe: Recipe,
    samples: int,
    loss: Loss,
    validate: Callable[[nn.Module], float] | None,
    deadline: Deadline,
    label: str,
) -> Arrays:
    """Train `network` with AdamW, and return the weights of the epoch with the lowest validation loss.

    `loss` takes the network and a batch of sample numbers below `samples`, and `validate` returns its
    validation loss. Without `validate` the last weights are returned, which suits further training of a
    network that is good already. Training ends after the epochs in `recipe`, by early stopping, or at
    `deadline`. `label` names the run in the progress bar and the log.
    """
    network.to(device())
    kept = copy.deepcopy(network) if recipe.averaging else network
    optimiser = torch.optim.AdamW(
        network.parameters(), recipe.learning_rate, weight_decay=recipe.weight_decay, fused=True
    )
    best, best_loss, stale, steps = _arrays(kept), math.inf, 0, 0
    budget_s = left_s = deadline.left_s
    with progress_bar(f"{label}, share of its time budget", max(budget_s, 1e-9)) as advance:
        for epoch in range(1, recipe.epochs + 1):
            network.train()
            for batch in torch.randperm(samples).split(recipe.batch_size):
                optimiser.zero_grad()
                loss(network, batch.to(device())).backward()
                optimiser.step()
                steps += 1
                if recipe.averaging:
                    _average(kept, network, max(1 / recipe.averaging, 4 / (steps + 3) if validate else 0))
                advance(left_s - (left_s := deadline.left_s))
                if left_s <= 0:
                    break
            with torch.no_grad():
                score = validate(kept.eval()) if validate else -epoch
            log.debug("%s: epoch %d, step %d, validation loss %.4f.", label, epoch, steps, score)
            stale = 0 if score < best_loss - recipe.min_delta else stale + 1
            if score < best_loss:
                best, best_loss = _arrays(kept), score
            if stale >= recipe.patience:
                log.debug("%s: stopped early after %d epochs.", label, epoch)
                break
            if left_s <= 0:
                log.info("%s: the time budget ended training after %d batches.", label, steps)
                break
    return best


@torch.no_grad()
def _average(kept: nn.Module, network: nn.Module, weight: float) -> None:
    """Move each parameter of `kept` the share `weight` of the way to that of `network`."""
    for mean, value in zip(kept.parameters(), network.parameters(), strict=True):
        mean.lerp_(value, weight)


def _arrays(network: nn.Module) -> Arrays:
    return {name: value.detach().cpu().numpy().copy() for name, value in network.state_dict().items()}
