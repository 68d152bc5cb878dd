"""List the keys of hourly partitions quickly."""

from datetime import datetime
from typing import Any

import dagster as dg
import numpy as np

from vkpipeline.common.times import Window, floor_hour, to_utc

_HOURS_OF_DAY = [f"-{hour:02d}:00" for hour in range(24)]


class FastHourlyPartitions(dg.HourlyPartitionsDefinition):
    """A Dagster hourly partitions definition that lists its partition keys by date arithmetic, for speed.

    The stock class steps through a cron schedule, which is slow, and Dagster asks for all keys many times in
    each run.
    """

    def get_partition_keys(
        self, current_time: datetime | None = None, dynamic_partitions_store: Any = None
    ) -> list[str]:
        with dg.partition_loading_context(current_time, dynamic_partitions_store):
            last = self.get_last_partition_window()
        return partition_keys(Window(to_utc(self.start), to_utc(last.end))) if last else []

    def get_partition_keys_in_time_window(self, time_window: dg.TimeWindow) -> list[str]:  # type: ignore[override]
        start, end = (to_utc(time) for time in (max(time_window.start, self.start), time_window.end))
        if floor_hour(start) != start or floor_hour(end) != end:
            return list(super().get_partition_keys_in_time_window(time_window))
        return partition_keys(Window(start, end))


def partition_keys(window: Window) -> list[str]:
    """Return the partition key of each hour in `window`, in the form 2024-03-01-06:00."""
    days = (
        np.arange(np.datetime64(window.start, "D"), np.datetime64(window.end, "D") + 1).astype(str).tolist()
    )
    keys = [day + hour for day in days for hour in _HOURS_OF_DAY]
    return keys[window.start.hour : window.start.hour + len(window)]
