"""Guard against strays: rows with a wrong date, as from a restarted logger or a mistyped year."""

from datetime import datetime

import numpy as np
import polars as pl

from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window, utc_now

# A gap longer than this splits a file's hours into separate groups.
FAR_HOURS = 180 * 24
# A separate group of at most this many hours is taken for a wrong date.
LONE_HOURS = 3
# A group that ends this close to the present is kept, however small: it is data resuming after an outage.
PRESENT_HOURS = 7 * 24
# A separate group that starts further in the future than this is taken for a wrong date, however large.
FURTHEST_AHEAD_HOURS = 5 * 365 * 24
# A gap belongs to a file's span if it is at most this many times as long as the data on its shorter side.
GAP_RATIO = 4
# The longest regular step between a file's rows. Anything longer counts as a gap.
WIDEST_STEP_HOURS = 6


def without_strays(source: object, rows: pl.DataFrame, column: str) -> pl.DataFrame:
    """Return `rows` without those whose time in `column` is evidently wrong, and warn of any dropped.

    The times are split into groups at gaps of over 180 days, and the main group, normally the largest, is
    kept. Another group is dropped if it starts over 5 years in the future. It is also dropped if it has at
    most 3 distinct hours, unless it ends within a week of now. `source` names the file in the warning.
    """
    hours = _hour_numbers(rows[column])
    distinct, now = np.unique(hours), int(np.datetime64(utc_now(), "h").astype(np.int64))
    groups = np.split(distinct, np.flatnonzero(np.diff(distinct) > FAR_HOURS) + 1)
    if len(groups) == 1:
        return rows
    main = max(
        groups, key=lambda group: (group[0] < now + FURTHEST_AHEAD_HOURS, len(group), -abs(group[-1] - now))
    )

    def is_wrong(group: np.ndarray) -> bool:
        is_lone = len(group) <= LONE_HOURS and abs(group[-1] - now) > PRESENT_HOURS
        return is_lone or group[0] > now + FURTHEST_AHEAD_HOURS

    strays = [hour for group in groups if group is not main and is_wrong(group) for hour in group]
    if not strays:
        return rows
    is_stray = np.isin(hours, strays)
    log.warning(
        "%s: the time %s lies far from the others, which run from %s. %s left out. Correct the date.",
        source,
        f"{rows[column].filter(is_stray)[0]:%Y-%m-%d %H:%M}",
        Window(_time(main[0]), _time(main[-1]) + HOUR),
        "Its row is" if is_stray.sum() == 1 else f"{is_stray.sum():,} rows with such times are",
    )
    return rows.filter(~is_stray)


def main_span(times: pl.Series, known: Window | None = None) -> Window:
    """Return the main time span of a file with rows at `times`, leaving out a few rows beyond a long gap.

    The file is authoritative within this span: stored values are deleted for the hours that it lacks there.
    So a few far-off rows must not widen the span, or one wrong date would erase all hours in between.

    `known` is the span when the file was last read. A file that still begins at the same hour has not rolled
    forward, so its gaps within `known` belong to the span however long they are. `times` must not be empty.
    """
    hours = np.unique(_hour_numbers(times))
    first, end = _hour_numbers(pl.Series([known.start, known.end])) if known else (0, 0)
    has_not_rolled = bool(known) and abs(hours[0] - first) <= 1
    # A file may have a row only every few hours.
    step = min(np.diff(hours).min(), WIDEST_STEP_HOURS) if len(hours) > LONE_HOURS else 1

    def preference(part: np.ndarray) -> tuple[bool, int]:
        return bool(part[0] <= end and part[-1] >= first), len(part)

    # Cut at the gap that is longest relative to its shorter side, until no gap is too long. Keep the side
    # that overlaps `known`, or else the larger one.
    while len(hours) > 1:
        before = np.arange(1, len(hours))
        ratios = (np.diff(hours) / step - 1) / np.minimum(before, before[::-1])
        ratios[has_not_rolled & (hours[1:] < end)] = 0
        if ratios[cut := int(ratios.argmax())] <= GAP_RATIO:
            break
        hours = max(hours[cut + 1 :], hours[: cut + 1], key=preference)
    return Window(_time(hours[0]), _time(hours[-1]) + HOUR)


def _hour_numbers(times: pl.Series) -> np.ndarray:
    """Convert `times` to whole hours since 1970."""
    return times.to_numpy().astype("datetime64[h]").astype(np.int64)


def _time(hour_number: int) -> datetime:
    return np.datetime64(int(hour_number), "h").item()
