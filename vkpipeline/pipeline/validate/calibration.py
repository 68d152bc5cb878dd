"""Calibrate a home: fit the method's parameters to measured generation, and store them for later runs.

The fit runs the chain (the weather-to-power model) on the loaded sources, so it needs no stored estimates.
"""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log, progress_bar
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models import calibration
from vkpipeline.models.chain import Chain
from vkpipeline.models.scores import score
from vkpipeline.models.wind.weather import Weather
from vkpipeline.pipeline.ingest.generation import span_of
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import load_chain, load_raw_weather
from vkpipeline.pipeline.meters.fit import refit_levels
from vkpipeline.pipeline.validate.error import hourly_errors, store_errors
from vkpipeline.pipeline.validate.series import check_size, is_of_this_fleet, known_turbines
from vkpipeline.warehouse import write
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import publish
from vkpipeline.warehouse.tables.fitted import CALIBRATION, TURBINE_CALIBRATION

# Fewest hours that a fit accepts.
MIN_HOURS = 24
# A longer record is thinned to this many hours, which bounds the fit's time.
MAX_HOURS = 9_000
# Bounds memory: hours are thinned further to about this many turbines x hours.
MAX_VALUES = 8_000_000
# Weather is loaded in pieces of a leap year.
YEAR_HOURS = 8784
# Share of the period that must have weather for a fit to an energy total, which uses those hours' mean power.
MIN_COVERAGE = 0.8


@dataclass(frozen=True)
class Calibrated:
    """The summary of fitting the wind-to-power model to measured generation, to show to the user.

    `window` is the fitted period. `parameters` has the columns `parameter`, `before` and `fitted`. `scores`
    has the correlation, RMSE and energy error before and after the fit, on the fitted hours. It is empty
    after a fit to an energy total.
    """

    window: Window
    parameters: pl.DataFrame
    scores: pl.DataFrame


@dataclass(frozen=True)
class Fit:
    """The wind-to-power model `before` and after (`fitted`) tuning it to measured generation in `window`.

    `names` lists the tuned parameters. `pairs` holds the fitted hourly estimates beside the measurements, and
    `scores` the errors before and after. After a fit to an energy total, they are None and empty.
    """

    before: Chain
    fitted: Chain
    names: list[str]
    window: Window
    pairs: pl.DataFrame | None = None
    scores: pl.DataFrame = field(default_factory=pl.DataFrame)
    # For how long each turbine was measured by itself.
    measured_years: np.ndarray | float = 0.0


def calibrate_to_series(warehouse: Warehouse, measured: pl.DataFrame, *, zone: bool = False) -> Calibrated:
    """Fit the wind-to-power model to hourly `measured` generation, and store and publish the parameters.

    `measured` has hour, turbine_id (null for a region's total) and power_mw. With `zone`, the model runs on
    the fleet that the configured generation source measures, which may be larger than the user's.
    """
    fit = fit_series(warehouse, _uncalibrated(warehouse, span_of(measured), zone), measured)
    parameters = store_fit(warehouse, fit, zone=zone)
    publish(warehouse)
    return Calibrated(fit.window, parameters, fit.scores)


