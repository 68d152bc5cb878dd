"""SYNTHETIC wind that can be forecast: it drifts from west to east, and freshens by day."""

from datetime import datetime

import numpy as np
import polars as pl
from scipy.signal import lfilter

from vkpipeline.models.forecast.series import History

FIRST = datetime(2024, 1, 1)
DELAYS = (0, 0, 4, 4)


def history(hours=1500, seed=0):
    """Stations A and B lie in the west, and C and D get their weather four hours later."""
    random = np.random.default_rng(seed)
    weather = lfilter([1], [1, -0.93], random.normal(size=(hours + 4, 2)), axis=0)
    level, turn = np.stack([weather[4 - delay : hours + 4 - delay] for delay in DELAYS], axis=2).swapaxes(
        0, 1
    )
    day = np.sin(2 * np.pi * (np.arange(hours)[:, None] - 7) / 24)
    speed_ms = (6 + 0.6 * level + 1.5 * day + random.normal(0, 0.2, level.shape)).clip(0.1)
    blank = np.full(level.shape, np.nan, np.float32)
    return History(
        np.datetime64(FIRST, "us"),
        np.array(list("ABCD"), object),
        np.array([52.1, 52.9, 52.1, 52.9]),
        np.array([13.0, 13.0, 14.0, 14.0]),
        speed_ms.round(1).astype(np.float32),
        ((350 + 12 * turn).round() % 360).astype(np.float32),
        blank,
        blank.copy(),
    )


def frames(made):
    """The stations and observations of a user's files."""
    stations = pl.DataFrame(
        {"station_id": made.station_id.tolist(), "latitude": made.latitude, "longitude": made.longitude}
    )
    observations = pl.DataFrame(
        {
            "time": np.repeat(made.time(np.arange(len(made))), len(stations)),
            "station_id": made.station_id.tolist() * len(made),
            "speed_ms": made.speed_ms.ravel(),
            "direction_deg": made.direction_deg.ravel(),
        }
    )
    return {"stations": stations, "observations": observations.fill_nan(None).drop_nulls("speed_ms")}
