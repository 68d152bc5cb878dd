"""Estimate the long-term yearly energy of turbines at a site, with its losses and its uncertainty."""

import calendar
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language, Note
from vkpipeline.common.progress import log
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.chain_steps import Steps
from vkpipeline.models.power.losses import age_factor
from vkpipeline.pipeline.engine.run import Tally, run_fleet
from vkpipeline.pipeline.engine.weather import WeatherSource
from vkpipeline.pipeline.estimate.standalone import Inputs
from vkpipeline.pipeline.validate.error import present_method_id
from vkpipeline.studies.climate.even_record import EvenRecord
from vkpipeline.studies.climate.record import load_years, loaded_span, years_before
from vkpipeline.studies.fleets import chain_with, standing
from vkpipeline.warehouse.due.methods import fitted_periods
from vkpipeline.warehouse.files.build import Warehouse

# Standard deviation of the error at a site without measurements, as a share of the energy. It corresponds to
# a mean absolute error of 14 %, as found between municipalities.
SITE_SPREAD = 0.175
# The same for a measured turbine: what no length of measurement removes, and what one year leaves.
MEASURED_SPREAD, ONE_YEAR_SPREAD = 0.03, 0.05
# The standard deviation of a normal error, as a multiple of its mean absolute value.
ERROR_TO_DEVIATION = 1.25
# Standard deviation of yearly energy, as a share of its mean, assumed if the record is short.
USUAL_YEAR_SPREAD = 0.10
# Whole years needed to estimate that standard deviation from the record itself.
YEARS_FOR_SPREAD = 5
# A turbine's assumed lifetime.
LIFE_YEARS = 20
# The 90 % quantile of the standard normal distribution.
P90_DEVIATIONS = 1.2816
# Hours of weather needed in each calendar month, summed over all years.
MIN_MONTH_HOURS = 240
# Hours of weather that a year needs to count as whole.
WHOLE_YEAR_HOURS = 0.9 * 8760
MONTH_HOURS = 24 * np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
SECTORS = 16
SPEED_EDGES_MS = (0, 4, 7, 10, 13, np.inf)
# The losses in the order of deduction, each with the method's setting and the value that switches it off.
LOSSES = {
    "wakes": ("wakes", False),
    "availability": ("availability", 1.0),
    "electrical": ("electrical_efficiency", 1.0),
    "grid": ("congestion", 0.0),
}


@dataclass(frozen=True)
class SiteYield:
    """The long-term yield of a set of turbines.

    `turbines` has a row per turbine with its P50, P90 and losses. `by_year` is the total energy in each whole
    year. `rose` counts hours at the first turbine's hub, as sectors x speed classes. `span` and `years` are
    the period and the amount of weather used. `year_spread` is the relative standard deviation between years,
    and `spread` the total one behind P90.
    """

    turbines: pl.DataFrame
    by_year: pl.DataFrame
    rose: np.ndarray
    span: Window
    years: float
    year_spread: float
    spread: float
    # The part of `spread` that is the site's own uncertainty, and sentences on breaks in the weather record.
    site_spread: float
    notes: Sequence[Note] = ()

    def basis(self, t: Language) -> str:
        """Return sentences on which weather the yield rests on, and that it is a first estimate."""
        ends = {"first": f"{self.span.start:%Y-%m-%d}", "last": f"{self.span.end:%Y-%m-%d}"}
        return " ".join([t("yield_basis", years=t.number(self.years, 1), **ends), *map(t.note, self.notes)])


def yield_from_files(inputs: Inputs) -> SiteYield:
    """Compute the long-term yearly yield (P50, P90, losses) of the turbines in `inputs` on its weather.

    No warehouse is needed. The turbines' operating dates are ignored, and only they themselves cast wakes.
    """
    return long_term_yield(inputs.chain.undated(), inputs.weather, inputs.span)


