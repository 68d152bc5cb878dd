"""Query one turbine's simulated wind and power by minute.

The table is sorted by time, so reading three hours of one turbine scans 5 million rows for Germany. The
newest hours, which every turbine's page shows, are therefore cached in memory.
"""

from datetime import timedelta

import numpy as np

from vkpipeline.common.times import HOUR, Window
from vkpipeline.web.data.reader import POSITIONS, Reader, Row, known
from vkpipeline.web.data.region import summary

# Hours that a chart shows minute by minute, and that are cached.
MINUTE_HOURS = 3
_VALUES = ("speed_ms", "direction_deg", "power_kw")


def recent_minutes(window: Window) -> Window:
    """Return the 3 hours up to the end of `window`, which is the span that a chart shows minute by minute."""
    return Window(window.end - MINUTE_HOURS * HOUR, window.end)


def preload_minutes(reader: Reader) -> bool:
    """Cache one more hour of all turbines' simulated 1-minute wind and power in `reader.minutes`.

    Only the newest 3 estimated hours are cached. Returns False if all of them were there already.
    """
    missing = [hour for hour in recent_minutes(summary(reader).now).hours() if hour not in reader.minutes]
    for hour in missing[:1]:
        rows = reader.frame(
            f"SELECT position, minute(time) AS minute, {', '.join(_VALUES)}"
            f" FROM minute_wind JOIN {POSITIONS} USING (turbine_id) WHERE time >= ? AND time < ?",
            [hour, hour + HOUR],
        )
        values = np.full((len(reader.fleet), 60, len(_VALUES)), np.nan, np.float32)
        values[rows["position"].to_numpy(), rows["minute"].to_numpy()] = rows.select(_VALUES).to_numpy()
        reader.minutes[hour] = values
    return bool(missing)


def turbine_minutes(reader: Reader, turbine_id: str, window: Window) -> list[Row]:
    """Return a turbine's simulated minutes in `window`, as rows of time, speed, direction and power."""
    if all(hour in reader.minutes for hour in window.hours()):
        held = np.vstack([reader.minutes[hour][reader.position[turbine_id]] for hour in window.hours()])
        return [
            {"time": window.start + timedelta(minutes=minute), **_rounded(values)}
            for minute, values in enumerate(held.tolist())
            if not np.isnan(values[0])
        ]
    stored = reader.frame(
        f"SELECT time, {', '.join(_VALUES)} FROM minute_wind"
        " WHERE time >= ? AND time < ? AND turbine_id = ? ORDER BY time",
        [window.start, window.end, turbine_id],
    )
    return [{"time": time, **_rounded(values)} for time, *values in stored.iter_rows()]


def _rounded(values: list) -> Row:
    return dict(zip(_VALUES, map(known, values), strict=True))
