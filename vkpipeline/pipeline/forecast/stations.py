"""Forecast the stations' wind from their own history, blended with the weather model if there is one."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.models.forecast import persistence
from vkpipeline.models.forecast.blend import SCALE_HOURS, Guided, blended, guided
from vkpipeline.models.forecast.guidance import Runs
from vkpipeline.models.forecast.series import GUIDED_LEADS, LEADS, LOOKBACK_HOURS, Forecast, History
from vkpipeline.pipeline.forecast.corrections import Correction
from vkpipeline.pipeline.forecast.history import read_history
from vkpipeline.pipeline.forecast.versions import Trained
from vkpipeline.settings.document import Settings
from vkpipeline.settings.sources import MOSMIX, OPEN_METEO
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.forecast import STATION_FORECAST

# Minutes that an hourly cycle may take before its forecast counts as replayed.
CYCLE_MINUTES = 20


def oldest_live_issue(settings: Settings) -> datetime:
    """Return the earliest issue time of a forecast that, if computed now, still counts as live.

    Earlier ones count as computed after the fact. The limit is an hour ago, or more if the hourly run is
    scheduled so late in the hour that it may end in the next.
    """
    return utc_now() - timedelta(minutes=max(60, settings.schedule_minute + CYCLE_MINUTES))


def read_runs(
    warehouse: Warehouse, issued: Window, past_hours: int, until: datetime | None = None
) -> Runs | None:
    """Read the numerical weather model's runs for the forecasts issued in the period `issued`.

    Runs issued after `until` are left out. By default that is the period's last hour or, if that is the
    present hour and they were just downloaded, now. The values reach from `past_hours` before the period to
    the end of its last forecast. None means that there are no runs.
    """
    setting, last = warehouse.settings.sources.weather_model, issued.end - HOUR
    is_live = setting in (MOSMIX, OPEN_METEO) and last == floor_hour(utc_now())
    sql = "FROM model_wind WHERE issued_at <= ? AND time BETWEEN ? AND ?"
    bounds = [
        until or (utc_now() if is_live else last),
        issued.start - past_hours * HOUR,
        last + (GUIDED_LEADS + 1) * HOUR,
    ]
    with warehouse.locked_connection():
        if not setting or (wind := warehouse.query(sql, bounds)).is_empty():
            return None
        runs = Runs.from_frames(warehouse.query("FROM model_points"), wind)
    return runs.all_known_by(np.datetime64(last, "us"))


@dataclass(frozen=True)
class StationInputs:
    """All the data needed to forecast the weather stations' wind for `leads` hours from several issue times.

    `history` holds the hourly observations, and `issues` the issue times as row numbers of it. `trained` is
    the model that forecasts from observations. `runs` holds a numerical weather model's runs, or is None, and
    `correction` the learnt weights that adjust the forecast made from them.
    """

    trained: Trained
    correction: Correction
    history: History
    issues: np.ndarray
    runs: Runs | None
    leads: int

    @classmethod
    def read(
        cls,
        warehouse: Warehouse,
        trained: Trained,
        correction: Correction,
        issued: Window,
        *,
        leads: int = GUIDED_LEADS,
        outcomes: bool = False,
        runs_until: datetime | None = None,
    ) -> "StationInputs":
        """Read the observations and weather model runs for a wind forecast issued at every hour of `issued`.

        `trained` (the forecast model) and `correction` (its learnt adjustment) are passed on as they are.
        `leads` is the hours ahead with a weather model; without one it is 12. With `outcomes` the
        observations also cover the forecast hours, for scoring or training. The forecasts never look at
        those. `runs_until` is as `until` for `read_runs`.
        """
        runs = read_runs(warehouse, issued, SCALE_HOURS + 1, runs_until)
        before, leads = (SCALE_HOURS + 1, leads) if runs else (LOOKBACK_HOURS, LEADS)
        end = issued.end + (leads - 1 if outcomes else -1) * HOUR
        history = read_history(warehouse, Window(issued.start - before * HOUR, end))
        return cls(trained, correction, history, before + np.arange(len(issued)), runs, leads)

    def parts(self) -> tuple[Forecast, Guided | None]:
        """Return the two forecasts of the stations' wind that are blended into the final one.

        The first is from the stations' own observations. The second is from the numerical weather model,
        before its learnt adjustment, and is None if there are no model runs.
        """
        own = self.trained.model.forecast(self.history, self.issues)
        return own, guided(self.runs, self.history, self.issues, own, self.leads) if self.runs else None

    def forecast(self) -> tuple[Forecast, pl.DataFrame]:
        """Forecast the stations' wind from their observations, blended with the weather model if any.

        Returns the forecast twice: as arrays, and as rows of `station_forecast`. All rows are marked
        `replayed` (computed after the fact); a live run overwrites that flag.
        """
        own, guidance = self.parts()
        forecast = blended(own, guidance, self.correction.arrays) if guidance else own
        is_guided = ~np.isnan(guidance.cases.rule) if guidance else np.zeros(own.speed_ms.shape, bool)
        return forecast, self._rows(forecast, is_guided)

    def _rows(self, forecast: Forecast, is_guided: np.ndarray) -> pl.DataFrame:
        """Turn the wind `forecast` into a table with a row per issue time, forecast hour and weather station.

        The columns are those of `station_forecast`; NaN speeds get no row. `is_guided` (issue times x
        stations x lead hours) is true where a numerical weather model contributed to the forecast.
        """
        history, issues = self.history, self.issues
        issue, lead, station = np.nonzero(~np.isnan(forecast.speed_ms.swapaxes(1, 2)))

        def column(values: np.ndarray, decimals: int = 2) -> pl.Series:
            whole = np.broadcast_to(values, forecast.speed_ms.shape)
            return pl.Series(whole[issue, station, lead].round(decimals), dtype=pl.Float32, nan_to_null=True)

        rows = pl.DataFrame(
            {
                "issued_at": history.time(issues[issue]),
                "hour": history.time(issues[issue] + lead),
                "station_id": pl.Series(history.station_id.tolist(), dtype=pl.String).gather(station),
                "speed_ms": column(forecast.speed_ms),
                "direction_deg": column(forecast.direction_deg, 0) % 360,
                "p10_ms": column(forecast.p10_ms),
                "p90_ms": column(forecast.p90_ms),
                "persistence_ms": column(persistence.predict(history, issues).speed_ms[..., :1]),
                "guided": is_guided[issue, station, lead],
            }
        )
        issued_at = pl.col("issued_at")
        return rows.with_columns(
            model=pl.lit(self.trained.model.name),
            p50_ms="speed_ms",
            in_training=(issued_at < self.trained.until)
            | (pl.col("guided") & (issued_at < self.correction.until)),
            replayed=True,
            inputs=named_inputs(
                stations=pl.col("persistence_ms").is_not_null(), weather_model=pl.col("guided")
            ),
        ).select(STATION_FORECAST.columns)


def named_inputs(**used: pl.Expr | pl.Series) -> pl.Expr:
    """Return an expression that lists, per row, the data sources of a forecast, as "stations, weather_model".

    Each keyword is a source's name, and its value says in which rows that source was used.
    """
    return pl.concat_str(
        (pl.when(holds).then(pl.lit(name)) for name, holds in used.items()), separator=", ", ignore_nulls=True
    )
