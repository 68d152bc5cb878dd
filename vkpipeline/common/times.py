"""Helpers for times and ranges of hours. Inside vkpipeline every time is a naive datetime in UTC."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from vkpipeline.common.errors import InputError

HOUR = timedelta(hours=1)
EPOCH = datetime(1970, 1, 1)
# The zone whose days, months and years count unless the user names another.
DEFAULT_ZONE = "Europe/Berlin"
# The years that a user may ask about.
YEARS = range(1900, 2200)


def utc_now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def to_utc(time: datetime) -> datetime:
    """Convert `time` to naive UTC. A time without a zone is taken to be UTC already."""
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def floor_hour(time: datetime) -> datetime:
    return time.replace(minute=0, second=0, microsecond=0)


def first_hour(day: date, zone: str) -> datetime:
    """Return the first full UTC hour that starts on the local `day` in `zone`."""
    return floor_hour(
        to_utc(datetime.combine(day, datetime.min.time(), ZoneInfo(zone))) + HOUR - HOUR.resolution
    )


def local_day(time: datetime, zone: str) -> date:
    """Return the date in `zone` at the naive UTC `time`."""
    return time.replace(tzinfo=dt.UTC).astimezone(ZoneInfo(zone)).date()


def check_year(year: int, name: str, text: str) -> None:
    """Raise InputError unless `year` is from 1900 to 2199.

    The message quotes `name`, the option that gave the year, and `text`, the value that the user typed.
    """
    if year not in YEARS:
        raise InputError(f"{name}: {text!r} lies outside the years {YEARS[0]} to {YEARS[-1]}.")


def parse_day(text: str, name: str) -> date:
    """Parse an ISO 8601 date within the supported years. `name` is the option to name in an InputError."""
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{name}: {text!r} is not a date. Write it like 2024-03-01.") from None
    check_year(day.year, name, text)
    return day


def zone_name(text: str, name: str) -> str:
    """Return the IANA name of the time zone `text`. `name` is the option to name in an InputError."""
    try:
        return ZoneInfo(text).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"{name}: {text!r} is not a time zone. Name one like Europe/Berlin or UTC."
        ) from None


def parse_time(text: str, name: str) -> datetime:
    """Parse an ISO 8601 date or time to naive UTC. `name` is the option to name in an InputError."""
    try:
        return to_utc(datetime.fromisoformat(text.strip()))
    except (ValueError, OverflowError):
        raise InputError(
            f"{name}: {text!r} is not a time. Write it like 2024-03-01 or 2024-03-01T06:00 (UTC)."
        ) from None


def parse_clock(text: str, name: str) -> dt.time:
    """Parse a time of day, as 10:45. `name` is the option to name in an InputError."""
    if found := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", text.strip()):
        return dt.time(int(found[1]), int(found[2]))
    raise InputError(f"{name}: {text!r} is no time of day. Write it like 10:45.")


def parse_hour(text: str, name: str) -> datetime:
    """Parse an ISO 8601 date or full hour to naive UTC. `name` is the option to name in an InputError."""
    time = parse_time(text, name)
    if time != floor_hour(time):
        raise InputError(
            f"{name}: {text!r} is not on a full UTC hour. Use {floor_hour(time):%Y-%m-%dT%H:%M}."
        )
    return time


@dataclass(frozen=True, order=True)
class Window:
    """A range of whole UTC hours from `start` to the exclusive `end`. Its length is the number of hours."""

    start: datetime
    end: datetime

    @classmethod
    def parse(cls, start: str, end: str, end_name: str = "--to") -> "Window":
        """Parse the values of --from and of the option `end_name`. Raises InputError for an empty range."""
        window = cls(parse_hour(start, "--from"), parse_hour(end, end_name))
        if window.end <= window.start:
            raise InputError(f"{end_name} ({end}) must be after --from ({start}); it is exclusive.")
        return window

    def __len__(self) -> int:
        return max(0, (self.end - self.start) // HOUR)

    def __str__(self) -> str:
        return f"{self.start:%Y-%m-%d %H:%M} to {self.end:%Y-%m-%d %H:%M} UTC"

    def hours(self) -> list[datetime]:
        """Return the start of every hour in the window."""
        return [self.start + index * HOUR for index in range(len(self))]

    def split(self, hours: int) -> Iterator["Window"]:
        """Split the window into consecutive windows of at most `hours` hours."""
        for first in range(0, len(self), hours):
            yield Window(self.start + first * HOUR, min(self.end, self.start + (first + hours) * HOUR))

    def overlap(self, other: "Window") -> "Window":
        """Return the hours that both windows contain. The result is empty, and falsy, if there are none."""
        return Window(max(self.start, other.start), min(self.end, other.end))


ALL_TIME = Window(datetime(1, 1, 2), datetime(9999, 1, 1))


def day_window(day: date, zone: str) -> Window:
    """Return the hours of the local `day` in `zone`: 24, or 23 or 25 when the clocks change."""
    return Window(first_hour(day, zone), first_hour(day + timedelta(days=1), zone))


def windows_of(hours: Iterable[datetime], bridge_hours: int = 0) -> list[Window]:
    """Merge `hours` into sorted windows of consecutive hours, bridging gaps of up to `bridge_hours`."""
    windows: list[Window] = []
    for hour in sorted(hours):
        if windows and hour <= windows[-1].end + bridge_hours * HOUR:
            windows[-1] = Window(windows[-1].start, hour + HOUR)
        else:
            windows.append(Window(hour, hour + HOUR))
    return windows