def yield_in_home(warehouse: Warehouse, turbines: pl.DataFrame, years: int | None = None) -> SiteYield:
    """Compute the long-term yearly yield of `turbines` with the warehouse's weather and calibration.

    The warehouse's turbines that operate today also cast wakes, except those whose id is in `turbines`. If
    `years` is given, only that many of the most recent years of weather are used.
    """
    load_years(warehouse, warehouse.settings.start, years)
    span = loaded_span(warehouse, warehouse.settings.sources.weather)
    if years:
        span = Window(max(span.start, years_before(span.end, years)), span.end)
    listed = warehouse.query("FROM turbines")
    others = standing(listed).join(turbines, on="turbine_id", how="anti")
    chain = chain_with(warehouse, others, turbines).only(turbines["turbine_id"].to_list())
    weather = WeatherSource.of_home(warehouse, chain)
    record = EvenRecord.of(weather, chain, span)
    with warehouse.locked_connection() as connection:
        periods = fitted_periods(connection, warehouse.settings)
        sql = (
            "SELECT year_error_pct FROM measured_errors WHERE method_id = ? AND subject = 'unmetered_turbine'"
        )
        known_pct = warehouse.query(sql, [present_method_id(warehouse)])["year_error_pct"].drop_nulls()
    if periods:
        chain = record.refitted(_at_fitted_age(chain, listed, periods[-1]), weather, periods[-1])
    site_spread = ERROR_TO_DEVIATION * known_pct[0] / 100 if len(known_pct) else SITE_SPREAD
    return replace(
        long_term_yield(chain, weather.changed(record.apply), span, site_spread), notes=record.notes
    )


def _at_fitted_age(chain: Chain, listed: pl.DataFrame, fitted: Window) -> Chain:
    """Return the wind-to-power model `chain` with each turbine's loss from ageing held constant.

    A turbine that was fitted to meter readings keeps its age at the middle of `fitted`, the period of that
    fit, so that its yield matches its meter. All others count as new. `listed` gives the date `commissioned`
    by `turbine_id`.
    """
    dates = chain.fleet.turbine_id.to_frame("turbine_id").join(
        listed, on="turbine_id", how="left", maintain_order="left"
    )
    middle = np.array([fitted.start + (fitted.end - fitted.start) / 2], "datetime64[D]")
    aged = age_factor(dates["commissioned"].to_numpy(), middle, chain.method.ageing)[:, 0]
    return replace(chain, fixed_age=np.where(_measured_years(chain) > 0, aged, np.float32(1)))


def _measured_years(chain: Chain) -> np.ndarray:
    years = chain.siting.measured_years
    return np.zeros(len(chain.fleet)) if years is None else years


def long_term_yield(
    chain: Chain, weather: WeatherSource, span: Window, site_spread: float = SITE_SPREAD
) -> SiteYield:
    """Run the wind-to-power model `chain` on the `weather` of `span`, and return yearly P50, P90 and losses.

    P50 is the sum of each calendar month's mean energy, so that gaps in one season do not bias it.

    P90 = P50 (1 - 1.28 s), where s² = site² + year² (1 / years of weather + 1 / 20 years of life). "site" is
    `site_spread`, the relative standard deviation of the model's error at an unmeasured site, or less for a
    turbine with enough meter readings. "year" is the relative standard deviation of yearly energy.
    """
    stages, count = _stages(chain.without_prices()), len(chain.fleet)
    sums, hours = np.zeros((len(stages) + 1, count, 12)), np.zeros((count, 12))
    rose, totals = np.zeros((SECTORS, len(SPEED_EDGES_MS) - 1)), []
    tallies = [
        Tally.single(chain, partial(_stage_powers, stages)),
        Tally.single(chain.take(np.arange(1)), _wind),
    ]
    for own, first in filter(None, run_fleet(tallies, weather, span, "Years of weather")):
        in_month = np.eye(12)[own.times.astype("datetime64[M]").astype(int) % 12]
        hours += (own.capacity_kw > 0) @ in_month
        sums += own.values @ in_month
        totals.append(tallies[0].complete_hours(own))
        direction_deg, speed_ms = first.values[:, 0, first.capacity_kw[0] > 0]
        sector = np.round(direction_deg * SECTORS / 360) % SECTORS
        rose += np.histogram2d(sector, speed_ms, [range(SECTORS + 1), SPEED_EDGES_MS])[0]
    _require_all_months(hours)
    series = pl.concat(totals)
    by_year, years = _whole_years(series), len(series) / MONTH_HOURS.sum()
    energies = by_year["energy_mwh"].to_numpy()
    is_known = len(energies) >= YEARS_FOR_SPREAD and energies.any()
    year_spread = float(energies.std(ddof=1) / energies.mean()) if is_known else USUAL_YEAR_SPREAD
    measured_years = _measured_years(chain)
    own_spread = np.hypot(MEASURED_SPREAD, ONE_YEAR_SPREAD / np.sqrt(np.maximum(measured_years, 1e-9)))
    site = np.minimum(own_spread, site_spread)
    spread = np.hypot(site, year_spread * np.sqrt(1 / years + 1 / LIFE_YEARS))
    *yearly_kwh, speed_sum = (sums / hours) @ MONTH_HOURS
    yearly_kwh.reverse()
    net_kwh = yearly_kwh[-1]
    turbines = pl.DataFrame(
        {
            "turbine_id": chain.fleet.turbine_id,
            "p50_mwh": (net_kwh / 1000).round(3),
            "p90_mwh": (net_kwh / 1000 * np.maximum(1 - P90_DEVIATIONS * spread, 0)).round(3),
            "full_load_hours": (net_kwh / np.maximum(chain.fleet.rated_kw, 1e-9)).round(1),
            "mean_speed_ms": (speed_sum / MONTH_HOURS.sum()).round(2),
            "gross_mwh": (yearly_kwh[0] / 1000).round(3),
            **{
                f"{name}_loss_mwh": ((yearly_kwh[index] - yearly_kwh[index + 1]) / 1000).round(3)
                for index, name in enumerate(LOSSES)
            },
            "years": round(years, 1),
            "measured_years": measured_years,
        }
    )
    span = Window(series["hour"][0], series["hour"][-1])
    if not is_known:
        log.warning("With under %s whole years of weather, P50 is hardly a long-term mean.", YEARS_FOR_SPREAD)
    return SiteYield(
        turbines, by_year, rose, span, years, year_spread, float(spread.mean()), float(site.mean())
    )


