"""Guard against rows with a wrong date, as from a logger that restarts or a mistyped year."""

from datetime import datetime

import numpy as np
import polars as pl

from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window, utc_now

# A group of at most LONE_HOURS hours that lies FAR_HOURS from all others is taken for a wrong date.
LONE_HOURS, FAR_HOURS = 3, 180 * 24
# A group this close to the present is the end of an outage, however small it is.
PRESENT_HOURS = 7 * 24
FURTHEST_AHEAD_HOURS = 5 * 365 * 24
# A gap counts as part of a file's span if it is at most this many times as long as the rows on either side.
GAP_RATIO = 4
WIDEST_STEP_HOURS = 6


def without_strays(source: object, rows: pl.DataFrame, column: str) -> pl.DataFrame:
    """The rows less those whose time in `column` lies alone and far from the rest. Warns of those."""
    hours = _hour_numbers(rows[column])
    distinct, now = np.unique(hours), int(np.datetime64(utc_now(), "h").astype(np.int64))
    groups = np.split(distinct, np.flatnonzero(np.diff(distinct) > FAR_HOURS) + 1)
    if len(groups) == 1:
        return rows
    main = max(
        groups, key=lambda group: (group[0] < now + FURTHEST_AHEAD_HOURS, len(group), -abs(group[-1] - now))
    )
    strays = [
        hour
        for group in groups
        if group is not main
        and (
            group[0] > now + FURTHEST_AHEAD_HOURS
            or (len(group) <= LONE_HOURS and abs(group[-1] - now) > PRESENT_HOURS)
        )
        for hour in group
    ]
    if not strays:
        return rows
    is_stray = np.isin(hours, strays)
    log.warning(
        "%s: the time %s lies far from the others, which run from %s. %s left out. Mend the date.",
        source,
        f"{rows[column].filter(is_stray)[0]:%Y-%m-%d %H:%M}",
        Window(_time(main[0]), _time(main[-1]) + HOUR),
        "Its row is" if is_stray.sum() == 1 else f"{is_stray.sum():,} such rows are",
    )
    return rows.filter(~is_stray)


def main_span(times: pl.Series, known: Window | None = None) -> Window:
    """The hours that a rolling file with rows at these times speaks for. Needs at least one time.

    A gap inside this span withdraws the stored values. A few rows beyond a long gap do not widen it, or one
    wrong date would erase all hours in between. `known` is the span when the file was last read: a file that
    still begins there has not rolled on, so its gaps within that span count however long they are.
    """
    hours = np.unique(_hour_numbers(times))
    first, end = _hour_numbers(pl.Series([known.start, known.end])) if known else (0, 0)
    has_not_rolled = bool(known) and abs(hours[0] - first) <= 1
    # A file may have a row only every few hours.
    step = min(np.diff(hours).min(), WIDEST_STEP_HOURS) if len(hours) > LONE_HOURS else 1

    def weight(part: np.ndarray) -> tuple[bool, int]:
        return bool(part[0] <= end and part[-1] >= first), len(part)

    while len(hours) > 1:
        before = np.arange(1, len(hours))
        ratios = (np.diff(hours) / step - 1) / np.minimum(before, before[::-1])
        ratios[has_not_rolled & (hours[1:] < end)] = 0
        if ratios[cut := int(ratios.argmax())] <= GAP_RATIO:
            break
        hours = max(hours[cut + 1 :], hours[: cut + 1], key=weight)
    return Window(_time(hours[0]), _time(hours[-1]) + HOUR)


def _hour_numbers(times: pl.Series) -> np.ndarray:
    return times.to_numpy().astype("datetime64[h]").astype(np.int64)


def _time(hour_number: int) -> datetime:
    return np.datetime64(int(hour_number), "h").item()
