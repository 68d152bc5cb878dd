"""Download wind power, its day-ahead forecast and prices from SMARD's API, which serves a week per file."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, TypeVar

import polars as pl
from pydantic import BaseModel, Field, ValidationError

from vkpipeline.common.atomic import write_text
from vkpipeline.common.errors import LayoutError, SourceError
from vkpipeline.common.progress import track
from vkpipeline.common.times import EPOCH, HOUR, Window, utc_now
from vkpipeline.common.urls import shown_url
from vkpipeline.sources.files.generation import SCHEMA
from vkpipeline.sources.http import Http

# SMARD's numbers for its series.
ONSHORE_WIND, OFFSHORE_WIND, ONSHORE_DAY_AHEAD, OFFSHORE_DAY_AHEAD, PRICE = 4067, 1225, 123, 3791, 4169
MAX_BYTES = 5_000_000
# Grid operators revise their figures, so a cached week is final only if fetched this long after its end.
SETTLED_AFTER = timedelta(days=28)
MAX_FAILURES_IN_A_ROW = 3
# How often hourly runs download a past week that is not final yet. A week that was fetched less than this
# long after its end is downloaded again on every run.
RECHECK_AFTER = timedelta(days=1)
# The week of the October clock change has 169 hours.
_LONGEST_WEEK = timedelta(days=7) + HOUR

# A timestamp in milliseconds since 1970, on a quarter of an hour between 2000 and 2200. The lower bound
# rejects timestamps in seconds, which would be read as dates in 1970.
Stamp = Annotated[int, Field(ge=946_684_800_000, le=7_258_118_400_000, multiple_of=900_000)]
Answer = TypeVar("Answer", bound=BaseModel)


class _Index(BaseModel):
    """SMARD's JSON list of the weeks that it has, each given by the timestamp of its start."""

    timestamps: list[Stamp] = Field(min_length=1)


class _Week(BaseModel):
    """SMARD's JSON for one week: (timestamp, value or None) for each quarter of an hour."""

    series: list[tuple[Stamp, Annotated[float, Field(allow_inf_nan=False)] | None]] = Field(min_length=1)


class _CachedWeek(_Week):
    """A week in the disk cache, with the time at which it was downloaded."""

    fetched: datetime


