"""Adjust a simulated wind, without jumps, until each hour has its given mean and gust."""

import numpy as np

GUST_S = 3.0
# Longer steps cannot show a gust, and forcing one on them would inflate their spread.
LONGEST_GUST_STEP_S = 5.0
_FADE_S = 30.0
_TOLERANCE = 1e-4
_SWEEPS, _ROUNDS = 4, 12


def gust_steps(step_s: float) -> int:
    """The number of steps that make a 3-second gust, at least 1."""
    return max(1, round(GUST_S / step_s))


def running_mean(values: np.ndarray, width: int) -> np.ndarray:
    """Means of `width` consecutive values along the last axis, which gets `width` - 1 shorter."""
    if width == 1:
        return values
    sums = np.insert(np.cumsum(values, axis=-1, dtype=float), 0, 0, axis=-1)
    return (sums[..., width:] - sums[..., :-width]) / width


def hourly_gusts(speed_ms: np.ndarray, step_s: float) -> np.ndarray:
    """The highest 3-second mean in each row of hours x steps."""
    return np.array([running_mean(hour, gust_steps(step_s)).max() for hour in speed_ms])


def positive(level_ms: np.ndarray, swing_ms: np.ndarray) -> np.ndarray:
    """Return `level_ms` + `swing_ms`, kept from going negative.

    A lull below 30 % of the level approaches zero exponentially instead of crossing it.
    """
    knee_ms, total_ms = np.maximum(0.3 * level_ms, np.float32(1e-6)), level_ms + swing_ms
    bent_ms = knee_ms * np.exp(np.minimum(total_ms / knee_ms - 1, 0))
    return np.where(total_ms < knee_ms, bent_ms, total_ms)


def fit_hours(speed_ms: np.ndarray, mean_ms: np.ndarray, gust_ms: np.ndarray, step_s: float) -> None:
    """Adjust `speed_ms` (hours x steps) in place, so that each hour has its `mean_ms` and its `gust_ms`.

    Only the mean is matched where the gust is NaN, or if `step_s` is too long to show a gust.
    """
    steps = speed_ms.shape[1]
    middles = (np.arange(steps) + 0.5) / steps
    arch = (4 * middles * (1 - middles)).astype(np.float32)
    speed_ms[mean_ms == 0] = 0
    due = mean_ms > 0
    matched = np.isfinite(gust_ms) & (step_s <= LONGEST_GUST_STEP_S)
    for _ in range(_SWEEPS):
        bent = np.zeros_like(due)
        for hour in np.flatnonzero(due).tolist():
            for _ in range(_ROUNDS):
                _fit_mean(speed_ms[hour], mean_ms[hour], arch)
                if not (matched[hour] and _fit_gust(speed_ms, hour, mean_ms[hour], gust_ms[hour], step_s)):
                    break
                bent[hour] = True
        # Lowering a peak reaches a little into the hour before, which is done by then.
        due = np.append(bent[1:], False) & (mean_ms > 0)
    for hour in np.flatnonzero(mean_ms > 0).tolist():
        _fit_mean(speed_ms[hour], mean_ms[hour], arch)


def _fit_mean(speed_ms: np.ndarray, mean_ms: float, arch: np.ndarray) -> None:
    """Scale one hour's speeds in place to the mean `mean_ms`.

    `arch` weighs the scaling at each step: 1 in the middle of the hour and near 0 at its ends, so that no
    jump appears there. Speeds stay positive.
    """
    for _ in range(50):
        lack = mean_ms * len(speed_ms) - speed_ms.sum(dtype=float)
        if abs(lack) <= _TOLERANCE / 10 * mean_ms * len(speed_ms):
            return
        speed_ms *= 1 + min(max(lack / float(speed_ms @ arch), -0.5), 1.0) * arch


def _fit_gust(speed_ms: np.ndarray, hour: int, mean_ms: float, gust_ms: float, step_s: float) -> bool:
    """Move the highest 3-second mean in row `hour` of `speed_ms` (hours x steps) towards `gust_ms`.

    It works in place, and returns False if the peak already matched. Only speeds above a threshold between
    the hour's `mean_ms` and its peak are stretched or squeezed, so most of the hour stays as it is.
    """
    steps, width = speed_ms.shape[1], gust_steps(step_s)
    smooth_ms = running_mean(speed_ms[hour], width)
    peak_ms = float(smooth_ms.max())
    if abs(peak_ms - gust_ms) <= _TOLERANCE * gust_ms:
        return False
    threshold_ms = mean_ms + 0.4 * (min(peak_ms, gust_ms) - mean_ms)
    # Raising fades out inside the hour and lowering outside, so that no neighbour's gust is exceeded.
    fade = round(_FADE_S / step_s)
    reach = fade if peak_ms > gust_ms else 0
    position = np.arange(max(0, hour * steps - reach), min(speed_ms.size, (hour + 1) * steps + reach))
    series_ms = speed_ms.reshape(-1)[position[0] : position[-1] + 1]
    inward = np.minimum(position - hour * steps, (hour + 1) * steps - 1 - position) + 0.5
    excess_ms = np.fmax(series_ms - threshold_ms, 0) * np.clip((inward + reach) / fade, 0, 1)
    effect_ms = running_mean(excess_ms[inward > 0], width)
    moved = effect_ms > 1e-9
    if moved.any():
        series_ms += np.clip(((gust_ms - smooth_ms[moved]) / effect_ms[moved]).min(), -1, 2) * excess_ms
    return True
