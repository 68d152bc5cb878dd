"""The two hourly steps that issue forecasts: the stations' wind, then the turbines' and the area's power.

The partition of an hour issues the forecast at that hour's end.
"""

from datetime import datetime

import numpy as np
import polars as pl

from vkpipeline.common.times import EPOCH, HOUR, Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.forecast.area import PAST_HOURS, RECENT_HOURS
from vkpipeline.models.forecast.series import GUIDED_LEADS, LEADS
from vkpipeline.models.power.lookup import rounded_power_kw
from vkpipeline.pipeline.forecast.corrections import AREA, STATIONS, correction_in_use
from vkpipeline.pipeline.forecast.market import Market
from vkpipeline.pipeline.forecast.power import (
    KEYS,
    AreaForecast,
    PowerInputs,
    banded_rows,
    turbine_values_kw,
)
from vkpipeline.pipeline.forecast.stations import StationInputs, oldest_live_issue, read_runs
from vkpipeline.pipeline.forecast.versions import model_in_use, version_in_use
from vkpipeline.pipeline.grids import hours_of, to_rows
from vkpipeline.pipeline.inputs import station_rows, without_spikes
from vkpipeline.pipeline.retention import Retention
from vkpipeline.pipeline.step import Frames, HourlyStep, RunCache
from vkpipeline.pipeline.validate.error import estimate_spread
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due.methods import Method, chain_method, fitted_periods
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.tables.forecast import POWER_FORECAST, REGION_FORECAST, STATION_FORECAST

# Hours between the issues for which turbines also get the leads beyond 12 hours. Storing those leads only
# that often keeps `power_forecast` below twice the size that it has with 12 leads.
LONG_ISSUE_HOURS = 4
# The most leads that are stored for turbines. `Issue` computes all others on demand.
STORED_LEADS = 48


def station_method(connection: Connection, home: Home) -> Method:
    """Return the name and version of the model that forecasts the stations' wind, to record with its rows."""
    name, version = version_in_use(connection, home)
    return {"forecast_model": name, "forecast_version": version}


def power_method(connection: Connection, home: Home) -> Method:
    """Return the parameters to record with each power forecast, to show how it was computed.

    They are those of the wind-to-power model, and the name and version of the stations' wind forecast model.
    """
    return chain_method(connection, home.settings) | station_method(connection, home)


def power_inputs(
    shared: RunCache,
    stations: pl.DataFrame,
    issued: Window,
    *,
    leads: int = GUIDED_LEADS,
    every_hours: int = 1,
    runs_until: datetime | None = None,
) -> PowerInputs | None:
    """Read the inputs of the power forecasts that are issued `every_hours` apart in `issued`.

    `stations` holds those issues' rows of `station_forecast`. Returns None if there is neither a station
    forecast nor a run of the weather model to forecast from. `runs_until` is as `until` for `read_runs`.
    """
    warehouse, chain = shared.warehouse, shared.chain
    runs = read_runs(warehouse, issued, PAST_HOURS + 1, runs_until)
    if runs is None and (chain.sites.gridded or stations.is_empty()):
        return None
    observed = without_spikes(
        station_rows(warehouse, Window(issued.start - PAST_HOURS * HOUR, issued.end - HOUR)), chain
    )
    # Temperature, pressure and the stuck-sensor flag keep their values from the hour before the issue.
    last = observed.select(
        "station_id", "temperature_c", "pressure_hpa", "stuck", issued_at=pl.col("hour") + HOUR
    )
    return PowerInputs(
        chain,
        shared.zone_chain if warehouse.settings.zone_region else None,
        hours_of(issued)[::every_hours],
        leads if runs else LEADS,
        stations.join(last, on=["issued_at", "station_id"], how="left"),
        observed,
        runs,
        Market.read(warehouse, issued),
        model_in_use(warehouse).model.arrays["coherence"],
        correction_in_use(warehouse, AREA),
        estimate_spread(warehouse, len(chain.fleet)),
    )


def labelled(
    rows: pl.DataFrame, inputs: PowerInputs, fitted_until: datetime, oldest_live: datetime
) -> pl.DataFrame:
    """Add to the fleet's power forecast `rows` how each was made, and drop the rows without a forecast.

    `model` names the wind forecast model. `in_training` marks forecasts issued before the end of a model's
    training data, or before `fitted_until`, the end of the calibration period. `replayed` marks those
    computed after the fact: issued before `oldest_live`, or based on a replayed wind forecast. The result has
    the columns of the table `region_forecast`.
    """
    issuers = inputs.stations.group_by("issued_at").agg(
        pl.col("model").first(), pl.col("in_training", "replayed").any()
    )
    issued_at = pl.col("issued_at")
    return (
        rows.drop_nulls("power_mw")
        .join(issuers, on="issued_at", how="left", maintain_order="left")
        .with_columns(
            pl.col("model").fill_null("weather_model"),
            pl.col("in_training").fill_null(False) | (issued_at < max(fitted_until, inputs.correction.until)),
            pl.col("replayed").fill_null(False) | (issued_at < oldest_live),
        )
        .select(REGION_FORECAST.columns)
    )


def fitted_until(warehouse: Warehouse) -> datetime:
    """Return the end of the period on which the power model was calibrated; 1970-01-01 if it was not."""
    with warehouse.locked_connection() as connection:
        return max((fitted.end for fitted in fitted_periods(connection, warehouse.settings)), default=EPOCH)


