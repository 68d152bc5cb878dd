"""The two hourly steps that issue forecasts: the stations' wind, then the turbines' and the area's power.

The partition of an hour issues the forecast at that hour's end.
"""

from datetime import datetime

import numpy as np
import polars as pl

from vkpipeline.common.times import EPOCH, HOUR, Window
from vkpipeline.models.chain import Chain, rounded_power_kw
from vkpipeline.models.forecast.area import PAST_HOURS, RECENT_HOURS
from vkpipeline.models.forecast.series import GUIDED_LEADS, LEADS
from vkpipeline.pipeline.forecast.corrections import AREA, STATIONS, correction_in_use
from vkpipeline.pipeline.forecast.market import Market, with_bands
from vkpipeline.pipeline.forecast.power import KEYS, AreaForecast, PowerInputs, region_rows, turbine_values_kw
from vkpipeline.pipeline.forecast.stations import StationInputs, oldest_live_issue, read_runs
from vkpipeline.pipeline.forecast.versions import model_in_use, version_in_use
from vkpipeline.pipeline.grids import hours_of, to_rows
from vkpipeline.pipeline.inputs import station_rows, without_spikes
from vkpipeline.pipeline.retention import Retention
from vkpipeline.pipeline.step import Frames, HourlyStep, RunCache
from vkpipeline.pipeline.validate.error import estimate_spread
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due.methods import Method, chain_method, fitted_period
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.tables.forecast import POWER_FORECAST, REGION_FORECAST, STATION_FORECAST

# Hours between the issues for which turbines also get the leads beyond 12 hours. Storing those leads only
# that often keeps `power_forecast` below twice the size that it has with 12 leads.
LONG_ISSUE_HOURS = 4


def station_method(connection: Connection, home: Home) -> Method:
    """Return the station model's name and version, which are recorded with each hour's forecast."""
    name, version = version_in_use(connection, home)
    return {"forecast_model": name, "forecast_version": version}


def power_method(connection: Connection, home: Home) -> Method:
    """Return what is recorded with each power forecast: the estimates' method and the station model."""
    return chain_method(connection, home.settings) | station_method(connection, home)


def power_inputs(
    shared: RunCache,
    stations: pl.DataFrame,
    issued: Window,
    *,
    leads: int = GUIDED_LEADS,
    every_hours: int = 1,
) -> PowerInputs | None:
    """Read the inputs of the power forecasts that are issued `every_hours` apart in `issued`.

    `stations` holds those issues' rows of `station_forecast`. Returns None if there is neither a station
    forecast nor a run of the weather model to forecast from.
    """
    warehouse, chain = shared.warehouse, shared.chain
    runs = read_runs(warehouse, issued, PAST_HOURS + 1)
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
    """Turn rows from `with_bands` into rows of `region_forecast`: add `model`, `in_training` and `replayed`.

    Issues before `fitted_until` count as in training, and those before `oldest_live` as replayed. Rows
    without a forecast are dropped.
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
    """Return the end of the period that the calibration was fitted on, or `EPOCH` if there is none."""
    with warehouse.locked_connection() as connection:
        fitted = fitted_period(connection, warehouse.settings)
    return fitted.end if fitted else EPOCH


def _issued(partitions: Window) -> Window:
    """Return the issue times of `partitions`: each hour's forecast is issued at that hour's end."""
    return Window(partitions.start + HOUR, partitions.end + HOUR)


def _retention(warehouse: Warehouse) -> Retention:
    return Retention(POWER_FORECAST, 24 * warehouse.settings.forecast.keep_days)


def _read_stations(shared: RunCache, window: Window) -> tuple[StationInputs, datetime]:
    """Read the arguments of `_station_frames` for the partitions in `window`."""
    warehouse = shared.warehouse
    inputs = StationInputs.read(
        warehouse, shared.trained, correction_in_use(warehouse, STATIONS), _issued(window)
    )
    return inputs, oldest_live_issue(warehouse.settings)


def _station_frames(inputs: StationInputs, oldest_live: datetime) -> Frames:
    """Compute the rows of `station_forecast`. Issues before `oldest_live` are marked as replayed."""
    return {STATION_FORECAST: inputs.forecast()[1].with_columns(replayed=pl.col("issued_at") < oldest_live)}


def _read_power(
    shared: RunCache, window: Window
) -> tuple[PowerInputs | None, pl.DataFrame, datetime, datetime]:
    """Read the arguments of `_power_frames` for the partitions in `window`."""
    warehouse = shared.warehouse
    recent = Window(window.start - (RECENT_HOURS + GUIDED_LEADS) * HOUR, window.start)
    stations = warehouse.query(f"FROM station_forecast WHERE {STATION_FORECAST.rows_in(window)}")
    earlier = warehouse.query(f"FROM region_forecast WHERE {REGION_FORECAST.rows_in(recent)}")
    return (
        power_inputs(shared, stations, _issued(window)),
        earlier,
        fitted_until(warehouse),
        oldest_live_issue(warehouse.settings),
    )


def _power_frames(
    inputs: PowerInputs | None, earlier: pl.DataFrame, fitted_end: datetime, oldest_live: datetime
) -> Frames:
    """Compute the rows of `power_forecast` and `region_forecast`; none if `inputs` is None.

    `earlier` holds the recent rows of `region_forecast`, whose errors rescale the band.
    """
    if inputs is None:
        return {POWER_FORECAST: pl.DataFrame(), REGION_FORECAST: pl.DataFrame()}
    own, measured = AreaForecast(inputs, inputs.chain, None), inputs.market.measured
    banded = with_bands(region_rows(inputs, own), earlier, measured.clear() if inputs.zone else measured)
    region = labelled(banded, inputs, fitted_end, oldest_live)
    is_short = pl.col("hour") < pl.col("issued_at") + LEADS * HOUR
    kept = pl.col("power_mw").is_not_null() & (
        is_short | (pl.col("issued_at").dt.hour() % LONG_ISSUE_HOURS == 0)
    )
    columns = np.flatnonzero(banded.select(kept).to_series())
    turbines = _turbine_rows(inputs.chain, banded[columns], turbine_values_kw(own, banded, columns))
    replayed = region.select("issued_at", "replayed").unique()
    return {
        POWER_FORECAST: turbines.join(replayed, on="issued_at", maintain_order="left"),
        REGION_FORECAST: region,
    }


def _turbine_rows(chain: Chain, keys: pl.DataFrame, values_kw: list[np.ndarray]) -> pl.DataFrame:
    """Turn power, P10 and P90 (each turbines x rows of `keys`) into rounded rows, by turbine and hour."""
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
