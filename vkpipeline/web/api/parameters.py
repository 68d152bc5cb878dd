"""The API's query parameters. Unknown ones are rejected, so that a typo does not silently give a default."""

from datetime import datetime
from typing import ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from vkpipeline.common.errors import InputError
from vkpipeline.common.levels import Level, Step
from vkpipeline.common.times import Window, check_year, parse_hour
from vkpipeline.web.data.region import LONGEST_OUTLOOK_HOURS, Summary

MAX_DAYS = 366
MAX_MINUTE_DAYS = 7
MAX_PAGE = 1000
_END_HELP = "End, exclusive. Give both from and to, or neither."
_GROUP_HELP = "Only the turbines of the group with this name or key from /groups, or with level:key."


def read_hour(text: str, name: str) -> datetime:
    """Parse the query parameter `name` as a full UTC hour within the supported years."""
    hour = parse_hour(text, name)
    check_year(hour.year, name, text)
    return hour


class Nothing(BaseModel):
    """The query parameters of an API route that takes none.

    It is also the base of the other routes' query models, and makes them all reject unknown parameters.
    """

    model_config = ConfigDict(extra="forbid")


class Download(Nothing):
    """The query of a route that can answer in JSON or CSV."""

    format: Literal["json", "csv"] = Field("json", description="csv gives the rows as a file.")
    locale: Literal["en", "de"] | None = Field(None, description="de gives CSV for German Excel.")


class Range(Download):
    """A query with an optional range of hours, `from` and `to`."""

    max_days: ClassVar[int] = MAX_DAYS

    start: str | None = Field(
        None,
        alias="from",
        description="First hour, as 2024-03-01 or 2024-03-01T06:00; UTC if it has no zone.",
    )
    end: str | None = Field(None, alias="to", description=_END_HELP)

    def window(self, default: Window) -> Window:
        """Return the requested hours, or `default` if none are given. Raises InputError for a bad range."""
        if self.start is None and self.end is None:
            return default
        if self.start is None or self.end is None:
            raise InputError("from and to go together. Give both or neither.")
        window = Window(read_hour(self.start, "from"), read_hour(self.end, "to"))
        if not window:
            raise InputError(f"to ({self.end}) must be after from ({self.start}); it is exclusive.")
        if len(window) > 24 * self.max_days:
            raise InputError(f"from and to may be at most {self.max_days} days apart. Ask for it in pieces.")
        return window


class Ahead(Download):
    """A query with an optional number of forecast hours, `ahead`."""

    ahead: int | None = Field(
        None, ge=1, le=LONGEST_OUTLOOK_HOURS, description="Hours of forecast, up to 48. Default: 12."
    )


class Outlook(Range, Ahead):
    """A query for estimates and forecasts, with either `from` and `to`, or `ahead`."""

    def outlook(self, state: Summary) -> Window:
        """Return the hours between the query's `from` and `to`, or else those around the newest estimate.

        The default is the last 12 estimated hours in `state`, plus the query's `ahead` (or 12) hours of
        forecast. Raises InputError if `ahead` is combined with `from` or `to`.
        """
        if self.ahead and (self.start or self.end):
            raise InputError("ahead counts from the newest estimate. Give it, or from and to.")
        return self.window(state.outlook(self.ahead))


class Energy(Nothing):
    """The query parameters of /energy: how to group turbines and time, the days, and the output format."""

    by: Level = Field("region", description="The level to group the turbines by.")
    per: Step = Field("month", description="The period of one row, in the home's time zone.")
    key: str | None = Field(None, max_length=500, description="Only the group with this key.")
    group: str | None = Field(None, max_length=500, description=_GROUP_HELP)
    start: str | None = Field(None, alias="from", description="First local day, as 2024-03-01.")
    end: str | None = Field(None, alias="to", description=_END_HELP)
    format: Literal["json", "csv", "xlsx"] = Field("json", description="csv and xlsx give a file.")
    locale: Literal["en", "de"] = Field("en", description="de gives CSV for German Excel, and German notes.")


class Forecast(Nothing):
    """The query parameters of /forecast, which are the options of `vkpipeline forecast`."""

    day: str | None = Field(
        None, description="tomorrow, or a local day as 2024-03-01. Default: all next hours."
    )
    issued_at: str | None = Field(
        None, description="What was, or would have been, issued then. Default: the newest."
    )
    group: str | None = Field(None, max_length=500, description=_GROUP_HELP)
    by: Level = Field("region", description="The level of the rows.")
    step: int = Field(60, description="The minutes that a row spans: 60 or 15.")
    quantiles: str = Field("10,50,90", max_length=600, description="The quantiles to give, in %.")
    format: Literal["json", "csv", "xlsx"] = Field("json", description="csv and xlsx give a file.")
    locale: Literal["en", "de"] = Field("en", description="de gives CSV for German Excel, and German notes.")


class FarmSearch(Download):
    """The query parameters of /farms: words to search wind farms by, and a limit on the rows."""

    q: str = Field("", max_length=200, description="Words from the name or the place.")
    limit: int | None = Field(None, ge=1, description="The most rows to return. Default: all.")


class GroupList(Download):
    """The query parameters of /groups."""

    level: Level | None = Field(None, description="Only the groups of this level. group holds your own.")


class MinuteRange(Range):
    """The query parameters `from` and `to` of a route that serves 1-minute data: at most 7 days apart."""

    max_days: ClassVar[int] = MAX_MINUTE_DAYS


class Search(Download):
    """The query parameters of /turbines: words to search for, a district to filter by, and paging."""

    q: str = Field(
        "", max_length=200, description="Words from the id, farm, place, district, state, maker or model."
    )
    district: str | None = Field(None, max_length=200, description="A name from /districts.")
    group: str | None = Field(None, max_length=500, description=_GROUP_HELP)
    limit: int | None = Field(
        None, ge=1, le=MAX_PAGE, description=f"Rows per page, up to {MAX_PAGE}. Default: 100, or all as CSV."
    )
    offset: int = Field(0, ge=0, le=10_000_000, description="Rows to skip.")


class OneHour(Nothing):
    """A query with an optional single `hour`."""

    hour: str | None = Field(None, description="An estimated or forecast hour. Default: the newest estimate.")
