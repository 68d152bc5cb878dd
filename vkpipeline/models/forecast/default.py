"""The default station model: an ensemble of small networks.

Their inputs are each station's past, its surroundings, all stations together, and the time. Training is in
`default_training`. Forecasting needs numpy only, as importing torch takes seconds.
"""

from typing import TYPE_CHECKING

import numpy as np

from vkpipeline.models.forecast.features import Features, Inputs
from vkpipeline.models.forecast.network import forward, standardised
from vkpipeline.models.forecast.series import Arrays, Forecast, History
from vkpipeline.models.wind.weather import direction_from

if TYPE_CHECKING:
    from vkpipeline.models.forecast.trainer import Deadline

# Windows (issues x stations) that are predicted at once, which bounds memory.
BATCH_WINDOWS = 4096
# Exponent on the band's halves. Without it, the networks' narrow bands are too wide and wide ones too narrow.
STRETCH = 1.3


class Default:
    """Forecasts each station's wind speed and direction 1 to 12 hours ahead, by a few small neural networks.

    Their inputs are the last day's measurements at the station, around it and at all stations, and the time.
    The object holds no state: `fit` returns the weights that `predict` takes.
    """

    validation_share = 0.15

    def fit(self, training: History, validation: History, deadline: "Deadline") -> Arrays:
        """Train the networks that forecast the stations' wind, and return their weights and input scales.

        `validation` decides when to stop, and is then trained on too. Training ends by `deadline`.
        """
        from vkpipeline.models.forecast.default_training import fit_members

        return fit_members(training, validation, deadline)

    def predict(self, weights: Arrays, history: History, issues: np.ndarray) -> Forecast:
        """Forecast each station's wind as the mean of the trained networks, with an uncalibrated P10 and P90.

        `issues` are the rows of `history` at which forecasts start. Computed in float64, so that the size of
        a batch does not change the result.
        """
        features, stations = Features(history, weights), np.arange(len(history.station_id))
        stacked = {name: weights[name].astype(np.float64) for name in weights if name.startswith("members.")}
        members = [
            {name.removeprefix("members."): values[member] for name, values in stacked.items()}
            for member in range(len(stacked["members.output_bias"]))
        ]
        step = max(1, BATCH_WINDOWS // len(stations))
        batches = (
            features.inputs(issues[first : first + step], stations) for first in range(0, len(issues), step)
        )
        output = np.concatenate(
            [_mean_output(members, standardised(batch, weights), stations) for batch in batches]
        )
        speed, *vector, below, above = np.moveaxis(output, 2, 0)
        scale_ms = weights["scale_ms"][:, None]
        speed_ms = ((speed + 1) * scale_ms).clip(0)
        direction_deg = direction_from(*vector) % 360 if vector else np.full(speed.shape, np.nan)
        return Forecast(
            speed_ms,
            direction_deg,
            speed_ms - below**STRETCH * scale_ms,
            speed_ms + above**STRETCH * scale_ms,
        )


def _mean_output(members: list[Arrays], inputs: Inputs, stations: np.ndarray) -> np.ndarray:
    """Run each network in `members` on `inputs`, and return their mean: issues x stations x outputs x leads.

    `stations` are the stations' indices. The outputs are the scaled speed, u and v if directions are known,
    and the distances down to P10 and up to P90.
    """
    outputs = (forward(member, inputs, stations, _silu, lambda values, _: values) for member in members)
    return np.mean([np.concatenate([wind, np.logaddexp(0, band)], axis=2) for wind, band in outputs], axis=0)


def _silu(values: np.ndarray) -> np.ndarray:
    return values / (1 + np.exp(-values.clip(-50)))


DEFAULT = Default()
