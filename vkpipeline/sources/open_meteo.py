"""A client for Open-Meteo: wind forecasts at 10 and 100 m, the archive of past forecasts, and ERA5."""

import json
import os
import re
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
from pydantic import BaseModel, TypeAdapter, ValidationError

from vkpipeline.common.errors import LayoutError, SourceError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window, utc_now
from vkpipeline.common.urls import shown_url
from vkpipeline.sources.http import Http, HttpStatusError

TERMS = (
    "Open-Meteo is free for non-commercial use only, up to 10,000 calls a day, and must be credited "
    "(CC BY 4.0). For a paid plan set OPEN_METEO_APIKEY; for your own server set open_meteo_url."
)
KEY_VARIABLE = "OPEN_METEO_APIKEY"
# The free limit is 600 calls a minute. The lower figure leaves room for the server's own way of counting.
CALLS_PER_MINUTE = 550
# A minute, with a second to spare.
MINUTE_S = 61.0
# The most grid points that `places_for` picks for a fleet.
MAX_PLACES = 40
MAX_BYTES = 50_000_000
# A model run is published this long after its start time.
RUN_DELAY = timedelta(hours=6)
# The first day for which past forecasts are requested.
ARCHIVE_START = datetime(2024, 3, 1)
_WIND = ("wind_speed_10m", "wind_speed_100m", "wind_direction_100m")
_ERA5 = (*_WIND, "wind_direction_10m", "temperature_2m", "surface_pressure")


class _Answer(BaseModel):
    """Open-Meteo's JSON response for one place."""

    hourly_units: dict[str, str]
    hourly: dict[str, list[float | None]]


_ANSWERS: TypeAdapter[list[_Answer] | _Answer] = TypeAdapter(list[_Answer] | _Answer)


@dataclass
class _RateLimiter:
    """Keeps the requests to one server within Open-Meteo's limit of calls per minute.

    `recent` has (monotonic time, number of calls) for each request of the last minute. Nothing waits unless
    `is_limited`.
    """

    is_limited: bool
    recent: deque[tuple[float, float]] = field(default_factory=deque)

    def wait_for(self, calls: float) -> None:
        """Sleep until a request that counts as `calls` calls fits within the limit, then record it."""
        while self.recent:
            left_s = self.recent[0][0] + MINUTE_S - time.monotonic()
            if left_s > 0:
                if not self.is_limited or calls + sum(one[1] for one in self.recent) <= CALLS_PER_MINUTE:
                    break
                if left_s > 5:
                    log.info("Waiting %.0f s for Open-Meteo's limit per minute.", left_s)
                time.sleep(left_s)
            self.recent.popleft()
        self.recent.append((time.monotonic(), calls))

    def wait_after_refusal(self, error: HttpStatusError) -> bool | float:
        """Return the seconds to wait after a 429, or False to give up. Also turns rate limiting on.

        The limit per minute is waited out. After an hourly, daily or monthly limit, the work is left to a
        later run.
        """
        self.is_limited = True
        return False if re.search("hourly|daily|monthly", _reason(error), re.IGNORECASE) else MINUTE_S


# One limiter per server, keyed by `own_url`; the key of the public service is "".
_limiters: dict[str, _RateLimiter] = {}


def _calls(places: int, variables: int, query: dict[str, object]) -> float:
    """Return how many API calls Open-Meteo counts for a request of `variables` variables at `places` places.

    Each place is one call, or proportionally more if the request exceeds 14 days of 10 variables. The days
    come from `start_date` and `end_date` in the request's parameters `query`; without them one day is
    assumed.
    """
    days = 1
    if "start_date" in query:
        first, last = (date.fromisoformat(str(query[name])) for name in ("start_date", "end_date"))
        days += (last - first).days
    return places * max(1, days / 14 * variables / 10)


def _reason(error: HttpStatusError) -> str:
    """Return the reason that the server gives in an error response, or "" if it gives none.

    The API key is masked, since the server might quote it.
    """
    try:
        reason = " ".join(str(json.loads(error.body)["reason"]).split())
    except (ValueError, KeyError, TypeError):
        return ""
    key = os.environ.get(KEY_VARIABLE)
    return "".join(filter(str.isprintable, reason.replace(key, "<key>") if key else reason))[:300]


def places_for(turbines: pl.DataFrame) -> pl.DataFrame:
    """Choose up to 40 grid points at which to request weather for `turbines`.

    Each turbine's position is rounded to ERA5's 0.25° grid, or to a coarser grid if that gives too many
    points. The columns are latitude, longitude and station_id.
    """
    for step in (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 5.0, 15.0, 60.0):
        places = turbines.select((pl.col("latitude", "longitude") / step).round() * step).unique()
        if len(places) <= MAX_PLACES:
            break
    return places.sort(pl.all()).with_columns(
        station_id=pl.format("open-meteo {} {}", "latitude", "longitude")
    )


