"""The whole area and its districts."""

from dataclasses import dataclass
from datetime import datetime

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.settings.monitor import STALE_AFTER_HOURS
from vkpipeline.web.data.reader import Reader, Row, remembered

OUTLOOK_HOURS = 12
LONGEST_OUTLOOK_HOURS = 48


@dataclass(frozen=True)
class Summary:
    revision: int
    synthetic: bool
    first_hour: datetime | None
    newest_hour: datetime | None
    stations: int
    stations_reporting: int
    outdated_hours: int

    @property
    def age_hours(self) -> float | None:
        """Since the end of the newest estimate."""
        return None if self.newest_hour is None else max(0, (utc_now() - self.newest_hour) / HOUR - 1)

    @property
    def status(self) -> str:
        age_hours = self.age_hours
        return "empty" if age_hours is None else "stale" if age_hours > STALE_AFTER_HOURS else "ok"

    @property
    def now(self) -> Window:
        """The newest estimated hour, however old it is."""
        hour = self.newest_hour or floor_hour(utc_now()) - HOUR
        return Window(hour, hour + HOUR)

    def outlook(self, ahead_hours: int | None = None) -> Window:
        """The last 12 hours, and the next 12 or so many."""
        return Window(
            self.now.end - OUTLOOK_HOURS * HOUR, self.now.end + (ahead_hours or OUTLOOK_HOURS) * HOUR
        )


@remembered()
def summary(reader: Reader) -> Summary:
    (span,) = reader.rows("SELECT min(hour) AS first_hour, max(hour) AS newest_hour FROM region_power")
    (counts,) = reader.rows(sql_beside(__file__, "summary_counts"), {"hour": span["newest_hour"]})
    return Summary(**span, **counts)


@remembered()
def _forecast(reader: Reader) -> list[Row]:
    return reader.rows(
        "SELECT outlook.*, inputs, NULL AS curtailed_mw FROM region_outlook_48 AS outlook"
        " JOIN region_forecast USING (issued_at, hour) ORDER BY hour"
    )


def newest_forecast(reader: Reader) -> Row | None:
    """The first row of the newest forecast, with its `model` and `inputs`."""
    return max(_forecast(reader), key=lambda row: row["issued_at"], default=None)


@remembered(16)
def region_series(reader: Reader, window: Window) -> list[Row]:
    """Estimates, and forecasts for the hours without one. An hour with neither has no row."""
    estimates = reader.rows(
        "SELECT hour, 'estimate' AS kind, power_mw, p10_mw, p90_mw, capacity_mw, turbines, curtailed_mw,"
        " NULL AS inputs, NULL AS issued_at FROM region_power WHERE hour >= ? AND hour < ?",
        [window.start, window.end],
    )
    forecast = [row for row in _forecast(reader) if window.start <= row["hour"] < window.end]
    return sorted(estimates + forecast, key=lambda row: row["hour"])


@remembered(16)
def districts(reader: Reader, window: Window) -> list[Row]:
    """Each district's output in the window, the largest producer first."""
    return reader.rows(sql_beside(__file__, "districts"), [window.start, window.end])
