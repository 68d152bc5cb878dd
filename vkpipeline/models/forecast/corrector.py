"""A learnt correction of a forecast that a simple rule has made already.

forecast = rule + sum of gate x signal + offset, where a small network sets the gates, the offset and the band
from the context. It is mixed with a ridge regression whose gates depend on the lead alone. With all weights
zero it is the rule, so little data can do little harm.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vkpipeline.models.forecast.series import Arrays

MAX_SIGMAS = 5
# The ridge has gates at these leads, and interpolates between them.
KNOTS = (1, 2, 4, 8, 16, 48)


class Cases(NamedTuple):
    """`rule` and its band's `half` width have any shape; the others add an axis at its end.

    Signals are in the unit of the forecast. Where one is missing it is 0, and the context says so.
    `basis` spreads each case over the ridge's sets of gates.
    """

    rule: np.ndarray
    half: np.ndarray
    signals: np.ndarray
    context: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(
        cls,
        rule: np.ndarray,
        half: np.ndarray,
        signals: list[Any],
        context: list[Any],
        lead: np.ndarray,
        apart: np.ndarray,
    ) -> "Cases":
        """From lists of arrays that broadcast to the shape of `rule`.

        Cases that are `apart` get ridge gates of their own.
        """

        nearness = [np.interp(np.log(lead), np.log(KNOTS), row) for row in np.eye(len(KNOTS))]
        basis = [near * part for near in nearness for part in (~apart, apart)]

        def stacked(parts: list[Any]) -> np.ndarray:
            return np.stack(
                [np.broadcast_to(np.nan_to_num(part), rule.shape) for part in parts], -1, dtype=np.float32
            )

        return cls(
            rule, np.broadcast_to(half, rule.shape), stacked(signals), stacked(context), stacked(basis)
        )

    def where(self, chosen: np.ndarray) -> "Cases":
        """The chosen cases, in one row each."""
        return Cases(*(part[chosen] for part in self))


class Corrected(NamedTuple):
    """A forecast, and how far its P10 lies `below` and its P90 `above` it."""

    middle: np.ndarray
    below: np.ndarray
    above: np.ndarray


def forward(weights: Mapping[str, Any], signals: Any, context: Any, activate: Callable) -> tuple[Any, Any]:
    """The change of the forecast and the band's two halves before the softplus, all in typical errors.

    Written with operators only, so that torch trains the very code that numpy runs.
    """
    hidden = activate(context @ weights["first"] + weights["first_bias"])
    hidden = hidden + activate(hidden @ weights["second"] + weights["second_bias"])
    output = hidden @ weights["output"] + weights["output_bias"]
    return output[..., 0] + (output[..., 3:] * signals).sum(-1), output[..., 1:3]


def ridge_change(cases: Cases, gates: np.ndarray) -> np.ndarray:
    """The ridge's change of the forecast, from `gates` of basis x signals."""
    return ((cases.basis @ gates.astype(np.float64)) * cases.signals).sum(-1)


def standardised(cases: Cases, arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """The signals in typical errors, and the context in standard deviations."""
    context = (cases.context - arrays["centre"]) / arrays["deviation"]
    return cases.signals / arrays["unit"], context.clip(-MAX_SIGMAS, MAX_SIGMAS)


def corrected(cases: Cases, arrays: Arrays | None) -> Corrected:
    """The mean of the members in `arrays`; without any, the rule with its own band."""
    if arrays is None:
        return Corrected(cases.rule, cases.half, cases.half)
    signals, context = (part.astype(np.float64) for part in standardised(cases, arrays))
    members = [
        {name: values[index] for name, values in arrays.items() if values.ndim > 1 and name != "gates"}
        for index in range(len(arrays["first"]))
    ]
    outputs = [forward(member, signals, context, np.tanh) for member in members]
    change = arrays["unit"] * np.mean([one[0] for one in outputs], axis=0)
    change += arrays["ridge_share"] * (ridge_change(cases, arrays["gates"]) - change)
    halves = (
        arrays["unit"] * arrays["widening"] * np.mean([np.logaddexp(0, one[1]) for one in outputs], axis=0)
    )
    return Corrected(cases.rule + change, halves[..., 0], halves[..., 1])


def needed_widening(forecast: Corrected, outcome: np.ndarray) -> np.ndarray:
    """For each case, the factor on its band that would just have held the outcome."""
    error = outcome - forecast.middle
    return np.where(
        error < 0, -error / np.maximum(forecast.below, 1e-9), error / np.maximum(forecast.above, 1e-9)
    )