@dataclass(frozen=True)
class OpenMeteo:
    """A client for Open-Meteo's forecasts, past forecasts and ERA5.

    `own_url` is the base address of a self-hosted server, which then gets all three kinds of request.
    """

    own_url: str | None = None

    def forecast(self, places: pl.DataFrame) -> pl.DataFrame:
        """Download the current 4-day wind forecast at `places`: a row per time, place and height.

        The columns are time, station_id, latitude, longitude, height_m (10 or 100), speed_ms, direction_deg
        and `issued_at`, which is now.
        """
        now = utc_now().replace(microsecond=0)
        rows = self._hourly("api", "forecast", places, _WIND, forecast_days=4)
        return _levels(rows.filter(pl.col("time") > now - 2 * HOUR), "").with_columns(issued_at=now)

    def past_forecasts(self, places: pl.DataFrame, window: Window) -> pl.DataFrame:
        """Download the wind that was forecast 0, 1, 2 and 3 days before each hour of the days in `window`.

        Returns `speed_ms` and `direction_deg` in a row per issue time, time, place and height (10 and 100 m).
        `issued_at` is the estimated time at which the forecast became available.
        """
        suffixes = ["", *(f"_previous_day{days}" for days in (1, 2, 3))]
        names = [name + suffix for name in _WIND for suffix in suffixes]
        rows = self._hourly("previous-runs-api", "forecast", places, names, **_dates(window))
        return pl.concat(
            _levels(rows, suffix).with_columns(issued_at=pl.col("time") - timedelta(days=days) + RUN_DELAY)
            for days, suffix in enumerate(suffixes)
        ).filter(pl.col("issued_at") <= utc_now())

    def era5(self, places: pl.DataFrame, window: Window) -> pl.DataFrame:
        """Download hourly ERA5 at `places` for the days in `window`, in the table layout of the CDS.

        The columns are latitude, longitude, valid_time, u10, v10, u100 and v100 (m/s), t2m (K) and sp (Pa).
        """
        rows = self._hourly("archive-api", "archive", places, _ERA5, models="era5", **_dates(window))
        parts = {
            f"{part}{level}": (
                -pl.col(f"wind_speed_{level}m") * trig(pl.col(f"wind_direction_{level}m").radians())
            ).round(3)
            for level in (10, 100)
            for part, trig in (("u", pl.Expr.sin), ("v", pl.Expr.cos))
        }
        return rows.select(
            "latitude",
            "longitude",
            valid_time="time",
            **parts,
            t2m=pl.col("temperature_2m") + 273.15,
            sp=pl.col("surface_pressure") * 100,
        ).drop_nulls("u100")

    def _hourly(
        self, host: str, path: str, places: pl.DataFrame, names: Sequence[str], **query: object
    ) -> pl.DataFrame:
        """Request the hourly variables `names` at `places`, and return one row per place and hour.

        `host` is the subdomain of the public service, `path` the endpoint, and `query` further parameters.
        """
        key = os.environ.get(KEY_VARIABLE)
        base = self.own_url or f"https://{'customer-' if key else ''}{host}.open-meteo.com"
        url = f"{base.rstrip('/')}/v1/{path}"
        query |= {name: ",".join(map(str, places[name])) for name in ("latitude", "longitude")}
        query |= {
            "hourly": ",".join(names),
            "wind_speed_unit": "ms",
            "timeformat": "unixtime",
            "cell_selection": "nearest",
        }
        query |= {"apikey": key} if key else {}
        # A paid plan has no limit per minute. Nor has a self-hosted server, until it answers with a 429.
        limiter = _limiters.setdefault(self.own_url or "", _RateLimiter(is_limited=not (key or self.own_url)))
        limiter.wait_for(_calls(len(places), len(names), query))
        with Http("Open-Meteo", 60, 4, MAX_BYTES, limiter.wait_after_refusal) as http:
            try:
                content = http.get(url, params=query, follow_redirects=False).content
            except HttpStatusError as error:
                reason = _reason(error)
                raise SourceError(f"{error} Its reason: {reason}" if reason else str(error)) from None
        try:
            found = _ANSWERS.validate_json(content)
            answers = found if isinstance(found, list) else [found]
            return pl.concat(
                _frame(answer, names, place)
                for answer, place in zip(answers, places.iter_slices(1), strict=True)
            )
        except (ValidationError, KeyError, ValueError, pl.exceptions.PolarsError) as error:
            reason = error.errors()[0]["msg"] if isinstance(error, ValidationError) else repr(error)[:150]
            raise LayoutError(
                f"Open-Meteo: {shown_url(url)} is not the JSON expected ({reason}). Try again later."
            ) from None


def _frame(answer: _Answer, names: Sequence[str], place: pl.DataFrame) -> pl.DataFrame:
    """Convert the response for one place to rows of `time`, the variables `names` and `place`'s columns."""
    if (unit := answer.hourly_units[names[0]]) != "m/s":
        raise ValueError(f"speeds in {unit}")
    times = np.array(answer.hourly["time"], np.int64).astype("datetime64[s]").astype("datetime64[us]")
    values = {name: pl.Series(answer.hourly[name], dtype=pl.Float64) for name in names}
    return pl.DataFrame({"time": times, **values}).join(place, how="cross")


def _dates(window: Window) -> dict[str, str]:
    """Return the query parameters for the first and the last day of `window`."""
    return {"start_date": f"{window.start:%Y-%m-%d}", "end_date": f"{window.end - HOUR:%Y-%m-%d}"}


def _levels(rows: pl.DataFrame, suffix: str) -> pl.DataFrame:
    """Reshape Open-Meteo's wide `rows` to one row per time, place and height (10 and 100 m).

    `speed_ms` comes from the columns wind_speed_10m and wind_speed_100m, and `direction_deg` for both heights
    from wind_direction_100m. `suffix` is appended to those names, to pick the forecast of an earlier day.
    """
    keys = ("time", "station_id", "latitude", "longitude")
    return pl.concat(
        rows.select(
            *keys,
            height_m=float(level),
            speed_ms=f"wind_speed_{level}m{suffix}",
            direction_deg=f"wind_direction_100m{suffix}",
        )
        for level in (10, 100)
    )