def earlier_issues(warehouse: Warehouse, issued: Window) -> pl.DataFrame:
    """Return the area's stored forecasts of about three weeks before `issued`, whose errors set its band."""
    first = issued.start - (RECENT_HOURS + GUIDED_LEADS) * HOUR
    return warehouse.query(
        "FROM region_forecast WHERE issued_at >= ? AND issued_at < ?", [first, issued.start]
    )


def _issued(partitions: Window) -> Window:
    """Return the forecasts' issue times for a window of hourly Dagster partitions: the end of each hour."""
    return Window(partitions.start + HOUR, partitions.end + HOUR)


def _retention(warehouse: Warehouse) -> Retention:
    return Retention(POWER_FORECAST, 24 * warehouse.settings.forecast.keep_days)


def _read_stations(shared: RunCache, window: Window) -> tuple[StationInputs, datetime]:
    """Read the inputs of the stations' wind forecasts that are issued at the end of each hour in `window`.

    Also returns the earliest issue time that still counts as live rather than computed after the fact.
    """
    warehouse = shared.warehouse
    inputs = StationInputs.read(
        warehouse, shared.trained, correction_in_use(warehouse, STATIONS), _issued(window)
    )
    return inputs, oldest_live_issue(warehouse.settings)


def _station_frames(inputs: StationInputs, oldest_live: datetime) -> Frames:
    """Forecast the weather stations' wind, and return it as rows of the table `station_forecast`.

    Forecasts issued before `oldest_live` are marked `replayed`, that is, computed after the fact.
    """
    return {STATION_FORECAST: inputs.forecast()[1].with_columns(replayed=pl.col("issued_at") < oldest_live)}


def _read_power(
    shared: RunCache, window: Window
) -> tuple[PowerInputs | None, pl.DataFrame, datetime, datetime]:
    """Read the inputs of the power forecasts that are issued at the end of each hour in `window`.

    Returns the inputs (None without a wind forecast), the fleet's stored forecasts of about the three weeks
    before, the end of the calibration period, and the earliest issue time that still counts as live.
    """
    warehouse = shared.warehouse
    stations = warehouse.query(f"FROM station_forecast WHERE {STATION_FORECAST.rows_in(window)}")
    return (
        power_inputs(shared, stations, _issued(window)),
        earlier_issues(warehouse, _issued(window)),
        fitted_until(warehouse),
        oldest_live_issue(warehouse.settings),
    )


def _power_frames(
    inputs: PowerInputs | None, earlier: pl.DataFrame, fitted_end: datetime, oldest_live: datetime
) -> Frames:
    """Forecast each turbine's and the fleet's power, as rows of `power_forecast` and `region_forecast`.

    Both are empty if `inputs` is None. `earlier` holds the fleet's recent forecasts, whose errors rescale the
    P10-P90 band. Forecasts issued before `fitted_end`, the end of the calibration period, are marked
    `in_training`. Those before `oldest_live` are marked `replayed`, that is, computed after the fact.
    """
    if inputs is None:
        return {POWER_FORECAST: pl.DataFrame(), REGION_FORECAST: pl.DataFrame()}
    own = AreaForecast(inputs, inputs.chain, None)
    banded = banded_rows(inputs, own, earlier)
    region = labelled(banded, inputs, fitted_end, oldest_live)
    leads = pl.when(pl.col("issued_at").dt.hour() % LONG_ISSUE_HOURS == 0).then(STORED_LEADS).otherwise(LEADS)
    kept = pl.col("power_mw").is_not_null() & (
        (pl.col("hour") - pl.col("issued_at")).dt.total_hours() < leads
    )
    columns = np.flatnonzero(banded.select(kept).to_series())
    turbines = _turbine_rows(inputs.chain, banded[columns], turbine_values_kw(own, banded, columns))
    replayed = region.select("issued_at", "replayed").unique()
    return {
        POWER_FORECAST: turbines.join(replayed, on="issued_at", maintain_order="left"),
        REGION_FORECAST: region,
    }


def _turbine_rows(chain: Chain, keys: pl.DataFrame, values_kw: list[np.ndarray]) -> pl.DataFrame:
    """Convert the turbines' power forecast from arrays to rounded rows, one per turbine, issue and hour.

    `values_kw` holds power, P10 and P90, each turbines x forecasts. `keys` gives each forecast's `issued_at`
    and `hour`.
    """
    rounded = (rounded_power_kw(power_kw, chain.fleet.rated_kw) for power_kw in values_kw)
    values = dict(zip(("power_kw", "p10_kw", "p90_kw"), rounded, strict=True))
    return to_rows({key: keys[key].to_numpy() for key in KEYS}, chain.fleet.turbine_id, values)


_NEXT_HOUR = "FILTER (hour = issued_at)"
STATION_STEP = HourlyStep(
    (STATION_FORECAST,),
    station_method,
    read=_read_stations,
    compute=_station_frames,
    figures={"mean wind next hour (m/s)": f"avg(speed_ms) {_NEXT_HOUR}"},
    rows_per_turbine_hour=0,
    most_hours=7 * 24,
    extra=True,
)
POWER_STEP = HourlyStep(
    (POWER_FORECAST, REGION_FORECAST),
    power_method,
    read=_read_power,
    compute=_power_frames,
    figures={"power next hour (MW)": f"avg(power_mw) {_NEXT_HOUR}"},
    rows_per_turbine_hour=2 * LEADS,
    most_hours=14 * 24,
    # The band is rescaled by the errors of earlier issues against measured generation.
    reads_own_rows=lambda settings: settings.generation.has_source,
    retention=_retention,
    extra=True,
)
