"""The long-term yearly energy of turbines at a site, with its losses and its uncertainty."""

import calendar
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.power.wakes import Wakes
from vkpipeline.models.wind.weather import Weather
from vkpipeline.pipeline.estimate.standalone import Inputs
from vkpipeline.pipeline.validate.series import CHUNK_VALUES, weather_chunks
from vkpipeline.studies.climate.record import load_years, loaded_span, years_before
from vkpipeline.studies.fleets import DATES, chain_with, standing
from vkpipeline.warehouse.files.build import Warehouse

# Standard deviations, as shares of the energy. The first gives a mean error of 14 %, as between
# municipalities.
SITE_SPREAD = 0.175
USUAL_YEAR_SPREAD = 0.10
# With fewer whole years, their own spread says too little.
YEARS_FOR_SPREAD = 5
LIFE_YEARS = 20
P90_DEVIATIONS = 1.2816
MIN_MONTH_HOURS = 240
WHOLE_YEAR_HOURS = 0.9 * 8760
MONTH_HOURS = 24 * np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
SECTORS = 16
SPEED_EDGES_MS = (0, 4, 7, 10, 13, np.inf)
# Each loss in its order, and the method's key with the value that switches it off.
LOSSES = {
    "wakes": ("wakes", False),
    "availability": ("availability", 1.0),
    "electrical": ("electrical_efficiency", 1.0),
    "grid": ("congestion", 0.0),
}


@dataclass(frozen=True)
class SiteYield:
    """`turbines` has a row each, `by_year` their sum in each whole year, and `rose` hours by sector
    and speed.
    """

    turbines: pl.DataFrame
    by_year: pl.DataFrame
    rose: np.ndarray
    span: Window
    years: float
    year_spread: float
    spread: float

    @property
    def basis(self) -> str:
        """What the figures rest on, and what they are not."""
        return (
            f"The yield rests on {self.years:.1f} years of weather, from {self.span.start:%Y-%m-%d} to "
            f"{self.span.end:%Y-%m-%d}. It is a first estimate, and no bankable assessment."
        )


