"""Query the snapshot's summary, and the power of the whole area and of its districts."""

from dataclasses import dataclass
from datetime import datetime

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.settings.monitor import STALE_AFTER_HOURS
from vkpipeline.web.data.reader import Reader, Row, cached

OUTLOOK_HOURS = 12
LONGEST_OUTLOOK_HOURS = 48


@dataclass(frozen=True)
class Summary:
    """An overview of a published database: its revision, range of estimated hours and weather stations.

    `stations_reporting` counts the stations with a measurement in the newest hour. `outdated_hours` counts
    the stored hours that were computed with an older method. `synthetic` is True for made-up demo data.
    """

    revision: int
    synthetic: bool
    first_hour: datetime | None
    newest_hour: datetime | None
    stations: int
    stations_reporting: int
    outdated_hours: int

    @property
    def age_hours(self) -> float | None:
        """Hours since the end of the newest estimated hour, or None if there is no estimate."""
        return None if self.newest_hour is None else max(0, (utc_now() - self.newest_hour) / HOUR - 1)

    @property
    def status(self) -> str:
        """The data's freshness: "empty" without estimates, "stale" if over 3 hours old, else "ok"."""
        age_hours = self.age_hours
        return "empty" if age_hours is None else "stale" if age_hours > STALE_AFTER_HOURS else "ok"

    @property
    def now(self) -> Window:
        """The newest estimated hour, however old it is; without estimates, the last full hour."""
        hour = self.newest_hour or floor_hour(utc_now()) - HOUR
        return Window(hour, hour + HOUR)

    def outlook(self, ahead_hours: int | None = None) -> Window:
        """Return the 12 hours up to the newest estimate's end, plus the next `ahead_hours` (default 12)."""
        end = self.now.end
        return Window(end - OUTLOOK_HOURS * HOUR, end + (ahead_hours or OUTLOOK_HOURS) * HOUR)


@cached()
def summary(reader: Reader) -> Summary:
    """Return an overview of the database: its revision, range of estimated hours and station counts."""
    (span,) = reader.rows("SELECT min(hour) AS first_hour, max(hour) AS newest_hour FROM region_power")
    (counts,) = reader.rows(sql_beside(__file__, "summary_counts"), {"hour": span["newest_hour"]})
    return Summary(**span, **counts)


@cached()
def area_forecast(reader: Reader) -> list[Row]:
    """Return the area's newest forecast for each hour without an estimate, up to 48 ahead, in time order."""
    return reader.rows(
        "SELECT outlook.*, inputs, replayed, NULL AS curtailed_mw FROM region_outlook_48 AS outlook"
        " JOIN region_forecast USING (issued_at, hour) ORDER BY hour"
    )


@cached(16)
def region_series(reader: Reader, window: Window) -> list[Row]:
    """Return the area's hourly power in `window` in time order: estimates, and forecasts where none exists.

    An hour with neither has no row.
    """
    estimates = reader.rows(
        "SELECT hour, 'estimate' AS kind, power_mw, p10_mw, p90_mw, capacity_mw, turbines, curtailed_mw,"
        " NULL AS inputs, NULL AS issued_at FROM region_power WHERE hour >= ? AND hour < ?",
        [window.start, window.end],
    )
    forecast = [row for row in area_forecast(reader) if window.start <= row["hour"] < window.end]
    return sorted(estimates + forecast, key=lambda row: row["hour"])


@cached(16)
def districts(reader: Reader, window: Window) -> list[Row]:
    """Return each district's power, energy and capacity in `window`, the largest producer first."""
    return reader.rows(sql_beside(__file__, "districts"), [window.start, window.end])
