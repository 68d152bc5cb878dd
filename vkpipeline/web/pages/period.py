"""The period picker: whole days in Berlin, both ends included."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from vkpipeline.common.errors import InputError
from vkpipeline.common.language import BERLIN, Language, in_berlin
from vkpipeline.common.times import Window, floor_hour, to_utc
from vkpipeline.web.api.parameters import MAX_DAYS, YEARS
from vkpipeline.web.data.region import Summary

DAY = timedelta(days=1)
PRESET_DAYS = (7, 30)


@dataclass(frozen=True)
class Period:
    """`chosen` is false for the default, the 12 hours on each side of now."""

    window: Window
    first: date
    last: date
    chosen: bool

    @property
    def query(self) -> dict[str, str]:
        """The period as parameters of a link to a page."""
        return {"first": f"{self.first}", "last": f"{self.last}"} if self.chosen else {}

    @property
    def api_query(self) -> dict[str, str]:
        ends = {"from": self.window.start, "to": self.window.end}
        return {name: f"{hour:%Y-%m-%dT%H:%M}Z" for name, hour in ends.items()} if self.chosen else {}


def read_period(first: str, last: str, state: Summary, language: Language) -> Period:
    if not first and not last:
        return Period(state.outlook, in_berlin(state.outlook.start).date(), _today(state), chosen=False)
    try:
        days = sorted(date.fromisoformat(text) for text in (first or last, last or first))
    except ValueError:
        raise InputError(language("bad_date")) from None
    if any(day.year not in YEARS for day in days):
        raise InputError(language("bad_date"))
    window = Window(_midnight(days[0]), _midnight(days[1] + DAY))
    if len(window) > 24 * MAX_DAYS:
        raise InputError(language("long_period", days=MAX_DAYS))
    return Period(window, days[0], days[1], chosen=True)


def presets(state: Summary) -> dict[int, dict[str, str]]:
    """Link parameters for the last so many days."""
    last = _today(state)
    return {days: {"first": f"{last - (days - 1) * DAY}", "last": f"{last}"} for days in PRESET_DAYS}


def _today(state: Summary) -> date:
    return in_berlin(state.now.start).date()


def _midnight(day: date) -> datetime:
    return floor_hour(to_utc(datetime.combine(day, time(), BERLIN)))
