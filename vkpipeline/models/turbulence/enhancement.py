"""From hourly means to a realistic wind within each hour."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vkpipeline.common.threads import BLOCK_VALUES, for_row_blocks
from vkpipeline.models.turbulence import hours
from vkpipeline.models.turbulence.hours import Knots
from vkpipeline.models.turbulence.model import Conditions, TurbulenceModel, kept_share
from vkpipeline.models.turbulence.noise import Noise, Places
from vkpipeline.models.turbulence.roughness import OPEN_LAND_ROUGHNESS_M, site_roughness_m
from vkpipeline.models.turbulence.spectra import HOUR_S, mesoscale, von_karman
from vkpipeline.models.turbulence.synthesis import amplitudes, averaged, frequencies_hz
from vkpipeline.models.wind.weather import Wind

DEFAULT = TurbulenceModel()
# The number of earlier hours that a causal simulation (one that uses no later hour) needs.
CONTEXT_HOURS = 2
_NO_CEILING_MS = 200.0
# The standard deviation across the wind, relative to that along it.
_ACROSS = 0.9
# The time scale of "spells": slow random changes in the strength of the fluctuations.
_SPELL_S = 1800.0
_SPELL_HARMONICS = 12
# One shape of the von Kármán band serves a whole fleet; each turbine's own height sets the strength.
_FLEET_HEIGHT_M = 100.0
# A causal curve through the means swings more than a centred one, which leaves less for the noise to add.
_CAUSAL_MESOSCALE = 0.85


class _Shapes(NamedTuple):
    """The Fourier amplitudes of the four noises that make up the wind within an hour, scaled for a σ of 1.

    `slow` is the mesoscale fluctuation, `fast` the von Kármán turbulence and `across` the crosswind. `spells`
    slowly modulates their strength.
    """

    slow: np.ndarray
    fast: np.ndarray
    across: np.ndarray
    spells: np.ndarray


@dataclass(frozen=True)
class _Hours:
    """The hourly statistics from which the wind within each hour is simulated, as series x hours.

    `speed` and `direction` are the means, `slow` is the σ of the mesoscale fluctuations, and `fast` that of
    the turbulence. Each of the four holds a start, a middle and an end value per hour. `ceiling_ms` is the
    highest speed allowed in each hour.
    """

    speed: Knots
    slow: Knots
    fast: Knots
    direction: Knots | None
    ceiling_ms: np.ndarray


def enhance(
    speed_ms: np.ndarray,
    direction_deg: np.ndarray | None = None,
    gust_ms: np.ndarray | None = None,
    *,
    height_m: float = 10.0,
    step_s: float = 60.0,
    seed: int = 0,
    first_hour: int = 0,
    model: TurbulenceModel = DEFAULT,
    measured: bool = True,
    roughness_m: float | None = None,
) -> Wind:
    """Simulate one series of wind at steps of `step_s` from consecutive hourly means. NaN marks a gap.

    Each hour keeps its mean, and stays between 0 and its gust. `first_hour` counts hours from 1970. Pass
    `measured=False` for a reanalysis or an interpolated wind, whose hourly changes are too smooth to indicate
    turbulence. `roughness_m` is by default inferred from the means. A fitted model already includes its
    site's roughness.
    """
    speed, direction, gust = (
        None if values is None else np.asarray(values, float)[None]
        for values in (speed_ms, direction_deg, gust_ms)
    )
    assert speed is not None
    roughness_m = roughness_m or site_roughness_m(speed, height_m, measured)
    conditions = Conditions(speed, gust, height_m, first_hour, measured, roughness_m)
    wind = simulate(conditions, direction, model, steps_per_hour(step_s), seed)
    return Wind(wind.speed_ms.ravel(), wind.direction_deg.ravel())


def enhance_fleet(
    hub: Wind,
    height_m: np.ndarray,
    places: Places,
    first_hour: int,
    seed: int = 0,
    *,
    roughness_m: np.ndarray | float = OPEN_LAND_ROUGHNESS_M,
    even: bool = True,
) -> Wind:
    """Simulate each turbine's wind by the minute, as turbines x hours x 60, coherent between neighbours.

    A turbine's hour depends only on its own place and on its wind in that hour and the two before. `hub`, the
    hourly wind, starts at `first_hour` (counted from 1970) with those earlier hours, and the result leaves
    them out. `roughness_m` is one length, or one for each turbine. If `even`, a steady rise of the hourly
    means becomes a straight line, without an hourly ripple.
    """
    speed_ms, ground_m = hub.speed_ms.astype(float), np.reshape(roughness_m, (-1, 1))
    conditions = Conditions(speed_ms, None, height_m[:, None], first_hour, False, ground_m)
    carry = hours.STEADY_CARRY if even else hours.GENTLE_CARRY
    return simulate(conditions, hub.direction_deg, DEFAULT, 60, seed, places, carry)


def steps_per_hour(step_s: float) -> int:
    """3600 s / `step_s`. Raises ValueError unless that is a whole number of at least 2."""
    steps = round(HOUR_S / step_s) if step_s > 0 else 0
    if steps < 2 or not np.isclose(steps * step_s, HOUR_S, rtol=1e-9):
        raise ValueError(f"A step of {step_s:g} s does not divide the hour into two or more parts.")
    return steps


def simulate(
    conditions: Conditions,
    direction_deg: np.ndarray | None,
    model: TurbulenceModel,
    steps: int,
    seed: int,
    places: Places | None = None,
    carry: float = hours.GENTLE_CARRY,
) -> Wind:
    """Simulate the wind within each hour from the hourly means in `conditions`, as series x hours x `steps`.

    Random fluctuations, sized by `model`, are added to smooth curves through the hourly speeds and
    `direction_deg`. With `places`, one position per series, neighbours' wind is coherent and no hour depends
    on a later one; the result then leaves out the first two hours. Where the next hour is unused or unknown,
    an hour's smooth speed ends at its mean + `carry` x (its mean - the previous mean).
    """
    context = CONTEXT_HOURS if places else 0
    series, count = len(conditions.speed_ms), conditions.speed_ms.shape[1] - context
    plan = _plan(conditions, direction_deg, model, steps, causal=places is not None, carry=carry)
    height_m = _FLEET_HEIGHT_M if places else float(conditions.height_m)
    shapes = _shapes(model.slope, float(model.time_scale_s(height_m)), steps)
    wind = Wind(*np.empty((2, series, count, steps), np.float32))
    # Pieces of about BLOCK_VALUES: many turbines for some hours, or one series for many.
    span = max(1, min(count, max(BLOCK_VALUES // (steps * max(series, 1)), 1440 // steps)))
    group = max(1, BLOCK_VALUES // (span * steps))
    pieces = [
        (slice(row, row + group), slice(hour, min(hour + span, count)))
        for hour in range(0, count, span)
        for row in range(0, series, group)
    ]

    def work(chosen: slice) -> None:
        for rows, times in pieces[chosen]:
            here = Places(places.east_m[rows], places.north_m[rows]) if places else None
            planned = slice(times.start + context, times.stop + context)
            noise = Noise(seed, conditions.first_hour + planned.start, times.stop - times.start, steps, here)
            speed, direction = _piece(plan, rows, planned, noise, shapes, model)
            wind.speed_ms[rows, times], wind.direction_deg[rows, times] = speed, direction

    for_row_blocks(work, len(pieces), BLOCK_VALUES)
    return wind


def _plan(
    conditions: Conditions,
    direction_deg: np.ndarray | None,
    model: TurbulenceModel,
    steps: int,
    causal: bool,
    carry: float,
) -> _Hours:
    """Compute the hourly statistics from which to simulate the wind within each hour, in `steps` values.

    They are the mean speed from the hourly record `conditions`, the direction, the mesoscale and the
    turbulent σ that `model` predicts, and the gust as a ceiling. If `causal`, no hour depends on a later one,
    and its speed ends at its mean + `carry` x (its mean - the previous mean).
    """
    speed_ms = conditions.speed_ms
    slow_ms, fast_ms = model.sigmas_ms(conditions, HOUR_S / steps)
    direction = None
    if direction_deg is not None:
        turn_deg = (direction_deg - hours.shifted(direction_deg, 1) + 180) % 360 - 180
        direction = hours.knots_of_changes(direction_deg, turn_deg, causal)
    gust_ms = np.nan if conditions.gust_ms is None else conditions.gust_ms
    return _Hours(
        hours.speed_knots(speed_ms, causal, carry),
        hours.level_knots(slow_ms * (_CAUSAL_MESOSCALE if causal else 1), causal),
        hours.level_knots(fast_ms, causal),
        direction,
        # A gust that is not above the mean is faulty.
        np.where(gust_ms > speed_ms, gust_ms, _NO_CEILING_MS).astype(np.float32),
    )


def _piece(
    plan: _Hours, rows: slice, times: slice, noise: Noise, shapes: _Shapes, model: TurbulenceModel
) -> tuple[np.ndarray, np.ndarray | float]:
    """Simulate the wind's speed and direction within the hour, for the series `rows` and the hours `times`.

    `plan` holds each hour's mean speed, direction, σ and highest speed. Random fluctuations with that σ are
    added to smooth curves through the means. They are drawn from `noise` with the Fourier amplitudes
    `shapes`, and `model` sets how much their strength varies. Both results are series x hours x steps; the
    direction is a single NaN if `plan` has none.
    """
    spells = noise.band("spells", shapes.spells)
    slow_ms, fast_ms = (
        hours.plateaus(knots.part(rows, times), noise.steps) * _factor(spells, band.intermittency)
        for knots, band in ((plan.slow, model.mesoscale), (plan.fast, model.turbulence))
    )
    mean = plan.speed.part(rows, times)
    smooth_ms = hours.parabolas(mean, noise.steps)
    speed_ms = noise.band("slow", shapes.slow) * slow_ms
    speed_ms += noise.band("fast", shapes.fast) * fast_ms
    hours.without_mean(speed_ms)
    speed_ms += smooth_ms
    ceiling_ms = plan.ceiling_ms[rows, times]
    astray = ((speed_ms < 0) | (speed_ms > ceiling_ms[..., None])).any(axis=-1)
    # A wind that passes through zero blows again from the other side.
    speed_ms[astray] = hours.bounded(np.abs(speed_ms[astray]), mean.middle[astray], ceiling_ms[astray])
    if plan.direction is None:
        return speed_ms, np.nan
    across_ms = noise.band("across", shapes.across) * np.sqrt(slow_ms**2 + fast_ms**2)
    veer_deg = np.arctan(across_ms / np.maximum(smooth_ms, np.float32(0.1))) * np.float32(180 / np.pi)
    direction_deg = hours.without_mean(veer_deg)
    direction_deg += hours.parabolas(plan.direction.part(rows, times), noise.steps)
    direction_deg -= 360 * np.floor(direction_deg / 360)
    return speed_ms, direction_deg


def _factor(spells: np.ndarray, intermittency: float) -> np.ndarray:
    """Turn the standard normal noise `spells` into a log-normal factor with a mean square of 1.

    `intermittency` is the standard deviation of the factor's logarithm.
    """
    return np.exp(np.float32(intermittency) * spells - np.float32(intermittency**2))


@lru_cache(16)
def _shapes(slope: float, time_s: float, steps: int) -> _Shapes:
    step_s = HOUR_S / steps
    frequency_hz = frequencies_hz(2 * steps, step_s)
    slow = averaged(lambda f: mesoscale(f, 1.0, slope), frequency_hz, step_s)
    fast = averaged(lambda f: von_karman(f, 1.0, time_s, 1.0), frequency_hz, step_s)
    fast /= kept_share(time_s, step_s) ** 2
    # The hourly means already hold the slowest changes.
    slow[0], slow[1], fast[0] = 0, slow[1] / 2, 0
    spells = 1 / (1 + (2 * np.pi * frequency_hz * _SPELL_S) ** 2)
    spells[_SPELL_HARMONICS:] = 0
    spells[0] /= 2
    spells *= 2 * HOUR_S / spells.sum()
    densities = (slow, fast, _ACROSS**2 * (slow + fast) / 2, spells)
    slow, fast, across, spells = (amplitudes(density, 2 * steps, step_s) for density in densities)
    return _Shapes(slow, fast, across, spells[:_SPELL_HARMONICS])
