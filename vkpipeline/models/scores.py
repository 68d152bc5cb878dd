"""How far estimates lie from measurements."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Errors:
    """Error statistics of estimates against measurements, over `count` pairs. NaN where undefined.

    `bias`, `mae` and `rmse` are in the unit of the values. The bias is positive if the estimate is too high.
    `r` is Pearson's correlation.
    """

    count: int
    bias: float
    mae: float
    rmse: float
    r: float


@dataclass(frozen=True)
class Scores:
    """Error statistics of estimated against measured power, in MW and in percent.

    Percentages are of capacity, except `energy_error_pct`, which is of the measured energy.
    """

    hours: int
    bias_pct: float
    mae_pct: float
    rmse_pct: float
    r: float
    energy_error_pct: float
    bias_mw: float
    mae_mw: float
    rmse_mw: float


def errors(estimated: np.ndarray, measured: np.ndarray) -> Errors:
    """Bias, MAE, RMSE and Pearson's r over the pairs without NaN. r is NaN if either side is constant."""
    estimated, measured = _complete(estimated, measured)
    if not estimated.size:
        return Errors(0, np.nan, np.nan, np.nan, np.nan)
    error = estimated - measured
    varies = np.ptp(estimated) > 0 and np.ptp(measured) > 0
    return Errors(
        count=error.size,
        bias=float(error.mean()),
        mae=float(np.abs(error).mean()),
        rmse=float(np.sqrt(np.square(error).mean())),
        r=float(np.corrcoef(estimated, measured)[0, 1]) if varies else np.nan,
    )


def score(estimated_mw: np.ndarray, measured_mw: np.ndarray, capacity_mw: np.ndarray | float) -> Scores:
    """Score the hours that have both values and some capacity; each error is a share of its hour's capacity.

    The energy error is NaN unless the measured energy is positive.
    """
    running_mw = np.where(np.asarray(capacity_mw) > 0, capacity_mw, np.nan)
    estimated_mw, measured_mw, running_mw = _complete(estimated_mw, measured_mw, running_mw)
    absolute = errors(estimated_mw, measured_mw)
    relative = errors(100 * estimated_mw / running_mw, 100 * measured_mw / running_mw)
    measured_mwh = measured_mw.sum()
    return Scores(
        hours=absolute.count,
        bias_pct=relative.bias,
        mae_pct=relative.mae,
        rmse_pct=relative.rmse,
        r=absolute.r,
        energy_error_pct=float(100 * (estimated_mw.sum() / measured_mwh - 1)) if measured_mwh > 0 else np.nan,
        bias_mw=absolute.bias,
        mae_mw=absolute.mae,
        rmse_mw=absolute.rmse,
    )


def _complete(*arrays: np.ndarray) -> list[np.ndarray]:
    """Return flat float64 copies of the arrays, keeping only the positions where all are finite."""
    aligned = np.broadcast_arrays(*arrays)
    known = np.logical_and.reduce([np.isfinite(array) for array in aligned])
    return [array[known].astype(np.float64) for array in aligned]
