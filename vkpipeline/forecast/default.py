"""The default model: small networks that see each station, its surroundings, the whole network and the clock.

Training is in `default_training`. Forecasting needs numpy only, as importing torch takes seconds.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from vkpipeline.forecast.features import Features, Inputs
from vkpipeline.forecast.series import LEADS, Arrays, Forecast, History
from vkpipeline.wind.weather import direction_from

if TYPE_CHECKING:
    from vkpipeline.forecast.trainer import Deadline

# Per lead: the change of speed, u and v, and the band's lower and upper half before the softplus.
OUTPUTS = 5
BATCH_WINDOWS = 4096
# The networks' narrow bands are too wide and their wide ones too narrow. This power evens that out.
STRETCH = 1.3
# A wild reading at one station must not throw the others' forecasts off.
MAX_SIGMAS = 8


def forward(
    weights: Mapping[str, Any], inputs: Inputs, stations: Any, activate: Callable, drop: Callable
) -> tuple[Any, Any]:
    """Speed, u and v, and the band's two halves: each issues x stations x quantities x leads.

    Written with operators only, so that torch trains the very code that numpy runs.
    """

    def dense(name: str, values: Any) -> Any:
        return values @ weights[f"{name}_weight"] + weights[f"{name}_bias"]

    def of_station(name: str) -> Any:
        return weights[f"station_{name}"][stations]

    context = dense("context", drop(activate(dense("network", drop(inputs.shared, 0.2))), 0.4))
    hidden = (
        dense("own", inputs.own) + of_station("bias") + context[:, None] * (1 + 3 * of_station("context"))
    )
    hidden = activate(hidden)
    hidden = hidden + activate(dense("hidden", hidden * (1 + 3 * of_station("gain"))))
    readout = weights["output_weight"] + 0.3 * of_station("output")
    output = 0.5 * ((hidden.swapaxes(0, 1) @ readout).swapaxes(0, 1) + weights["output_bias"])
    output = output.reshape(*output.shape[:2], OUTPUTS, LEADS)
    return output[:, :, : inputs.last.shape[2]] + inputs.last[..., None], output[:, :, 3:] - 1


def standardised(inputs: Inputs, weights: Arrays) -> Inputs:
    own, shared = (
        ((values - weights[f"{name}_scale"][0]) / weights[f"{name}_scale"][1]).clip(-MAX_SIGMAS, MAX_SIGMAS)
        for name, values in (("own", inputs.own), ("shared", inputs.shared))
    )
    return Inputs(own, shared, inputs.last)


class Default:
    validation_share = 0.15

    def fit(self, training: History, validation: History, deadline: "Deadline") -> Arrays:
        from vkpipeline.forecast.default_training import fit_members

        return fit_members(training, validation, deadline)

    def predict(self, weights: Arrays, history: History, issues: np.ndarray) -> Forecast:
        """In float64, so that a forecast comes out the same alone and in a range."""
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
    outputs = (forward(member, inputs, stations, _silu, lambda values, _: values) for member in members)
    return np.mean([np.concatenate([wind, np.logaddexp(0, band)], axis=2) for wind, band in outputs], axis=0)


def _silu(values: np.ndarray) -> np.ndarray:
    return values / (1 + np.exp(-values.clip(-50)))


DEFAULT = Default()
