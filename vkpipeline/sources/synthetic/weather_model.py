"""Write synthetic forecasts: the synthetic weather plus an error that grows with lead time."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.atomic import replacing
from vkpipeline.sources.synthetic.weather import SEED, make_sites, weather

# The hours between two runs, and the hours that each run forecasts.
RUN_HOURS, LEAD_HOURS = 6, 60


def write_weather_model(path: Path, start: datetime, end: datetime, *, stations: int = 12) -> None:
    """Write synthetic wind forecasts for the synthetic stations to the Parquet file `path`.

    A run is issued every 6 hours, from midnight on the day of `start` up to `end`.
    """
    issued = pl.datetime_range(start.replace(hour=0), end, f"{RUN_HOURS}h", time_unit="us", eager=True)
    times = pl.datetime_range(issued[0], end + timedelta(hours=LEAD_HOURS), "1h", time_unit="us", eager=True)
    lead = np.tile(np.arange(LEAD_HOURS), len(issued))
    at = np.repeat(np.arange(len(issued)) * RUN_HOURS, LEAD_HOURS) + lead
    # A run's relative error is the same at all places: a sine wave over lead time, with a phase per run.
    phase = np.repeat(issued.dt.epoch("s").to_numpy() / 3600 * 2.399, LEAD_HOURS)
    error = np.exp((0.08 + 0.004 * lead) * np.sin(phase + lead / 7))
    frames = [
        weather(site, times, SEED)[at].select(
            issued_at=issued.gather((at - lead) // RUN_HOURS),
            time="time",
            station_id=pl.lit(f"synthetic {site.number}"),
            latitude=pl.lit(site.latitude),
            longitude=pl.lit(site.longitude),
            speed_ms=(1.1 * pl.col("speed_ms") * error).round(1),
            direction_deg=pl.col("direction_deg").round(),
        )
        for site in make_sites(stations, SEED)
    ]
    with replacing(path) as scratch:
        pl.concat(frames).write_parquet(scratch)