def fit_series(warehouse: Warehouse, chain: Chain, measured: pl.DataFrame) -> Fit:
    """Fit the uncalibrated wind-to-power model `chain` to hourly `measured` generation, storing nothing.

    The weather of those hours must be in the warehouse already.
    """
    turbine_ids = known_turbines(chain, measured)
    if turbine_ids:
        chain = chain.only(turbine_ids)
        measured = measured.filter(pl.col("turbine_id").is_in(turbine_ids))
    most = min(MAX_HOURS, max(2000, MAX_VALUES // len(turbine_ids or [0])))
    window, weather, covered = _weather(
        warehouse, chain, measured["hour"].unique().to_numpy(), span_of(measured), most
    )
    measured_kw = measured_grid_kw(measured, weather, chain.fleet.turbine_id if turbine_ids else None)
    before = _pairs(chain, weather, measured_kw, bool(turbine_ids))
    check_size(before)
    with progress_bar("Fitting", None):
        if turbine_ids:
            fitted = calibration.fit_turbines(chain, weather, measured_kw)
        else:
            fitted = calibration.fit_region(chain, weather, measured_kw[0])
    after = _pairs(fitted, weather, measured_kw, bool(turbine_ids))
    names = calibration.free_parameters(chain.method, weather)
    years = 0.0
    if turbine_ids:
        names, years = (
            list(dict.fromkeys([*names, "availability"])),
            np.isfinite(measured_kw).mean(axis=1) * covered / YEAR_HOURS,
        )
    return Fit(chain, fitted, names, window, after, _scores(before=before, fitted=after), years)


def calibrate_to_total(warehouse: Warehouse, energy_gwh: float, window: Window) -> Calibrated:
    """Fit a wind speed factor so that the fleet yields `energy_gwh` in `window`; store and publish it."""
    chain = _uncalibrated(warehouse, window)
    _, weather, covered = _weather(
        warehouse, chain, np.array(window.hours(), "datetime64[us]"), window, MAX_HOURS
    )
    if covered < MIN_COVERAGE * len(window):
        raise InputError(
            f"The home has weather for only {covered:,} of the {len(window):,} hours of {window}, too few to "
            "compare with a total. Choose a period that its sources cover."
        )
    with progress_bar("Fitting", None):
        fitted = calibration.fit_total(chain, weather, energy_gwh * 1e6 / len(window))
    parameters = store_fit(warehouse, Fit(chain, fitted, ["speed_factor"], window))
    publish(warehouse)
    return Calibrated(window, parameters, pl.DataFrame())


def _uncalibrated(warehouse: Warehouse, window: Window, zone: bool = False) -> Chain:
    """Load the source data for `window`, and return the wind-to-power model without fitted parameters.

    With `zone`, it is for the fleet whose generation is measured, which may be larger than the user's. Raises
    InputError if the settings switch calibration off.
    """
    require_calibration_on(warehouse)
    load_history(warehouse, window.start, window.end)
    return load_chain(warehouse, calibrated=False, zone=zone)


def _weather(
    warehouse: Warehouse, chain: Chain, hours: np.ndarray, window: Window, most: int
) -> tuple[Window, Weather, int]:
    """Load the weather to fit on: those of `hours` in `window` that have wind and an operating turbine.

    Returns the span of those hours, their weather thinned to about `most` hours, and their number before
    thinning. Raises InputError if fewer than 24 remain.
    """
    pieces, covered = [], []
    for year in window.split(YEAR_HOURS):
        weather = load_raw_weather(warehouse, chain, year)
        days, day_of_hour = np.unique(weather.hours.astype("datetime64[D]"), return_inverse=True)
        operating = np.take(chain.fleet.operating(days).any(axis=0), day_of_hour)
        usable = np.flatnonzero(np.isin(weather.hours, hours) & weather.has_wind & operating)
        covered += weather.hours[usable].tolist()
        pieces.append(weather.take(usable[calibration.thinned(len(hours), most)]))
    if sum(len(piece.hours) for piece in pieces) < MIN_HOURS:
        raise InputError(
            f"Only {len(covered)} hours of {window} have weather, operating turbines and generation; "
            f"a fit needs {MIN_HOURS}, and is better with months. "
            "Choose a period that the home's sources cover."
        )
    return Window(covered[0], covered[-1] + HOUR), Weather.joined(pieces), len(covered)


def measured_grid_kw(measured: pl.DataFrame, weather: Weather, turbine_id: pl.Series | None) -> np.ndarray:
    """Return `measured` power in kW as an array of turbines x the hours of `weather`, NaN where missing.

    The rows follow `turbine_id`. If that is None, there is one row, for the region.
    """
    ids = pl.Series([None], dtype=pl.String) if turbine_id is None else turbine_id
    placed = measured.join(pl.DataFrame({"hour": weather.hours}).with_row_index("column"), on="hour").join(
        ids.to_frame("turbine_id").with_row_index("row"), on="turbine_id", nulls_equal=True
    )
    values = np.full((len(ids), len(weather.hours)), np.nan)
    values[placed["row"].to_numpy(), placed["column"].to_numpy()] = 1000 * placed["power_mw"].to_numpy()
    return values


def _pairs(chain: Chain, weather: Weather, measured_kw: np.ndarray, by_turbine: bool) -> pl.DataFrame:
    """Estimate hourly power from `weather` with the model `chain`, and pair it with `measured_kw`.

    Returns rows of `hour`, `turbine_id`, `estimated_mw`, `measured_mw` and `capacity_mw`. Without
    `by_turbine` the rows are the fleet's sum. For a large fleet the hours are thinned.
    """
    columns = calibration.thinned(len(weather.hours), max(200, 4 * MAX_VALUES // len(chain.fleet)))
    power_kw, measured_kw = chain.run(weather.take(columns)), measured_kw[:, columns]
    rated_kw = ~np.isnan(power_kw) * chain.fleet.rated_kw[:, None].astype(np.float32)
    if len(measured_kw) < len(power_kw):
        power_kw, rated_kw = (np.nansum(values, axis=0, dtype=float) for values in (power_kw, rated_kw))
    values = {"estimated_mw": power_kw, "measured_mw": measured_kw, "capacity_mw": rated_kw}
    ids = (
        chain.fleet.turbine_id.gather(np.repeat(np.arange(len(measured_kw)), measured_kw.shape[1]))
        if by_turbine
        else None
    )
    hours = np.tile(weather.hours[columns], len(measured_kw))
    return pl.DataFrame(
        {"hour": hours, "turbine_id": ids, **{name: kw.ravel() / 1000 for name, kw in values.items()}}
    ).drop_nans()


def _scores(**pairs: pl.DataFrame) -> pl.DataFrame:
    """Return the correlation, RMSE and energy error of estimated against measured power, one row per keyword.

    Each frame has `estimated_mw`, `measured_mw` and `capacity_mw`. Its keyword goes to the column `method`.
    """
    rows = []
    for name, frame in pairs.items():
        found = score(*(frame[power].to_numpy() for power in ("estimated_mw", "measured_mw", "capacity_mw")))
        rows.append({"method": name, **vars(found)})
    return pl.DataFrame(rows).select("method", "r", pl.col("rmse_pct", "energy_error_pct").round(2))


def store_fit(warehouse: Warehouse, fit: Fit, *, zone: bool = False) -> pl.DataFrame:
    """Replace the stored calibration with `fit`, and return the parameters' values before and after.

    `zone` says that the fit used the configured generation source. If that measures a larger fleet than the
    user's, the stored error figures are widened. Warns if the wind speed factor or the availability ended at
    a limit of its range.
    """
    before, fitted, names, window = fit.before, fit.fitted, fit.names, fit.window
    values = [(name, getattr(before.method, name), getattr(fitted.method, name)) for name in names]
    for name, _, value in values:
        low, high, _ = calibration.PARAMETERS[name]
        if name in ("speed_factor", "availability") and (value < 1.01 * low or value > 0.99 * high > 1):
            log.warning(
                "%s ended at its limit of %.2f. Check that the generation is of this home's turbines.",
                name,
                value,
            )
    table = pl.DataFrame(values, ["parameter", "before", "fitted"], orient="row")
    settings = warehouse.settings
    rows = table.select(
        "parameter",
        value="fitted",
        fitted_from=window.start,
        fitted_until=window.end,
        weather=pl.lit(settings.sources.weather),
        preset=pl.lit(settings.method.preset),
    )
    factors = pl.DataFrame(
        {
            "turbine_id": fitted.fleet.turbine_id,
            "speed_factor": fitted.siting.speed_factor.astype(float).round(4),
            "latitude": fitted.fleet.latitude,
            "longitude": fitted.fleet.longitude,
            "measured_years": np.round(fit.measured_years, 2),
        }
    )
    write.replace(
        warehouse, {CALIBRATION: rows, TURBINE_CALIBRATION: pl.DataFrame() if fit.pairs is None else factors}
    )
    # The meters' levels are relative to the calibration, and they change the error that it had.
    if not refit_levels(warehouse) and fit.pairs is not None and is_of_this_fleet(fit.pairs):
        errors = hourly_errors(warehouse, fit.pairs, [window], of_zone=zone and bool(settings.zone_region))
        store_errors(warehouse, "calibration", errors)
    return table


def require_calibration_on(warehouse: Warehouse) -> None:
    """Raise InputError if the home's settings switch all fits off."""
    if not warehouse.settings.method.calibration:
        raise InputError(
            f"{warehouse.home.settings_file} has calibration = false, so a fit would go unused. "
            "Remove that line."
        )
