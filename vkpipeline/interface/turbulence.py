"""`vkpipeline.enhance`: simulate the wind within each hour from a caller's hourly table."""

from numbers import Integral
from typing import Any

from vkpipeline.common.errors import InputError
from vkpipeline.interface.frames import Table, check_number, like_arguments, user_table
from vkpipeline.interface.remedies import reading_for_python
from vkpipeline.sources.files.wind_file import read_hourly_wind
from vkpipeline.studies.turbulence.enhance import plan_enhancement


def enhance(
    wind: Table,
    *,
    height_m: float | None = None,
    step_s: float = 60,
    seed: int = 0,
    columns: str | None = None,
    timezone: str | None = None,
) -> Any:
    """Simulated wind within each hour, as the command `enhance` writes it. Each hour keeps its mean.

    Args:
        wind: Hourly `time, speed_ms`, and if known `direction_deg` and `gust_ms`. A frame or a path.
        height_m: The height of the wind. Default: what the table states, else 10.
        step_s: Seconds between rows. It must divide the hour.
        seed: The same seed gives the same series.
        columns: Titles that are not recognised, as in `"speed_ms=WS80,time=Zeit"`.
        timezone: The zone of times that state none. Default: UTC.

    Returns:
        `time` (UTC), `speed_ms`, and `direction_deg` if `wind` has it. Gaps stay gaps. The frame is pandas
        if `wind` is, and else Polars.

    Raises:
        InputError: An argument is wrong. The message says how to mend it.

    Example:
        >>> import polars as pl, vkpipeline as vk
        >>> wind = pl.DataFrame({"time": ["2024-03-01T00:00Z", "2024-03-01T01:00Z"], "speed_ms": [6, 9]})
        >>> minutes = vk.enhance(wind, height_m=100)
        >>> len(minutes), round(minutes["speed_ms"].head(60).mean(), 2)
        (120, 6.0)
    """
    if height_m is not None:
        check_number("height_m", height_m, 0.1, 1000)
    check_number("step_s", step_s, 0.05, 1800)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: {seed!r} is not a whole number of at least 0. Give one that is.")
    with reading_for_python():
        hourly = read_hourly_wind(user_table("wind", wind, columns, timezone), height_m=height_m)
        enhancement = plan_enhancement(hourly, hourly.height_m, step_s, int(seed), None, paper=False)
        return like_arguments(enhancement.rows(), wind)
