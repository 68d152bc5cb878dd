"""Apply a trained correction to a forecast that a fixed formula, the rule, has made.

forecast = rule + sum of gate x signal + offset. A signal is a candidate correction, and its gate is its
weight. A small network sets the gates, the offset and the band from the context. The result is mixed with a
ridge regression whose gates depend on the lead alone. With all weights zero the forecast is the rule, so
little data can do little harm.
"""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vkpipeline.common.progress import log
from vkpipeline.models.forecast.series import Arrays

# The context is clipped to this many standard deviations.
MAX_SIGMAS = 5
# The ridge regression has gates at these leads, and interpolates between them.
KNOTS = (1, 2, 4, 8, 16, 48)

FeatureNames = dict[str, list[str]]


class Cases(NamedTuple):
    """Baseline forecasts, with the features from which a trained model corrects them. A case is one value.

    `rule` is the baseline and `half` is half the width of its P10-P90 band; they have any shape. The other
    arrays add an axis at the end. `signals` are candidate corrections in the forecast's unit, 0 where
    unknown; the model learns how much of each to add. `context` describes the situation, such as the time of
    day. A ridge regression has several sets of coefficients, mainly by lead time, and `basis` is each set's
    weight in the case. `names` lists the features in the order of that last axis, under the keys "signals"
    and "context".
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
        """Bundle the baseline forecast `rule` with the features from which a trained model corrects it.

        `half` is half the width of the baseline's P10-P90 band. `signals` are candidate corrections in the
        forecast's unit, and `context` describes the situation; both are keyed by name, and NaN becomes 0. The
        model's ridge regression has coefficients that vary with `lead`, in hours, and a separate set where
        the mask `apart` is true, such as where an input is missing. All arrays broadcast to the shape of
        `rule`.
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
        """Return the forecasts and features that the mask `chosen` selects, as one row per forecast value."""
        return Cases._make([*(part[chosen] for part in self[:-1]), self.names])

    def with_features(self, names: FeatureNames) -> "Cases":
        """Return a copy with only the features in `names`, in that order. An unknown one is a ValueError.

        `names` has one list for each group of features, under the keys "signals" and "context".
        """
        signals, context = (
            getattr(self, group).take([self.names[group].index(name) for name in names[group]], axis=-1)
            for group in ("signals", "context")
        )
        return self._replace(signals=signals, context=context, names=names)


class Corrected(NamedTuple):
    """A forecast (`middle`), and how far its P10 lies `below` and its P90 `above` it."""

    middle: np.ndarray
    below: np.ndarray
    above: np.ndarray


def forward(weights: Mapping[str, Any], signals: Any, context: Any, activate: Callable) -> tuple[Any, Any]:
    """Run a network that corrects a baseline forecast. Return the change to add, and the raw P10-P90 band.

    From the `context` features it computes an offset and a coefficient for each of `signals`, the candidate
    corrections. The band is the distances down to P10 and up to P90, before softplus. Both results are in
    standard deviations of the baseline's error. Written with operators only, so that torch trains the same
    code that numpy runs.
    """
    hidden = activate(context @ weights["first"] + weights["first_bias"])
    hidden = hidden + activate(hidden @ weights["second"] + weights["second_bias"])
    output = hidden @ weights["output"] + weights["output_bias"]
    return output[..., 0] + (output[..., 3:] * signals).sum(-1), output[..., 1:3]


def ridge_change(cases: Cases, gates: np.ndarray) -> np.ndarray:
    """Return the amount that a fitted ridge regression adds to each baseline forecast in `cases`.

    `gates` holds the coefficients on `cases.signals` (the candidate corrections), as sets x signals.
    `cases.basis` blends the sets for each forecast, mainly by its lead time.
    """
    return ((cases.basis @ gates.astype(np.float64)) * cases.signals).sum(-1)


def standardised(cases: Cases, arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """Return the two feature arrays of `cases`, scaled by the training statistics in `arrays`.

    The signals (candidate corrections) are divided by the standard deviation of the baseline forecast's
    error. The context (features of the situation) becomes clipped z-scores.
    """
    context = (cases.context - arrays["centre"]) / arrays["deviation"]
    return cases.signals / arrays["unit"], context.clip(-MAX_SIGMAS, MAX_SIGMAS)


def names_array(names: FeatureNames) -> Arrays:
    """Encode the feature `names` for storing with the weights: their JSON as bytes, under "features"."""
    return {"features": np.frombuffer(json.dumps(names).encode(), np.uint8)}


def corrected(cases: Cases, arrays: Arrays | None) -> Corrected:
    """Return the baseline forecasts in `cases` corrected by a trained model, with their P10-P90 band.

    `arrays` holds the model's weights and the names of its features. The baseline is returned unchanged if
    `arrays` is None or, with a warning, if it names a feature that `cases` lacks.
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
    """Return, for each forecast value, the smallest factor on its P10-P90 band that would cover `outcome`."""
    error = outcome - forecast.middle
    return np.where(
        error < 0, -error / np.maximum(forecast.below, 1e-9), error / np.maximum(forecast.above, 1e-9)
    )