def _stages(chain: Chain) -> list[Chain]:
    """Return copies of the wind-to-power model `chain` that switch its losses on one after another.

    The first has no losses. The next ones add wakes, availability, electrical losses and grid congestion, so
    the difference in energy between two neighbours is one loss.
    """
    switches = list(LOSSES.values())
    methods = (chain.method.model_copy(update=dict(switches[first:])) for first in range(len(switches) + 1))
    return [replace(chain, method=method) for method in methods]


def _stage_powers(stages: list[Chain], steps: Steps) -> Callable[[slice], Sequence[np.ndarray]]:
    """The power in kW of each of `stages`, the last one first, and then the speed at the hub."""
    with_losses = [Steps(stage, steps.conditions) for stage in reversed(stages)]

    def compute(rows: slice) -> list[np.ndarray]:
        hub = steps.hub(rows, steps.ground(rows))
        return [*(stage.power(rows, hub) for stage in with_losses), hub.speed_ms]

    return compute


def _wind(steps: Steps) -> Callable[[slice], Sequence[np.ndarray]]:
    """The direction and the speed at the hub, in the hours that have both."""

    def compute(rows: slice) -> list[np.ndarray]:
        speed_ms, direction_deg = steps.hub(rows, steps.ground(rows))
        return [direction_deg + 0 * speed_ms, speed_ms]

    return compute


def _require_all_months(hours: np.ndarray) -> None:
    """Raise InputError if any turbine has under 10 days of wind data in some calendar month.

    `hours` counts the hours with data, as turbines x 12 months.
    """
    if len(thin := np.flatnonzero(hours.min(axis=0) < MIN_MONTH_HOURS)):
        months = ", ".join(calendar.month_abbr[month + 1] for month in thin.tolist())
        raise InputError(
            f"A yearly yield needs weather of every month, and this has under {MIN_MONTH_HOURS // 24} "
            f"days of {months}. Give a year or more, such as ERA5."
        )


def _whole_years(series: pl.DataFrame) -> pl.DataFrame:
    """Return `year` and `energy_mwh` for each nearly complete year of hourly power, scaled up over gaps."""
    years = series.group_by(year=pl.col("hour").dt.year()).agg(pl.col("power_kw").mean(), hours=pl.len())
    whole = years.filter(pl.col("hours") >= WHOLE_YEAR_HOURS).sort("year")
    return whole.select("year", energy_mwh=pl.col("power_kw") * MONTH_HOURS.sum() / 1000)