def yield_from_files(inputs: Inputs) -> SiteYield:
    """The yield of turbines that shade only each other, whatever their dates say."""
    chain, weather = inputs.chain, inputs.weather
    never: Any = np.full(len(chain.fleet), np.datetime64("NaT", "D"))
    fleet = replace(chain.fleet, **dict.fromkeys(DATES, never))
    size = max(1, CHUNK_VALUES // len(fleet))
    pieces = (weather.take(slice(first, first + size)) for first in range(0, len(weather.hours), size))
    return long_term_yield(replace(chain, fleet=fleet, wakes=Wakes(fleet)), pieces)


def yield_in_home(warehouse: Warehouse, turbines: pl.DataFrame, years: int | None = None) -> SiteYield:
    """The yield of listed turbines among the home's standing ones, on its weather and calibration.

    A listed turbine takes the place of one with its id. `years` limits the weather to the last so many.
    """
    load_years(warehouse, warehouse.settings.start, years)
    span = loaded_span(warehouse, warehouse.settings.sources.weather)
    if years:
        span = Window(max(span.start, years_before(span.end, years)), span.end)
    others = standing(warehouse.query("FROM turbines")).join(turbines, on="turbine_id", how="anti")
    chain = chain_with(warehouse, others, turbines).only(turbines["turbine_id"].to_list())
    rows = max(len(chain.fleet), len(chain.sites), 50)
    return long_term_yield(chain, weather_chunks(warehouse, chain, span, rows, "Years of weather"))


def long_term_yield(chain: Chain, weathers: Iterable[Weather]) -> SiteYield:
    """P50 is the sum of each calendar month's mean, so gaps in one season do not tilt it.

    P90 = P50 (1 - 1.28 s), with s² = site² + year² (1 / years of weather + 1 / 20 years of life).
    """
    stages, count = _stages(chain), len(chain.fleet)
    sums, hours = np.zeros((len(stages) + 1, count, 12)), np.zeros((count, 12))
    rose, totals = np.zeros((SECTORS, len(SPEED_EDGES_MS) - 1)), []
    for weather in (one for one in weathers if one.has_wind.any()):
        # Past prices say nothing of a future year, and most of the record has none.
        weather = replace(weather, price_eur_mwh=None)
        hub = chain.hub_wind(weather, chain.turbine_wind(weather))
        in_month = np.eye(12)[weather.hours.astype("datetime64[M]").astype(int) % 12]
        hours += np.isfinite(hub.speed_ms) @ in_month
        sums[-1] += np.nan_to_num(hub.speed_ms) @ in_month
        for index, stage in enumerate(stages):
            power_kw = stage.power_kw(weather, hub)
            sums[index] += np.nan_to_num(power_kw) @ in_month
        totals.append(pl.DataFrame({"hour": weather.hours, "power_kw": power_kw.sum(axis=0, dtype=float)}))
        sector = np.round(hub.direction_deg[0] * SECTORS / 360) % SECTORS
        known = np.isfinite(sector + hub.speed_ms[0])
        rose += np.histogram2d(sector[known], hub.speed_ms[0][known], [range(SECTORS + 1), SPEED_EDGES_MS])[0]
    _require_all_months(hours)
    series = pl.concat(totals).drop_nans()
    by_year, years = _whole_years(series), len(series) / MONTH_HOURS.sum()
    energies = by_year["energy_mwh"].to_numpy()
    is_known = len(energies) >= YEARS_FOR_SPREAD and energies.any()
    year_spread = float(energies.std(ddof=1) / energies.mean()) if is_known else USUAL_YEAR_SPREAD
    spread = float(np.hypot(SITE_SPREAD, year_spread * np.sqrt(1 / years + 1 / LIFE_YEARS)))
    *yearly_kwh, speed_sum = (sums / hours) @ MONTH_HOURS
    net_kwh = yearly_kwh[-1]
    turbines = pl.DataFrame(
        {
            "turbine_id": chain.fleet.turbine_id,
            "p50_mwh": (net_kwh / 1000).round(3),
            "p90_mwh": (net_kwh / 1000 * max(1 - P90_DEVIATIONS * spread, 0)).round(3),
            "full_load_hours": (net_kwh / np.maximum(chain.fleet.rated_kw, 1e-9)).round(1),
            "mean_speed_ms": (speed_sum / MONTH_HOURS.sum()).round(2),
            "gross_mwh": (yearly_kwh[0] / 1000).round(3),
            **{
                f"{name}_loss_mwh": ((yearly_kwh[index] - yearly_kwh[index + 1]) / 1000).round(3)
                for index, name in enumerate(LOSSES)
            },
            "years": round(years, 1),
        }
    )
    span = Window(series["hour"][0], series["hour"][-1])
    if not is_known:
        log.warning("With under %s whole years of weather, P50 is hardly a long-term mean.", YEARS_FOR_SPREAD)
    return SiteYield(turbines, by_year, rose, span, years, year_spread, spread)


def _stages(chain: Chain) -> list[Chain]:
    """The chain with no loss, and then with each of `LOSSES` added in turn."""
    switches = list(LOSSES.values())
    methods = (chain.method.model_copy(update=dict(switches[first:])) for first in range(len(switches) + 1))
    return [replace(chain, method=method) for method in methods]


def _require_all_months(hours: np.ndarray) -> None:
    if len(thin := np.flatnonzero(hours.min(axis=0) < MIN_MONTH_HOURS)):
        raise InputError(
            f"A yearly yield needs weather of every month, and this has under {MIN_MONTH_HOURS // 24} "
            "days of "
            f"{', '.join(calendar.month_abbr[month + 1] for month in thin.tolist())}. Give a year or more, "
            "such as ERA5."
        )


def _whole_years(series: pl.DataFrame) -> pl.DataFrame:
    years = series.group_by(year=pl.col("hour").dt.year()).agg(pl.col("power_kw").mean(), hours=pl.len())
    whole = years.filter(pl.col("hours") >= WHOLE_YEAR_HOURS).sort("year")
    return whole.select("year", energy_mwh=pl.col("power_kw") * MONTH_HOURS.sum() / 1000)
