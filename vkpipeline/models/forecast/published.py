"""The published BiLSTM and PatchTST. Each station is forecast alone.

From tables 7.2 and 7.4 of Matthaei, "Approximation, Visualization, and Short-Term Forecasting of the Current
Production of Wind Turbines in Brandenburg Based on Public Data" (2025).
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from vkpipeline.models.forecast.series import (
    INPUT_HOURS,
    LEADS,
    Arrays,
    Forecast,
    History,
    carry_forward,
    usable,
)
from vkpipeline.models.forecast.trainer import Deadline, Recipe, device, seeded, train

# Standardised speed, and the direction's sine and cosine.
CHANNELS = 3
VALIDATION_WINDOWS = 16_384
PREDICTION_BATCH = 1024


def _head(inputs: int, dropout: float) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, 128),
        nn.ReLU(),
        nn.Dropout(dropout),
        nn.Linear(128, LEADS * CHANNELS),
        nn.Unflatten(1, (LEADS, CHANNELS)),
    )


class BiLstm(nn.Module):
    """A two-layer bidirectional LSTM that forecasts one station's wind from its last 24 hours."""

    def __init__(self, stations: int) -> None:
        super().__init__()
        self.station = nn.Embedding(stations, 16)
        self.lstm = nn.LSTM(CHANNELS + 16, 128, 2, batch_first=True, dropout=0.3, bidirectional=True)
        self.head = nn.Sequential(nn.Linear(256, 256), nn.ReLU(), nn.Dropout(0.3), _head(256, 0.3))

    def forward(self, past: Tensor, station: Tensor) -> Tensor:
        """Forecast the wind, as batch x lead hours x channels, from its `past`, as batch x hours x channels.

        The channels are the standardised speed and the direction's sine and cosine. `station` holds each
        sample's station index.
        """
        embedded = self.station(station)[:, None].expand(-1, INPUT_HOURS, -1)
        _, (states, _) = self.lstm(torch.cat([past, embedded], dim=2))
        return self.head(torch.cat([states[-2], states[-1]], dim=1))


class PatchTst(nn.Module):
    """A transformer that forecasts one station's wind from overlapping 6-hour patches of its last day."""

    PATCH, STRIDE, WIDTH = 6, 3, 128

    def __init__(self, stations: int) -> None:
        super().__init__()
        patches = (INPUT_HOURS - self.PATCH) // self.STRIDE + 1
        self.station = nn.Embedding(stations, self.WIDTH)
        self.patch = nn.Linear(self.PATCH * CHANNELS, self.WIDTH)
        self.position = nn.Parameter(torch.randn(patches + 1, self.WIDTH) * 0.2)
        layer = nn.TransformerEncoderLayer(self.WIDTH, 4, 256, dropout=0.1, batch_first=True)
        self.encoder = nn.TransformerEncoder(layer, 2, enable_nested_tensor=False)
        self.head = _head(self.WIDTH, 0.1)

    def forward(self, past: Tensor, station: Tensor) -> Tensor:
        """Forecast the wind, as batch x lead hours x channels, from its `past`, as batch x hours x channels.

        The channels are the standardised speed and the direction's sine and cosine. `station` holds each
        sample's station index.
        """
        patches = self.patch(past.unfold(1, self.PATCH, self.STRIDE).flatten(2))
        tokens = torch.cat([self.station(station)[:, None], patches], dim=1) + self.position
        return self.head(self.encoder(tokens)[:, 0])


class _Windows:
    """The stations' wind as tensors of hours x stations x (z-score of speed, sine and cosine of direction).

    A network's input hours and the hours that it is to predict are cut from them.
    """

    def __init__(self, history: History, scale: np.ndarray) -> None:
        def channels(speed_ms: np.ndarray, direction_deg: np.ndarray) -> Tensor:
            angle = np.radians(direction_deg)
            stacked = np.stack([(speed_ms - scale[0]) / scale[1], np.sin(angle), np.cos(angle)], axis=2)
            return torch.as_tensor(stacked, dtype=torch.float32, device=device())

        self.measured = channels(history.speed_ms, history.direction_deg)
        filled = (carry_forward(values)[0] for values in (history.speed_ms, history.direction_deg))
        self.filled = channels(*filled).nan_to_num()

    def predict(self, network: nn.Module, pairs: Tensor) -> Tensor:
        """Return the forecast of `network` from the 24 hours before each start: pairs x leads x channels.

        Each row of `pairs` holds the index of the first forecast hour, and that of a station.
        """
        rows = pairs[:, :1] + torch.arange(-INPUT_HOURS, 0, device=pairs.device)
        return network(self.filled[rows, pairs[:, 1:]], pairs[:, 1])

    def outcome(self, pairs: Tensor) -> Tensor:
        """Return the measured wind that forecasts should match, as pairs x leads x channels; NaN if missing.

        Each row of `pairs` holds the index of the first forecast hour, and that of a station.
        """
        return self.measured[pairs[:, :1] + torch.arange(LEADS, device=pairs.device), pairs[:, 1:]]


