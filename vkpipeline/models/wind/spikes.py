"""Find spikes: hourly speeds that are implausibly high beside a station's neighbours and its own past."""

import numpy as np

from vkpipeline.common.geo import distance_km

NEIGHBOURS = 5
REACH_KM = 150.0
# Of 2.6 million hours at DWD's stations in 2005 to 2019, mostly coastal, one passed this limit.
FACTOR, MARGIN_MS = 2.0, 10.0
# The wider margin for when only the neighbours or only the station's past is known, as a squall or an island
# is then harder to rule out.
LONE_MARGIN_MS = 15.0
IMPOSSIBLE_MS = 60.0


def find_spikes(
    speed_ms: np.ndarray, latitude: np.ndarray, longitude: np.ndarray, past_hours: int
) -> np.ndarray:
    """Hours x stations: true where a speed exceeds twice the usual one by more than 10 m/s.

    The usual speed is the larger of two medians: of the five nearest stations that report in that hour,
    and of the station's own `past_hours` before it. A storm raises the first and a summit the second, so
    both are kept. `speed_ms` holds consecutive hours, NaN where missing; no later hour is looked at.
    """
    spikes = speed_ms > IMPOSSIBLE_MS
    hour, station = np.nonzero(speed_ms > MARGIN_MS)
    padded = np.vstack([np.full((past_hours, speed_ms.shape[1]), np.nan, speed_ms.dtype), speed_ms])
    own_ms = _median(padded[hour[:, None] + np.arange(past_hours), station[:, None]])
    suspect = ~(speed_ms[hour, station] <= FACTOR * own_ms + MARGIN_MS)
    hour, station, own_ms = hour[suspect], station[suspect], own_ms[suspect]

    apart_km = distance_km(latitude[:, None], longitude[:, None], latitude, longitude)
    np.fill_diagonal(apart_km, np.inf)
    order = np.argsort(apart_km, axis=1, kind="stable")[station]
    others_ms = speed_ms[hour[:, None], order]
    usable = ~np.isnan(others_ms) & (apart_km[station[:, None], order] <= REACH_KM)
    around_ms = _median(np.where(usable & (usable.cumsum(axis=1) <= NEIGHBOURS), others_ms, np.nan))

    margin_ms = np.where(np.isnan(own_ms) | np.isnan(around_ms), LONE_MARGIN_MS, MARGIN_MS)
    spikes[hour, station] |= speed_ms[hour, station] > FACTOR * np.fmax(own_ms, around_ms) + margin_ms
    return spikes


def _median(values: np.ndarray) -> np.ndarray:
    """Return each row's median, ignoring NaN: the lower of two middle values, or NaN for an empty row."""
    middle = np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0) // 2
    return np.sort(values, axis=1)[np.arange(len(values)), middle]
