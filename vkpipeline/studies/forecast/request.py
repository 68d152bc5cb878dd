"""What a user asks of `forecast`, and the issue and the hours that answer it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from vkpipeline.common.errors import InputError
from vkpipeline.common.levels import LEVELS, Level
from vkpipeline.common.progress import log
from vkpipeline.common.quantiles import USUAL_PERCENTS, parse_percents
from vkpipeline.common.times import (
    HOUR,
    Window,
    check_year,
    day_window,
    floor_hour,
    local_day,
    parse_day,
    parse_time,
    utc_now,
)
from vkpipeline.models.forecast.series import GUIDED_LEADS, LEADS
from vkpipeline.pipeline.forecast.issued import Issue
from vkpipeline.warehouse.files.build import Warehouse

STEP_MINUTES = (60, 15)
# The names of days, by how many days they lie after that of the issue.
NAMED_DAYS = {"today": 0, "tomorrow": 1}


@dataclass(frozen=True)
class Request:
    """A request for a forecast. The fields are named after the options of `vkpipeline forecast`.

    Without a `day`, it is for all hours of the issue. Without `issued_at`, it is for the newest stored issue
    that is early enough.
    """

    day: date | None = None
    issued_at: datetime | None = None
    groups: Sequence[str] = ()
    by: Level = "region"
    step_minutes: int = 60
    percents: Sequence[float] = USUAL_PERCENTS

    @classmethod
    def parse(
        cls,
        zone: str,
        day: str | None,
        issued_at: str | None,
        group: str | None,
        by: Any,
        step: int,
        quantiles: str | Iterable[float],
        spelled: Callable[[str], str] = str,
    ) -> "Request":
        """Check a user's arguments. `spelled` gives an argument's name as that user writes it."""
        now, issue, wanted = utc_now(), None, None
        if issued_at is not None:
            issue = floor_hour(parse_time(issued_at, spelled("issued_at")))
            check_year(issue.year, spelled("issued_at"), issued_at)
            if issue > now:
                raise InputError(f"{spelled('issued_at')}: {issued_at!r} is in the future. Leave it out.")
        if day is not None and (ahead := NAMED_DAYS.get(day.strip().lower())) is not None:
            wanted = local_day(issue or now, zone) + timedelta(days=ahead)
        elif day is not None:
            wanted = parse_day(day, f"{spelled('day')} takes today, tomorrow or a date")
        if by not in LEVELS:
            raise InputError(f"{spelled('by')}: there is no level {by!r}. Choose one of {', '.join(LEVELS)}.")
        if step not in STEP_MINUTES:
            raise InputError(f"{spelled('step')}: {step!r} is no step. Give 60 or 15, in minutes.")
        groups = () if group is None else (group,)
        return cls(wanted, issue, groups, by, int(step), parse_percents(quantiles, spelled("quantiles")))

    def stored_issue(self, warehouse: Warehouse) -> Issue | None:
        """Return the stored issue that answers the request; None if the one asked for has to be replayed."""
        if self.issued_at:
            issue = Issue.stored(warehouse, self.issued_at)
            return issue if issue and issue.issued_at == self.issued_at else None
        now = utc_now()
        until = min(now, day_window(self.day, warehouse.settings.timezone).start) if self.day else now
        if not (issue := Issue.stored(warehouse, until)):
            raise InputError(
                f"This home has issued no forecast up to {until:%Y-%m-%d %H:%M} UTC. `vkpipeline run` issues "
                "one for the present. For an earlier one, name its issue time, and it is replayed."
            )
        if until - issue.issued_at > (warehouse.settings.stale_after_hours + 1) * HOUR:
            log.warning(
                "The newest forecast for this time was issued long before, at %s UTC.",
                f"{issue.issued_at:%Y-%m-%d %H:%M}",
            )
        return issue

    def hours(self, issue: Issue) -> Window:
        """Return the hours to give of `issue`. Raises InputError unless it has every hour of the day."""
        if not self.day:
            return issue.window
        settings = issue.shared.warehouse.settings
        day = day_window(self.day, settings.timezone)
        if not (missing := set(day.hours()) - set(issue.region["hour"])):
            return day
        if day.start < issue.issued_at:
            cause = "That day had begun by then. Choose an earlier issue, or leave out the day."
        elif day.end > issue.issued_at + GUIDED_LEADS * HOUR:
            cause = (
                f"A forecast reaches {GUIDED_LEADS} hours at most. `vkpipeline run` issues the present one."
            )
        elif not settings.sources.weather_model:
            cause = f"Stations alone reach {LEADS} hours. Name a weather_model under [sources]."
        else:
            cause = "The weather model does not cover that day. `vkpipeline status` shows its newest run."
        raise InputError(
            f"The forecast issued at {issue.issued_at:%Y-%m-%d %H:%M} UTC lacks {len(missing)} of the "
            f"{len(day)} hours of {self.day}. {cause}"
        )
