"""The dashboard's period picker. A period consists of whole local days, both ends included."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from pydantic import BaseModel, Field

from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language
from vkpipeline.common.times import YEARS, Window, first_hour, local_day
from vkpipeline.web.api.parameters import MAX_DAYS, read_hour
from vkpipeline.web.data.reader import Reader
from vkpipeline.web.data.region import LONGEST_OUTLOOK_HOURS, Summary

DAY = timedelta(days=1)
PRESET_DAYS = (7, 30)


class Picked(BaseModel):
    """The query parameters that select a page's period.

    They give the days `first` and `last`, or a `span` such as 2024-03 or 2024, or the hours of forecast
    `ahead`. `hour` is the hour in it that the map's slider was moved to.
    """

    first: str = ""
    last: str = ""
    span: str = ""
    ahead: int | None = Field(None, ge=1, le=LONGEST_OUTLOOK_HOURS)
    hour: str = ""


@dataclass(frozen=True)
class Period:
    """The period that a page shows, as UTC hours in `window` and as the local days `first` and `last`.

    `chosen` is False for the default period: the last 12 hours, and the next 12 or `ahead` hours. `hour` is
    the hour in `window` that was asked for, if any.
    """

    window: Window
    first: date
    last: date
    chosen: bool
    ahead: int | None = None
    hour: datetime | None = None

    @property
    def query(self) -> dict[str, str]:
        """The period as query parameters for a link to a page. Empty for the default period."""
        return {"first": f"{self.first}", "last": f"{self.last}"} if self.chosen else {}

    @property
    def api_query(self) -> dict[str, str]:
        """The period as the API's `from` and `to` in UTC hours. Empty for the default period."""
        ends = {"from": self.window.start, "to": self.window.end}
        return {name: f"{hour:%Y-%m-%dT%H:%M}Z" for name, hour in ends.items()} if self.chosen else {}

    @property
    def dates(self) -> dict[str, str]:
        """The period as the local dates `from` and `to` (exclusive) that /api/v1/energy takes."""
        return {"from": f"{self.first}", "to": f"{self.last + DAY}"}

    @property
    def span(self) -> str | None:
        """The period as "2024-03" or "2024" if it is exactly one chosen month or year, else None."""
        spans = (f"{self.first:%Y-%m}", f"{self.first:%Y}") if self.chosen else ()
        return next((span for span in spans if _days_of(span) == [self.first, self.last]), None)


def read_period(picked: Picked, state: Summary, language: Language) -> Period:
    """Turn a page's query parameters `picked` (days, a month or a year) into the period that it shows.

    If they name none, the period is the hours around the newest estimate in `state`, or the day of an `hour`
    outside those. Days are those of the zone of `language`. Raises InputError, with a message in that
    language, for a bad date or more than 366 days.
    """
    first, last, zone = picked.first, picked.last, language.zone
    try:
        hour = read_hour(picked.hour, "hour") if picked.hour else None
    except InputError:
        raise InputError(language("bad_date")) from None
    if not (first or last or picked.span):
        window = state.outlook(picked.ahead)
        if hour is None or window.start <= hour < window.end:
            return Period(
                window, local_day(window.start, zone), today(state, zone), False, picked.ahead, hour
            )
        first = f"{local_day(hour, zone)}"
    try:
        ends = (first or last, last or first)
        days = _days_of(picked.span) if picked.span else sorted(map(date.fromisoformat, ends))
    except (ValueError, OverflowError):
        raise InputError(language("bad_date")) from None
    if any(day.year not in YEARS for day in days):
        raise InputError(language("bad_date"))
    window = Window(first_hour(days[0], zone), first_hour(days[1] + DAY, zone))
    if (days[1] - days[0]).days >= MAX_DAYS:
        raise InputError(language("long_period", days=MAX_DAYS))
    return Period(
        window, days[0], days[1], True, None, hour if hour and window.start <= hour < window.end else None
    )


def shown_hour(reader: Reader, period: Period) -> datetime:
    """Return the hour that maps and lists show: that asked for, or else the period's last estimated one."""
    estimated = (hour for hour in reversed(period.window.hours()) if hour in reader.hour_hashes)
    return period.hour or next(estimated, period.window.start)


def presets(state: Summary, zone: str) -> dict[int, dict[str, str]]:
    """Return {N: query parameters} for the links "last 7 days" and "last 30 days".

    Both ranges end on the day of the newest estimate in `state`.
    """
    last = today(state, zone)
    return {days: {"first": f"{last - (days - 1) * DAY}", "last": f"{last}"} for days in PRESET_DAYS}


def spans(state: Summary, language: Language) -> dict[str, str]:
    """Return the period picker's years and months as {"2024" or "2024-03": label}, newest first.

    They run from the first estimate in `state` to the newest.
    """
    first = local_day(state.first_hour or state.now.start, language.zone).replace(day=1)
    month = today(state, language.zone)
    found: dict[str, str] = {}
    while month >= first:
        found[f"{month:%Y}"] = language("whole_year", year=month.year)
        found[f"{month:%Y-%m}"] = language.month(month)
        month = month.replace(day=1) - DAY
    return found


def today(state: Summary, zone: str) -> date:
    """Return the local day of the newest estimated hour, which the pages treat as today."""
    return local_day(state.now.start, zone)


def _days_of(span: str) -> list[date]:
    """Return the first and last day of a year such as "2024" or a month such as "2024-03"."""
    if re.fullmatch(r"\d{4}", span):
        return [date(int(span), 1, 1), date(int(span), 12, 31)]
    first = date.fromisoformat(f"{span}-01")
    return [first, (first + 31 * DAY).replace(day=1) - DAY]
