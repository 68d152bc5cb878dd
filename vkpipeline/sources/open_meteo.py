"""Open-Meteo: forecasts at hub height, the archive of past forecasts, and ERA5."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from pydantic import BaseModel, TypeAdapter, ValidationError

from vkpipeline.common.errors import LayoutError
from vkpipeline.common.times import HOUR, Window, utc_now
from vkpipeline.common.urls import shown_url
from vkpipeline.sources.http import Http

TERMS = (
    "Open-Meteo is free for non-commercial use only, up to 10,000 calls a day, and must be credited "
    "(CC BY 4.0). "
    "For a paid plan set OPEN_METEO_APIKEY; for your own server set open_meteo_url."
)
KEY_VARIABLE = "OPEN_METEO_APIKEY"
MAX_PLACES = 40
MAX_BYTES = 50_000_000
# A run is out this long after it starts.
RUN_DELAY = timedelta(hours=6)
ARCHIVE_START = datetime(2024, 3, 1)
_WIND = ("wind_speed_10m", "wind_speed_100m", "wind_direction_100m")
_ERA5 = (*_WIND, "wind_direction_10m", "temperature_2m", "surface_pressure")


class _Answer(BaseModel):
    hourly_units: dict[str, str]
    hourly: dict[str, list[float | None]]


_ANSWERS: TypeAdapter[list[_Answer] | _Answer] = TypeAdapter(list[_Answer] | _Answer)


def places_for(turbines: pl.DataFrame) -> pl.DataFrame:
    """station_id, latitude and longitude of up to 40 nodes of ERA5's grid that the turbines lie
    nearest to.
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
    """`own_url` is the base of a self-hosted server, which answers all three kinds of request."""

    own_url: str | None = None

    def forecast(self, places: pl.DataFrame) -> pl.DataFrame:
        """Rows for `model_runs`, available from now."""
        now = utc_now().replace(microsecond=0)
        rows = self._hourly("api", "forecast", places, _WIND, forecast_days=4)
        return _levels(rows.filter(pl.col("time") > now - 2 * HOUR), "").with_columns(issued_at=now)

    def past_forecasts(self, places: pl.DataFrame, window: Window) -> pl.DataFrame:
        """Rows for `model_runs` of what was forecast 0 to 3 days before each hour, dated as it was
        available.
        """
        suffixes = ["", *(f"_previous_day{days}" for days in (1, 2, 3))]
        names = [name + suffix for name in _WIND for suffix in suffixes]
        rows = self._hourly("previous-runs-api", "forecast", places, names, **_dates(window))
        return pl.concat(
            _levels(rows, suffix).with_columns(issued_at=pl.col("time") - timedelta(days=days) + RUN_DELAY)
            for days, suffix in enumerate(suffixes)
        ).filter(pl.col("issued_at") <= utc_now())

    def era5(self, places: pl.DataFrame, window: Window) -> pl.DataFrame:
        """A table as the CDS gives it: valid_time, latitude, longitude, u and v at 10 and 100 m,
        t2m and sp.
        """
        rows = self._hourly("archive-api", "archive", places, _ERA5, models="era5", **_dates(window))
        parts = {
            f"{part}{level}": (
                -pl.col(f"wind_speed_{level}m") * turn(pl.col(f"wind_direction_{level}m").radians())
            ).round(3)
            for level in (10, 100)
            for part, turn in (("u", pl.Expr.sin), ("v", pl.Expr.cos))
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
        with Http("Open-Meteo", timeout_s=60, attempts=3, max_bytes=MAX_BYTES) as http:
            content = http.get(
                url, params=query | ({"apikey": key} if key else {}), follow_redirects=False
            ).content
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
    if (unit := answer.hourly_units[names[0]]) != "m/s":
        raise ValueError(f"speeds in {unit}")
    time = np.array(answer.hourly["time"], np.int64).astype("datetime64[s]").astype("datetime64[us]")
    values = {name: pl.Series(answer.hourly[name], dtype=pl.Float64) for name in names}
    return pl.DataFrame({"time": time, **values}).join(place, how="cross")


def _dates(window: Window) -> dict[str, str]:
    return {"start_date": f"{window.start:%Y-%m-%d}", "end_date": f"{window.end - HOUR:%Y-%m-%d}"}


def _levels(rows: pl.DataFrame, suffix: str) -> pl.DataFrame:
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
