"""Query parameters. An unknown one is refused, so that a misspelt one cannot pass as a default."""

from datetime import datetime
from typing import ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window, parse_hour
from vkpipeline.studies.export.table import YEARS, Level, Step
from vkpipeline.web.data.region import LONGEST_OUTLOOK_HOURS, Summary

MAX_DAYS = 366
MAX_MINUTE_DAYS = 7
MAX_PAGE = 1000


def read_hour(text: str, name: str) -> datetime:
    hour = parse_hour(text, name)
    if hour.year not in YEARS:
        raise InputError(f"{name}: {text!r} lies outside the years {YEARS[0]} to {YEARS[-1]}.")
    return hour


class Nothing(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Download(Nothing):
    format: Literal["json", "csv"] = Field("json", description="csv gives the rows as a file.")


class Range(Download):
    max_days: ClassVar[int] = MAX_DAYS

    start: str | None = Field(
        None,
        alias="from",
        description="First hour, as 2024-03-01 or 2024-03-01T06:00; UTC if it has no zone.",
    )
    end: str | None = Field(
        None, alias="to", description="End, exclusive. Give both from and to, or neither."
    )

    def window(self, default: Window) -> Window:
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
    ahead: int | None = Field(
        None, ge=1, le=LONGEST_OUTLOOK_HOURS, description="Hours of forecast, up to 48. Default: 12."
    )


class Outlook(Range, Ahead):
    def outlook(self, state: Summary) -> Window:
        if self.ahead and (self.start or self.end):
            raise InputError("ahead counts from the newest estimate. Give it, or from and to.")
        return self.window(state.outlook(self.ahead))


class Energy(Nothing):
    by: Level = Field("region", description="What a row is of.")
    per: Step = Field("month", description="What a row spans, in the home's time zone.")
    key: str | None = Field(None, max_length=500, description="Only the group with this key.")
    start: str | None = Field(None, alias="from", description="First local day, as 2024-03-01.")
    end: str | None = Field(
        None, alias="to", description="End, exclusive. Give both from and to, or neither."
    )
    format: Literal["json", "csv", "xlsx"] = Field("json", description="csv and xlsx give a file.")
    locale: Literal["en", "de"] = Field("en", description="de gives CSV for German Excel, and German notes.")


class FarmSearch(Download):
    q: str = Field("", max_length=200, description="Words from the name or the place.")
    limit: int | None = Field(None, ge=1, description="At most so many rows. Default: all.")


class MinuteRange(Range):
    max_days: ClassVar[int] = MAX_MINUTE_DAYS


class Search(Download):
    q: str = Field(
        "", max_length=200, description="Words from the id, farm, place, district, state, maker or model."
    )
    district: str | None = Field(None, max_length=200, description="A name from /districts.")
    limit: int | None = Field(
        None, ge=1, le=MAX_PAGE, description=f"Rows per page, up to {MAX_PAGE}. Default: 100, or all as CSV."
    )
    offset: int = Field(0, ge=0, le=10_000_000, description="Rows to skip.")


class OneHour(Nothing):
    hour: str | None = Field(None, description="An estimated or forecast hour. Default: the newest estimate.")
