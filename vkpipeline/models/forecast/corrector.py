"""A learnt correction of a forecast that a simple rule has made already.

forecast = rule + sum of gate x signal + offset, where a small network sets the gates, the offset and the band
from the context. It is mixed with a ridge regression whose gates depend on the lead alone. With all weights
zero it is the rule, so little data can do little harm.
"""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vkpipeline.common.progress import log
from vkpipeline.models.forecast.series import Arrays

MAX_SIGMAS = 5
# The ridge has gates at these leads, and interpolates between them.
KNOTS = (1, 2, 4, 8, 16, 48)

FeatureNames = dict[str, list[str]]


class Cases(NamedTuple):
    """Forecasts to be corrected, with their features.

    `rule` is the uncorrected forecast and `half` is half the width of its P10-P90 band; they have any shape.
    The other arrays add an axis at the end. `signals` are candidate corrections in the forecast's unit, 0
    where unknown. `context` describes the situation. `basis` weighs the ridge's sets of gates for each case.
    `names` lists the features in the order of that last axis, under the keys "signals" and "context".
    """

    rule: np.ndarray
    half: np.ndarray
    signals: np.ndarray
    context: np.ndarray
    basis: np.ndarray
    names: FeatureNames

    @classmethod
    def of(
        cls,
        rule: np.ndarray,
        half: np.ndarray,
        signals: Mapping[str, Any],
        context: Mapping[str, Any],
        lead: np.ndarray,
        apart: np.ndarray,
    ) -> "Cases":
        """Build cases from arrays that broadcast to the shape of `rule`. Features are keyed by their names.

        Cases where the mask `apart` is true get ridge gates of their own.
        """
        nearness = [np.interp(np.log(lead), np.log(KNOTS), row) for row in np.eye(len(KNOTS))]
        basis = [near * part for near in nearness for part in (~apart, apart)]
        arrays = (
            np.stack([np.broadcast_to(np.nan_to_num(one), rule.shape) for one in group], -1, dtype=np.float32)
            for group in (signals.values(), context.values(), basis)
        )
        names = {"signals": list(signals), "context": list(context)}
        return cls._make([rule, np.broadcast_to(half, rule.shape), *arrays, names])

    def where(self, chosen: np.ndarray) -> "Cases":
        """The cases that the mask `chosen` selects, in one row each."""
        return Cases._make([*(part[chosen] for part in self[:-1]), self.names])

    def with_features(self, names: FeatureNames) -> "Cases":
        """The cases with just the named features, in that order. Raises ValueError for an unknown name."""
        signals, context = (
            getattr(self, group).take([self.names[group].index(name) for name in names[group]], axis=-1)
            for group in ("signals", "context")
        )
        return self._replace(signals=signals, context=context, names=names)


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


def names_array(names: FeatureNames) -> Arrays:
    """The feature names as an entry for a correction's arrays: the bytes of their JSON, under "features"."""
    return {"features": np.frombuffer(json.dumps(names).encode(), np.uint8)}


def corrected(cases: Cases, arrays: Arrays | None) -> Corrected:
    """Apply a trained correction, given as its `arrays`. Features are matched by the names stored there.

    Gives the uncorrected forecast if there are no arrays, or, with a warning, if a stored name is unknown.
    """
    if arrays is None:
        return Corrected(cases.rule, cases.half, cases.half)
    try:
        cases = cases.with_features(json.loads(arrays["features"].tobytes()))
    except ValueError:
        log.warning(
            "The stored correction needs features that this release lacks, and is not used. "
            "Run `vkpipeline train`."
        )
        return corrected(cases, None)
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