def _mse(predicted: Tensor, outcome: Tensor) -> Tensor:
    """Return the mean squared error over the outcomes that are not NaN."""
    known = ~outcome.isnan()
    return ((predicted - outcome.nan_to_num()) * known).square().sum() / known.sum().clamp(min=1)


def _pairs(history: History) -> Tensor:
    """Return the (hour, station) indices in `history` with enough data before and after to train on."""
    return torch.as_tensor(np.argwhere(usable(history)), device=device())


@dataclass(frozen=True)
class Published:
    """Trains and runs a network from the literature (BiLSTM or PatchTST) that forecasts a station's wind.

    Each station is forecast 12 hours ahead from its own last 24. The fields are the training settings.
    """

    network: type[BiLstm | PatchTst]
    recipe: Recipe
    validation_share: float
    difference_weight: float = 0.0
    variation_weight: float = 0.0
    # If set, the number of windows in a fixed random training sample. Validation uses a quarter as many.
    sample: int | None = None

    def loss(self, predicted: Tensor, outcome: Tensor) -> Tensor:
        """Return the MSE plus two smoothness terms: the hourly changes' MSE, and their mean absolute size."""
        changes = predicted.diff(dim=1)
        return (
            _mse(predicted, outcome)
            + self.difference_weight * _mse(changes, outcome.diff(dim=1))
            + self.variation_weight * changes.abs().mean()
        )

    def fit(self, training: History, validation: History, deadline: Deadline) -> Arrays:
        """Train the network, and return the weights with the lowest validation loss.

        The entry `scale` holds the mean and standard deviation of the training speeds, in m/s.
        """
        scale = np.array([np.nanmean(training.speed_ms), max(np.nanstd(training.speed_ms), 0.1)])
        seen, held_out = _Windows(training, scale), _Windows(validation, scale)
        pairs, checks = _pairs(training), _pairs(validation)

        def loss(network: nn.Module, batch: Tensor) -> Tensor:
            return self.loss(seen.predict(network, pairs[batch]), seen.outcome(pairs[batch]))

        def validate(network: nn.Module) -> float:
            predicted = torch.cat(
                [held_out.predict(network, part) for part in checks.split(PREDICTION_BATCH)]
            )
            return _mse(predicted, held_out.outcome(checks)).item()

        with seeded(0):
            checks = checks[
                torch.randperm(len(checks))[: self.sample // 4 if self.sample else VALIDATION_WINDOWS]
            ]
            pairs = pairs[torch.randperm(len(pairs))[: self.sample]] if self.sample else pairs
            network = self.network(len(training.station_id))
            weights = train(network, self.recipe, len(pairs), loss, validate, deadline, self.network.__name__)
        return weights | {"scale": scale}

    @torch.no_grad()
    def predict(self, weights: Arrays, history: History, issues: np.ndarray) -> Forecast:
        """Forecast each station's wind with the trained `weights`, with an uncalibrated P10 and P90.

        `issues` are the rows of `history` at which forecasts start.
        """
        stations, scale = len(history.station_id), weights["scale"]
        network = self.network(stations).to(device()).eval()
        network.load_state_dict({name: torch.tensor(weights[name]) for name in network.state_dict()})
        windows = _Windows(history, scale)
        # One batch per issue: float32 sums depend on the batch, and a forecast must not.
        batches = torch.cartesian_prod(torch.as_tensor(issues), torch.arange(stations)).to(device())
        output = torch.stack([windows.predict(network, pairs) for pairs in batches.split(stations)])
        speed, sine, cosine = np.moveaxis(output.cpu().numpy().astype(np.float64), 3, 0)
        speed_ms = (speed * scale[1] + scale[0]).clip(0)
        # The networks predict no band, so its shape is fixed here. `bands.fit_widths` sets its width.
        spread_ms = np.sqrt(speed_ms + 1)
        direction_deg = np.degrees(np.arctan2(sine, cosine)) % 360
        return Forecast(speed_ms, direction_deg, speed_ms - spread_ms, speed_ms + spread_ms)


BILSTM = Published(BiLstm, Recipe(256, 3e-4, epochs=100, patience=15), validation_share=0.15)
PATCHTST = Published(
    PatchTst,
    Recipe(128, 5e-4, epochs=20, patience=4, weight_decay=0.01),
    validation_share=0.2,
    difference_weight=0.2,
    variation_weight=0.05,
)
