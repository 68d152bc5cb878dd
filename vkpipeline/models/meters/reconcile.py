"""Correct each hour's turbines so that their sum equals the area's measured power.

One factor f per hour corrects all turbines. Below 1 it multiplies their power. Above 1, a turbine at the
share s of its rating goes to f s / (1 + (f - 1) s), so that it gains less the nearer it is to its rating.
"""

import numpy as np

# The last measured hour's correction fades at this time constant, and is gone after `GONE_HOURS`.
FADING_HOURS, GONE_HOURS = 8.0, 12
# A calm hour can need a huge factor. No more than this, as a natural logarithm, is carried to later hours.
MOST_CARRIED = 1.0
# A turbine at a standstill or at its rating counts as this far from it, so that it can move.
_MARGIN = 1e-5
_MOST_LOG_FACTOR = 16.0


def corrected_kw(power_kw: np.ndarray, rated_kw: np.ndarray, correction: np.ndarray) -> np.ndarray:
    """Scale `power_kw` (turbines x hours) by each hour's factor `correction`, without exceeding `rated_kw`.

    A factor f below 1 multiplies the power. Above 1, the share s of the rating becomes f s / (1 + (f - 1) s).
    """
    rated = np.maximum(rated_kw, 1e-9)[:, None]
    share = np.clip(power_kw / rated, _MARGIN, 1 - _MARGIN)
    moved_kw = rated * correction * share / (1 + np.maximum(correction - 1, 0) * share)
    return np.where(correction == 1, power_kw, moved_kw).astype(np.float32)


def log_factor_for(power_kw: np.ndarray, rated_kw: np.ndarray, total_kw: np.ndarray) -> np.ndarray:
    """Return ln(f) by hour, where the factor f corrects the turbines' power to sum to `total_kw`.

    `power_kw` is turbines x hours, NaN where a turbine has no estimate. An f below 1 multiplies the power.
    Above 1, a turbine's share s of its `rated_kw` becomes f s / (1 + (f - 1) s).
    """
    rated = np.ascontiguousarray(np.where(np.isnan(power_kw), 0, rated_kw[:, None]).T)
    share = np.clip(np.nan_to_num(power_kw.T) / np.maximum(rated, 1e-9), _MARGIN, 1 - _MARGIN)
    inverse_odds, capacity_kw = np.ascontiguousarray(1 / share - 1), rated.sum(axis=1) + 1e-9
    wanted, log_factor = np.clip(total_kw / capacity_kw, 1e-9, 1 - 1e-9), np.zeros(len(total_kw))
    modelled = (rated * share).sum(axis=1) / capacity_kw + 1e-12
    # Upwards: Newton's method, on the logit of the fleet's share, which is nearly linear in the factor's
    # logarithm.
    for _ in range(8):
        share = 1 / (1 + inverse_odds * np.exp(-log_factor)[:, None])
        power = rated * share
        reached = np.clip(power.sum(axis=1) / capacity_kw, 1e-12, 1 - 1e-12)
        slope = (power * (1 - share)).sum(axis=1) / capacity_kw / (reached * (1 - reached))
        step = np.log(wanted * (1 - reached) / (reached * (1 - wanted))) / np.maximum(slope, 0.05)
        log_factor = np.clip(log_factor + step.clip(-4, 4), -_MOST_LOG_FACTOR, _MOST_LOG_FACTOR)
    return np.where(wanted < modelled, np.log(wanted / modelled), log_factor)


def faded(log_factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill the NaNs in `log_factor`, the hourly log of a power correction, with the last value, fading.

    The value falls to 0 within 12 hours. Returns the filled series, and each hour's weight: 1 if it had a
    value, down to 0 once that has faded out.
    """
    hour = np.arange(len(log_factor))
    last = np.maximum.accumulate(np.where(np.isnan(log_factor), -GONE_HOURS, hour))
    age = hour - last
    weight = np.exp(-age / FADING_HOURS) * np.maximum(1 - age / GONE_HOURS, 0)
    carried = np.nan_to_num(log_factor[last.clip(0)]).clip(-MOST_CARRIED, MOST_CARRIED)
    return np.where(age == 0, log_factor, weight * carried), weight