@dataclass
class Smard:
    """A client for one SMARD series in one region, which caches each week as a file under `cache`.

    A past week that may still be revised is downloaded again once its copy is older than `recheck_after`.
    `problems` collects the error messages of failed downloads.
    """

    base_url: str
    region: str
    cache: Path
    series: int = ONSHORE_WIND
    recheck_after: timedelta = timedelta(0)
    problems: list[str] = field(default_factory=list)

    def read(self, window: Window) -> pl.DataFrame:
        """Return SMARD's hourly mean power in `window`: rows of `hour`, `power_mw` and a null `turbine_id`.

        Hours that lack one of their four quarters are left out. Weeks that are missing from the cache or
        outdated are downloaded. During an outage the cached weeks are used; it raises only if there are none.
        """
        with Http("SMARD", max_bytes=MAX_BYTES) as http:
            stamps = [stamp for stamp in self._index(http) if window.overlap(_span(stamp))]
            weeks = {stamp: self._cached(stamp) for stamp in stamps}
            due = [stamp for stamp, week in weeks.items() if not self._is_fresh(stamp, week)]
            weeks |= self._fetch_weeks(http, due)
        series = [point for week in weeks.values() if week for point in week.series]
        if self.problems and not series:
            raise SourceError(self.problems[0])
        return _to_hours(series).filter(pl.col("hour").is_between(window.start, window.end, closed="left"))

    def newest_hours(self) -> pl.DataFrame:
        """Download the newest week and return its complete hours, bypassing the cache.

        If that week has no complete hour yet, the week before it is used.
        """
        with Http("SMARD", max_bytes=MAX_BYTES) as http:
            for stamp in sorted(self._stamps(http))[:-3:-1]:
                if len(hours := _to_hours(self._week(http, stamp).series)):
                    break
        return hours

    def _stamps(self, http: Http) -> list[int]:
        return self._get(http, "index_quarterhour.json", _Index).timestamps

    def _week(self, http: Http, stamp: int) -> _Week:
        return self._get(http, f"{self.series}_{self.region}_quarterhour_{stamp}.json", _Week)

    def _index(self, http: Http) -> list[int]:
        """Return the sorted starts of the weeks cached or on SMARD's server, in milliseconds since 1970.

        If the server fails, only the cached weeks are returned, and the error is added to `self.problems`.
        """
        cached = {int(file.stem) for file in self._folder.glob("*.json") if file.stem.isdecimal()}
        try:
            return sorted(cached.union(self._stamps(http)))
        except SourceError as error:
            self.problems.append(str(error))
            return sorted(cached)

    def _fetch_weeks(self, http: Http, stamps: list[int]) -> dict[int, _CachedWeek]:
        """Download and cache SMARD's quarter-hourly values for some weeks, and return them by week start.

        `stamps` are those starts, in milliseconds since 1970. A week that fails is left out, and its error is
        added to `self.problems`. Stops after three failures in a row.
        """
        weeks, failures = {}, 0
        for stamp in track(stamps, "SMARD weeks"):
            try:
                week = self._week(http, stamp)
            except SourceError as error:
                self.problems.append(str(error))
                failures += 1
                if failures == MAX_FAILURES_IN_A_ROW:
                    break
                continue
            weeks[stamp], failures = _CachedWeek(series=week.series, fetched=utc_now()), 0
            write_text(self._file(stamp), weeks[stamp].model_dump_json())
        return weeks

    def _get(self, http: Http, name: str, model: type[Answer]) -> Answer:
        url = f"{self.base_url.rstrip('/')}/{self.series}/{self.region}/{name}"
        try:
            return model.model_validate_json(http.get(url).content)
        except ValidationError as error:
            raise LayoutError(
                f"SMARD: {shown_url(url)} is not the JSON expected ({error.errors()[0]['msg']}). "
                "Try again later, or download the series and name it as [generation] file."
            ) from None

    @property
    def _folder(self) -> Path:
        return self.cache / (self.region if self.series == ONSHORE_WIND else f"{self.region}-{self.series}")

    def _file(self, stamp: int) -> Path:
        return self._folder / f"{stamp}.json"

    def _is_fresh(self, stamp: int, week: _CachedWeek | None) -> bool:
        """Return whether the cached `week` can be used without a new download.

        `stamp` is the week's start, in milliseconds since 1970. A copy fetched less than a day after the
        week's end is never fresh, and one fetched at least 28 days after it always is. Any other is fresh
        until it is older than `self.recheck_after`, as SMARD may still revise it.
        """
        if week is None or week.fetched < _span(stamp).end + RECHECK_AFTER:
            return False
        return (
            week.fetched >= _span(stamp).end + SETTLED_AFTER or utc_now() < week.fetched + self.recheck_after
        )

    def _cached(self, stamp: int) -> _CachedWeek | None:
        """Return the cached week that starts at `stamp`, or None if it is missing or unreadable."""
        try:
            return _CachedWeek.model_validate_json(self._file(stamp).read_bytes())
        except (FileNotFoundError, ValidationError):
            return None


def _span(stamp: int) -> Window:
    """Return the window of 169 hours that starts at `stamp`, a week's start in milliseconds since 1970.

    That is the length of the longest week, the one with the autumn clock change, so the window of any other
    week reaches into the next.
    """
    start = EPOCH + timedelta(milliseconds=stamp)
    return Window(start, start + _LONGEST_WEEK)


def _to_hours(series: list[tuple[int, float | None]]) -> pl.DataFrame:
    """Sum quarter-hourly (timestamp, MWh) pairs to hourly rows of mean power in MW.

    Hours that lack one of their four values are dropped.
    """
    return (
        pl.DataFrame(series, schema={"stamp": pl.Int64, "energy_mwh": pl.Float64}, orient="row")
        .drop_nulls()
        .unique("stamp", keep="last")
        .group_by(hour=(pl.col("stamp") * 1000).cast(pl.Datetime("us")).dt.truncate("1h"))
        .agg(power_mw=pl.col("energy_mwh").sum().round(6), quarters=pl.len())
        .filter(pl.col("quarters") == 4)
        .with_columns(turbine_id=pl.lit(None, pl.String))
        .select(SCHEMA.names())
        .sort("hour")
    )
