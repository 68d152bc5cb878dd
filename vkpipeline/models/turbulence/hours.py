"""Curves through hourly values that have no step at the hour.

Hourly arrays are series x hours, with NaN in gaps; curves have a last axis of steps within the hour.
A `causal` curve uses no later hour, as live operation must.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

# A causal curve ends each hour beyond its mean, by a share (the "carry") of the change from the hour before.
# This carry gives the least slope on average.
GENTLE_CARRY = 0.3
# With this carry, a steady rise is a straight line. With less, the rise comes early in each hour and then
# eases.
STEADY_CARRY = 0.5
_FADE_HOURS = 0.25
_ROUNDS = 4


class Knots(NamedTuple):
    """The three values that define a curve in each hour: its `start`, the hour's own value and its `end`.

    The hour's own value, such as its mean, is `middle`. Each array is series x hours.
    """

    start: np.ndarray
    middle: np.ndarray
    end: np.ndarray

    def part(self, rows: slice, hours: slice) -> "Knots":
        """Return the start, middle and end values of only the series in `rows` and the hours in `hours`."""
        return Knots(*(values[rows, hours] for values in self))


def shifted(hourly: np.ndarray, hours: int) -> np.ndarray:
    """Shift along the last axis, so that each hour holds the value from `hours` earlier (later if negative).

    Hours with no such value are NaN.
    """
    result = np.full_like(hourly, np.nan)
    if hours > 0:
        result[..., hours:] = hourly[..., :-hours]
    else:
        result[..., :hours] = hourly[..., -hours:]
    return result


def filled(values: np.ndarray, fallback: np.ndarray | float) -> np.ndarray:
    """The values, with `fallback` in place of NaN."""
    return np.where(np.isnan(values), fallback, values)


def knots_of_changes(
    mean: np.ndarray, change: np.ndarray, causal: bool, carry: float = GENTLE_CARRY
) -> Knots:
    """Return each hour's start, mean and end value, for a smooth curve through the hourly `mean`.

    `change` is each mean's change from the hour before. The caller supplies it, so that directions can turn
    the short way round. If `causal`, no later hour is used: an hour ends beyond its mean by the share `carry`
    of its change.
    """
    known = filled(change, 0)
    if causal:
        beyond = carry * known
    else:
        # The slope of the quartic through four hours' running sum.
        after = shifted(change, -1)
        beyond = filled(after / 2 + (known - filled(shifted(change, -2), 0)) / 12, carry * known)
    before = filled(shifted(beyond, 1) - change, 0 if causal else -beyond)
    return Knots(mean + before, mean, mean + beyond)


def speed_knots(mean: np.ndarray, causal: bool, carry: float = GENTLE_CARRY) -> Knots:
    """Return each hour's start, mean and end speed, for a smooth curve through the hourly `mean` speeds.

    The ends lie between 0 and three times the mean, so that a parabola between them is never negative. If
    `causal`, no later hour is used: an hour ends beyond its mean by the share `carry` of the change from the
    hour before.
    """
    start, _, end = knots_of_changes(mean, mean - shifted(mean, 1), causal, carry)
    end = np.clip(end, 0, 3 * (mean if causal else np.fmin(mean, shifted(mean, -1))))
    return Knots(filled(shifted(end, 1), np.clip(start, 0, 3 * mean)), mean, end)


def level_knots(level: np.ndarray, causal: bool) -> Knots:
    """Return each hour's start, middle and end value, for a curve through hourly values without jumps.

    `level` holds the middle values, such as each hour's σ, with the hours on its last axis. Two hours meet at
    their geometric mean or, if `causal` (using no later hour), at the earlier one's value.
    """
    end = level if causal else filled(np.sqrt(level * shifted(level, -1)), level)
    return Knots(filled(shifted(end, 1), level), level, end)


def parabolas(knots: Knots, steps: int) -> np.ndarray:
    """Return a curve of one parabola per hour, as series x hours x `steps`.

    Each runs from `knots.start` to `knots.end`, and its mean over the hour is `knots.middle`.
    """
    return _curve(knots, _parabola_weights(steps))


def plateaus(knots: Knots, steps: int) -> np.ndarray:
    """Return a curve as series x hours x `steps` that is flat at `knots.middle` in the middle of each hour.

    In the first and last quarter of the hour it fades from `knots.start` and to `knots.end`.
    """
    return _curve(knots, _fade(steps))


def without_mean(curve: np.ndarray) -> np.ndarray:
    """Subtract each hour's mean from `curve` in place, and return it.

    The correction has the shape of an arch, so the values at the hour's ends stay where they are.
    """
    curve -= curve.mean(axis=-1, keepdims=True) * _arch(curve.shape[-1])
    return curve


def bounded(curve: np.ndarray, mean: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """Return `curve` (hours x steps) limited to between 0 and each hour's `ceiling`, with each hour's `mean`.

    To restore the mean, values move in proportion to their distance from the limit. Those at the hour's ends
    move only if they must.
    """
    curve = np.clip(curve, 0, ceiling[:, None])
    fade = _fade(curve.shape[1])
    inside = np.maximum(1 - fade - fade[::-1], np.float32(1e-3))
    due, part = np.arange(len(curve)), curve
    for weight in (*[inside] * _ROUNDS, np.ones_like(inside)):
        lack = mean[due] - part.mean(axis=1)
        off = np.abs(lack) > 1e-5 * mean[due]
        due, part, lack = due[off], part[off], lack[off]
        if not len(due):
            break
        room = np.where(lack > 0, ceiling[due], 0)[:, None] - part
        share = np.abs(lack) / np.maximum(np.abs((room * weight).mean(axis=1)), 1e-20)
        room *= np.minimum(share[:, None] * weight, 1)
        part += room
        curve[due] = part
    return curve


def _curve(knots: Knots, weights: np.ndarray) -> np.ndarray:
    start, middle, end = (values[..., None].astype(np.float32) for values in knots)
    curve = (start - middle) * weights
    curve += middle
    if (rise := end - middle).any():
        curve += rise * weights[::-1].copy()
    return curve


def _middles(steps: int) -> np.ndarray:
    return (np.arange(steps) + 0.5) / steps


@cache
def _parabola_weights(steps: int) -> np.ndarray:
    edges = np.linspace(0, 1, steps + 1)
    return (np.diff(edges * (1 - edges) ** 2) * steps).astype(np.float32)


@cache
def _fade(steps: int) -> np.ndarray:
    return (np.cos(np.pi / 2 * np.minimum(_middles(steps) / _FADE_HOURS, 1)) ** 2).astype(np.float32)


@cache
def _arch(steps: int) -> np.ndarray:
    arch = _middles(steps) * (1 - _middles(steps))
    return (arch / arch.mean()).astype(np.float32)
