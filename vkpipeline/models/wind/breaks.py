"""Find steps in the stations' records that are not climate, such as a new mast, and work out their size."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

# The t statistic that a step needs. Many dates are tried, so it must be large unless the date is on record.
LEAST_T, LEAST_T_ON_RECORD = 4.0, 3.0
# The smallest step, as a share of the speed, and the fewest months on each side: with neighbours, and
# without.
LEAST_STEP, LEAST_STEP_ALONE = 0.03, 0.05
LEAST_MONTHS, LEAST_MONTHS_ALONE = 6, 18
# A station is compared with the median of this many nearest others, if at least two of them report.
NEIGHBOURS = 6
MOST_BREAKS = 3


class Break(NamedTuple):
    """A lasting jump in a weather station's monthly mean wind speeds, as after a change of mast.

    `station` and `month` are indices into an array of stations x months. Speeds before `month` must be
    multiplied by `factor` to match the later ones. `evidence` is what the station was compared with:
    "neighbours", or "its own record" if too few neighbours report.
    """

    station: int
    month: int
    factor: float
    evidence: str


def find_breaks(
    mean_ms: np.ndarray, apart_km: np.ndarray, on_record: Collection[tuple[int, int]]
) -> list[Break]:
    """Return the steps in `mean_ms`, each station's monthly mean speed as stations x months, NaN in gaps.

    `apart_km` has the distances between the stations. `on_record` holds the (station, month) of known changes
    of place or mast. The clearest step is removed first, so that it cannot show in its neighbours too.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.ma.masked_invalid(np.log(mean_ms))
    nearest = np.argsort(apart_km, axis=1, kind="stable")[:, 1 : NEIGHBOURS + 1]
    breaks: list[Break] = []
    candidates: dict[int, tuple[float, Break]] = {}
    stale, anomaly = set(range(len(logs))), _anomalies(logs)
    while len(breaks) < MOST_BREAKS * len(logs):
        for station in stale:
            months = [month for row, month in on_record if row == station]
            candidates[station] = _clearest_step(station, anomaly, nearest[station], months)
        clearness, found = max(candidates.values())
        if clearness < 1:
            break
        breaks.append(found)
        logs[found.station, : found.month] += np.log(found.factor)
        stale, anomaly = (
            {found.station, *np.flatnonzero((nearest == found.station).any(axis=1))},
            _anomalies(logs),
        )
    return sorted(breaks)


def _anomalies(logs: np.ma.MaskedArray) -> np.ma.MaskedArray:
    """Subtract from each value (stations x months) the station's mean of that calendar month."""
    anomaly = logs.copy()
    for month in range(min(12, logs.shape[1])):
        anomaly[:, month::12] -= logs[:, month::12].mean(axis=1, keepdims=True)
    return anomaly


def _clearest_step(
    station: int, anomaly: np.ma.MaskedArray, neighbours: np.ndarray, on_record: list[int]
) -> tuple[float, Break]:
    """Find the likeliest lasting jump in the wind speeds of `station`. Return its score and the jump.

    `anomaly` is the log of the monthly mean speed less its seasonal mean, as stations x months. `station` and
    `neighbours` are rows of it; the neighbours' median is subtracted if enough report. The score is the t
    statistic over its threshold, so 1 or more is significant. The threshold is lower in the months
    `on_record`, those of known changes to the station.
    """
    own, around = anomaly[station], anomaly[neighbours]
    is_compared = len(neighbours) >= 2 and (around.count(axis=0) >= 2)[~np.ma.getmaskarray(own)].mean() > 0.8
    series = own - np.ma.median(around, axis=0) if is_compared else own
    months, values = np.flatnonzero(~np.ma.getmaskarray(series)), series.compressed()
    least_step, least = (LEAST_STEP, LEAST_MONTHS) if is_compared else (LEAST_STEP_ALONE, LEAST_MONTHS_ALONE)
    before = np.arange(least, len(values) - least + 1)
    if not len(before):
        return 0.0, Break(station, 0, 1.0, "")
    after, sums = len(values) - before, np.cumsum(values)[before - 1]
    step = (values.sum() - sums) / after - sums / before
    explained = step**2 * before * after / len(values)
    t = np.sqrt(explained / np.maximum((values.var() * len(values) - explained) / (len(values) - 2), 1e-8))
    clearness = (
        t
        / np.where(np.isin(months[before], on_record), LEAST_T_ON_RECORD, LEAST_T)
        * (np.abs(step) >= least_step)
    )
    best = int(clearness.argmax())
    evidence = "neighbours" if is_compared else "its own record"
    return float(clearness[best]), Break(
        station, int(months[before[best]]), float(np.exp(step[best])), evidence
    )
