"""The default model's network, as one function that numpy runs and torch trains."""

from collections.abc import Callable, Mapping
from typing import Any

from vkpipeline.models.forecast.features import Inputs
from vkpipeline.models.forecast.series import LEADS, Arrays

# Per lead: the change of speed, u and v, and the band's lower and upper half before the softplus.
OUTPUTS = 5
# Inputs are clipped to this many standard deviations, so one wild reading cannot spoil the other stations.
MAX_SIGMAS = 8


def forward(
    weights: Mapping[str, Any], inputs: Inputs, stations: Any, activate: Callable, drop: Callable
) -> tuple[Any, Any]:
    """Run one wind forecast network. Return the scaled wind (speed, u, v), and the speed's raw P10-P90 band.

    The band is the distances down to P10 and up to P90, before softplus. `stations` are the indices of the
    stations in `inputs`. Each result is issue times x stations x quantities x leads. `activate` is the
    activation function and `drop` applies dropout. Written with operators only, so that torch trains the same
    code that numpy runs.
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
    """Return `inputs` as z-scores clipped to ±8, by the training means and deviations stored in `weights`.

    `inputs.last`, the newest wind, is left as it is.
    """
    own, shared = (
        ((values - weights[f"{name}_scale"][0]) / weights[f"{name}_scale"][1]).clip(-MAX_SIGMAS, MAX_SIGMAS)
        for name, values in (("own", inputs.own), ("shared", inputs.shared))
    )
    return Inputs(own, shared, inputs.last)
