"""The two hourly steps of the forecast. The partition of an hour issues the forecast at that hour's end."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

from vkpipeline.common.times import HOUR, Window, utc_now
from vkpipeline.models.chain import Chain
from vkpipeline.models.forecast import persistence
from vkpipeline.models.forecast.power import PowerForecaster
from vkpipeline.models.forecast.series import LEADS, Forecast, History
from vkpipeline.models.wind.weather import Weather
from vkpipeline.pipeline.estimate.hours import rounded_power_kw
from vkpipeline.pipeline.forecast.history import read_issues
from vkpipeline.pipeline.forecast.versions import Trained, model_in_use, version_in_use
from vkpipeline.pipeline.grids import hours_of, to_rows
from vkpipeline.pipeline.inputs import station_rows
from vkpipeline.pipeline.retention import Retention
from vkpipeline.pipeline.step import Frames, HourlyStep, Shared
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.build import Warehouse
from vkpipeline.warehouse.connection import Connection
from vkpipeline.warehouse.methods import Method, chain_method, fitted_period
from vkpipeline.warehouse.tables.forecast import POWER_FORECAST, REGION_FORECAST, STATION_FORECAST

KEYS = ["issued_at", "hour"]
CYCLE_MINUTES = 20


def station_method(connection: Connection, home: Home) -> Method:
    name, version = version_in_use(connection, home)
    return {"forecast_model": name, "forecast_version": version}


def power_method(connection: Connection, home: Home) -> Method:
    return chain_method(connection, home.settings) | station_method(connection, home)


def _retention(warehouse: Warehouse) -> Retention:
    return Retention(POWER_FORECAST, 24 * warehouse.settings.forecast.keep_days)


def _read_stations(shared: Shared, window: Window) -> tuple[Trained, History, np.ndarray, datetime]:
    warehouse = shared.warehouse
    return shared.trained, *read_issues(warehouse, _issued(window)), _oldest_live_issue(warehouse.home)


def _read_power(shared: Shared, window: Window) -> tuple[Chain, np.ndarray, pl.DataFrame, Window]:
    warehouse, issued_at = shared.warehouse, pl.col("issued_at")
    with warehouse.touching() as connection:
        fitted = fitted_period(connection, warehouse.settings)
    rows = warehouse.query(f"FROM station_forecast WHERE {STATION_FORECAST.rows_in(window)}").with_columns(
        pl.col("in_training") | (issued_at < fitted.end if fitted else False),
        pl.col("replayed") | (issued_at < _oldest_live_issue(warehouse.home)),
    )
    coherence = model_in_use(warehouse).model.arrays["coherence"]
    return shared.chain, coherence, with_last_weather(warehouse, rows, _issued(window)), _issued(window)


def _oldest_live_issue(home: Home) -> datetime:
    """An issue is on time within its first hour, or while a cycle scheduled late in that hour runs."""
    return utc_now() - timedelta(minutes=max(60, home.settings.schedule_minute + CYCLE_MINUTES))


def forecast_rows(trained: Trained, forecast: Forecast, history: History, issues: np.ndarray) -> pl.DataFrame:
    """Rows of `station_forecast`, ordered by issue, hour and station, and marked as replayed."""
    issue, lead, station = np.nonzero(~np.isnan(forecast.speed_ms.swapaxes(1, 2)))

    def column(values: np.ndarray, decimals: int = 2) -> pl.Series:
        return pl.Series(values[issue, station, lead].round(decimals), dtype=pl.Float32, nan_to_null=True)

    rows = pl.DataFrame(
        {
            "issued_at": history.time(issues[issue]),
            "hour": history.time(issues[issue] + lead),
            "station_id": pl.Series(history.station_id.tolist(), dtype=pl.String).gather(station),
            "speed_ms": column(forecast.speed_ms),
            "direction_deg": column(forecast.direction_deg, 0) % 360,
            "p10_ms": column(forecast.p10_ms),
            "p90_ms": column(forecast.p90_ms),
            "persistence_ms": column(persistence.predict(history, issues).speed_ms),
        }
    )
    return rows.with_columns(
        model=pl.lit(trained.model.name),
        p50_ms="speed_ms",
        in_training=pl.col("issued_at") < trained.until,
        replayed=True,
    ).select(STATION_FORECAST.columns)


def with_last_weather(warehouse: Warehouse, rows: pl.DataFrame, issued: Window) -> pl.DataFrame:
    """Temperature, pressure and a stuck sensor stay as they were in the hour before the issue."""
    last = station_rows(warehouse, Window(issued.start - HOUR, issued.end - HOUR)).select(
        "station_id", "temperature_c", "pressure_hpa", "stuck", issued_at=pl.col("hour") + HOUR
    )
    return rows.join(last, on=["issued_at", "station_id"], how="left")


def power_forecaster(
    chain: Chain, coherence: np.ndarray, rows: pl.DataFrame, issued: Window
) -> tuple[pl.DataFrame, PowerForecaster]:
    """The issue time and hour of each array column, and the forecaster for rows of `with_last_weather`."""
    issued_at = np.repeat(hours_of(issued), LEADS)
    hour = issued_at + np.tile(np.arange(LEADS), len(issued)) * np.timedelta64(1, "h")
    columns = pl.DataFrame({"issued_at": issued_at, "hour": hour})
    edges_ms = [
        Weather.from_frame(rows.select(*KEYS, "station_id", speed_ms=name), chain.sites, columns).speed_ms
        for name in ("p10_ms", "p90_ms")
    ]
    return columns, PowerForecaster(
        chain, coherence, Weather.from_frame(rows, chain.sites, columns), edges_ms
    )


def region_rows(columns: pl.DataFrame, forecaster: PowerForecaster) -> pl.DataFrame:
    names = ("power_mw", "p10_mw", "p90_mw", "capacity_mw")
    values = (*forecaster.region_mw(), forecaster.capacity_mw())
    rows = columns.with_columns(
        pl.Series(name, part.round(6)) for name, part in zip(names, values, strict=True)
    )
    return rows.filter(pl.col("capacity_mw") > 0)


def _issued(partitions: Window) -> Window:
    return Window(partitions.start + HOUR, partitions.end + HOUR)


def _station_frames(trained: Trained, history: History, issues: np.ndarray, oldest_live: datetime) -> Frames:
    rows = forecast_rows(trained, trained.model.forecast(history, issues), history, issues)
    return {STATION_FORECAST: rows.with_columns(replayed=pl.col("issued_at") < oldest_live)}


def _power_frames(chain: Chain, coherence: np.ndarray, rows: pl.DataFrame, issued: Window) -> Frames:
    columns, forecaster = power_forecaster(chain, coherence, rows, issued)
    values = {
        name: rounded_power_kw(power_kw, chain.fleet.rated_kw)
        for name, power_kw in zip(("power_kw", "p10_kw", "p90_kw"), forecaster.turbines_kw(), strict=True)
    }
    issuers = rows.select("issued_at", "model", "in_training", "replayed").unique("issued_at")
    return {
        POWER_FORECAST: to_rows(
            {key: columns[key].to_numpy() for key in KEYS}, chain.fleet.turbine_id, values
        ).join(issuers.select("issued_at", "replayed"), on="issued_at", maintain_order="left"),
        REGION_FORECAST: region_rows(columns, forecaster).join(
            issuers, on="issued_at", maintain_order="left"
        ),
    }


_NEXT_HOUR = "FILTER (hour = issued_at)"
STATION_STEP = HourlyStep(
    (STATION_FORECAST,),
    station_method,
    read=_read_stations,
    compute=_station_frames,
    figures={"mean wind next hour (m/s)": f"avg(speed_ms) {_NEXT_HOUR}"},
    rows_per_turbine_hour=0,
    extra=True,
)
POWER_STEP = HourlyStep(
    (POWER_FORECAST, REGION_FORECAST),
    power_method,
    read=_read_power,
    compute=_power_frames,
    figures={"power next hour (MW)": f"avg(power_mw) {_NEXT_HOUR}"},
    rows_per_turbine_hour=LEADS,
    retention=_retention,
    extra=True,
)
