"""Compute the wind index, which says how windy a month was.

The index is the energy that today's fleet would produce in that month's weather, as a percentage of the mean
for the same month in earlier years.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window, check_year
from vkpipeline.models.chain import Chain
from vkpipeline.models.wind.weather import Sites, Weather
from vkpipeline.pipeline.engine.run import Tally, run_fleet
from vkpipeline.pipeline.engine.weather import WeatherSource
from vkpipeline.pipeline.grids import hours_of
from vkpipeline.pipeline.inputs import chain_for
from vkpipeline.studies.climate.even_record import EvenRecord
from vkpipeline.studies.climate.record import DEFAULT_YEARS, load_years, loaded_span, years_before
from vkpipeline.studies.export.table import local_time
from vkpipeline.studies.fleets import standing
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.schema import within
from vkpipeline.warehouse.tables.fitted import WIND_INDEX
from vkpipeline.warehouse.write import Written
from vkpipeline.warehouse.write import replace as replace_rows

# Earlier years that a month must be compared with.
MIN_YEARS = 5
# The most turbines to simulate. A sample is enough, as the index is a ratio of energies.
SAMPLE = 200
# The share of an earlier month's hours that must have weather for it to count.
COVERED = 0.8
MONTHLY_INDEX = (
    "SELECT strftime(day, '%Y-%m') AS month,"
    " round(100 * sum(energy_mwh) / nullif(sum(normal_mwh), 0), 1) AS index_pct,"
    " sum(hours)::INTEGER AS hours, min(years) AS years, min(basis) AS basis"
    " FROM wind_index GROUP BY 1 ORDER BY 1"
)


def parse_month(text: str) -> date:
    """Parse the value of --month, such as 2024-03, into the month's first day."""
    try:
        month = datetime.strptime(text.strip(), "%Y-%m").date()
    except ValueError:
        raise InputError(f"--month: {text!r} is not a month. Write it like 2024-03.") from None
    check_year(month.year, "--month", text)
    return month


def refresh_wind_index(warehouse: Warehouse, month: date | None = None, years: int | None = None) -> Written:
    """Compute and store the table `wind_index`: each day's fleet energy beside that month's normal energy.

    "Normal" is the mean of the same month in up to `years` earlier years (default 20). The days begin with
    the month of the configured start, or with `month` if that is earlier. Raises InputError if `month`, or
    without it every month, has fewer than five earlier years of weather.
    """
    settings = warehouse.settings
    asked = datetime(month.year, month.month, 1) if month else settings.start
    first = years_before(min(asked, settings.start), 0)
    load_years(warehouse, first, years)
    request = {"wind_index_month": month, "wind_index_years": years}
    years, most = years or DEFAULT_YEARS, 0
    for basis, series in _power_by_source(warehouse, first, asked, years):
        days = _daily_energy(series, settings.timezone, years).filter(pl.col("day") >= first.date())
        wanted = days.filter(pl.col("day").dt.month_start() == month) if month else days
        most = max([most, *wanted["years"]])
        if most >= MIN_YEARS:
            days = days.filter(pl.col("years") >= MIN_YEARS).with_columns(basis=pl.lit(basis))
            return replace_rows(warehouse, {WIND_INDEX: days}, method=request)
    raise InputError(
        f"A wind index needs the weather of {f'{month:%Y-%m}' if month else 'a month'} and of the same "
        f"month in {MIN_YEARS} earlier years, and this home has {most}. Give it stations with a longer "
        "record, or ERA5; --years makes it download a reanalysis that far back."
    )


def renew_wind_index(warehouse: Warehouse) -> Written:
    """Recompute the table `wind_index` (daily energy against normal) with the options it was last built with.

    Does nothing if the table is empty.
    """
    day, years = warehouse.query("SELECT min(day), max(years) FROM wind_index").row(0)
    if day is None:
        return Written()
    sql = "SELECT parameters FROM hour_log JOIN methods USING (method_id) WHERE table_name = 'wind_index'"
    if (stored := warehouse.query(sql)).is_empty():
        # Format version 2 did not store the arguments, so infer them from the table.
        return refresh_wind_index(warehouse, day.replace(day=1), years if years > DEFAULT_YEARS else None)
    request = json.loads(stored.item())
    month = request["wind_index_month"] and date.fromisoformat(request["wind_index_month"])
    return refresh_wind_index(warehouse, month, request["wind_index_years"])


def monthly_index(warehouse: Warehouse) -> pl.DataFrame:
    """Return each month's stored wind index: its energy in % of the same month's mean in earlier years.

    The columns are month, index_pct, hours, years (how many are compared with) and basis (the source of
    weather: stations, reanalysis or model).
    """
    return warehouse.query(MONTHLY_INDEX)


def _power_by_source(
    warehouse: Warehouse, first: datetime, asked: datetime, years: int
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield (name of a weather source, hourly power of today's fleet computed from that source alone).

    The configured source comes first, then any stored reanalysis as a fallback. Each series starts up to
    `years` years before `first`. `asked` is the start of the period that the user wants a wind index for;
    stations whose record ends before it are left out.
    """
    sources, turbines = warehouse.settings.sources, standing(warehouse.query("FROM turbines"))
    if turbines.is_empty():
        raise InputError("A wind index needs turbines that stand today, and this home has none.")
    whole = replace(chain_for(warehouse, turbines, warehouse.query("FROM power_curves")), aloft_sites=None)
    # Sample every n-th turbine by latitude, and scale the sample's power up to the fleet's capacity.
    rows = np.argsort(whole.fleet.latitude, kind="stable")[:: -(-len(turbines) // SAMPLE)]
    scale = whole.fleet.rated_kw.sum() / whole.fleet.rated_kw[rows].sum()
    # Start a day earlier, as the local month may begin before the UTC month.
    reach = Window(years_before(first, years) - timedelta(days=1), datetime.max)
    span = loaded_span(warehouse, sources.weather).overlap(reach)
    chain = whole.take(rows)
    weather = WeatherSource.of_home(warehouse, chain)
    weather = weather.changed(EvenRecord.of(weather, chain, span, asked).apply)
    yield sources.weather if sources.is_gridded else "stations", _hourly_power(chain, weather, span, scale)
    nodes = warehouse.query("FROM reanalysis_nodes")
    if sources.weather != "reanalysis" and len(nodes):
        chain = Chain.plain(whole.fleet, Sites.from_nodes(nodes), warehouse.settings.method).take(rows)
        span = loaded_span(warehouse, "reanalysis").overlap(reach)
        weather = WeatherSource(partial(_reanalysis, warehouse, chain.sites), len(nodes))
        yield "reanalysis", _hourly_power(chain, weather, span, scale)


def _reanalysis(warehouse: Warehouse, sites: Sites, window: Window) -> Weather:
    """Load the stored reanalysis at `sites` in `window`."""
    rows = warehouse.query(
        f"SELECT *, node_id AS station_id FROM reanalysis WHERE {within('hour', [window])}"
    )
    return Weather.from_frame(rows, sites, pl.DataFrame({"hour": hours_of(window)}))


def _hourly_power(chain: Chain, weather: WeatherSource, span: Window, scale: float) -> pl.DataFrame:
    """Run the wind-to-power model `chain` on the `weather` of `span`, and return `power_mw` by `hour`.

    The power is multiplied by `scale`, which scales a sample of turbines up to the whole fleet. Stops at
    negative prices are ignored. Only hours in which every turbine has wind are included.
    """
    tally = Tally.whole(chain.without_prices())
    pieces = run_fleet([tally], weather, span, "Years", tally.complete_hours)
    none = pl.DataFrame(schema={"hour": pl.Datetime("us"), "power_kw": pl.Float64})
    series = pl.concat([none, *(piece for piece in pieces if piece is not None)])
    return series.select("hour", power_mw=pl.col("power_kw") * scale / 1000)


def _daily_energy(series: pl.DataFrame, zone: str, years: int) -> pl.DataFrame:
    """Sum hourly power by local day, and return day, energy_mwh, normal_mwh, hours and years.

    `normal_mwh` is the energy of the day's hours at the mean power of the same month in up to `years` earlier
    years. The column `years` says how many were available; a day with none has no row.
    """
    days = series.group_by(day=local_time("hour", zone).dt.date()).agg(
        energy_mwh=pl.col("power_mw").sum(), hours=pl.len()
    )
    days = days.with_columns(year=pl.col("day").dt.year(), month=pl.col("day").dt.month())
    months = days.group_by("year", "month").agg(
        mean_mw=pl.col("energy_mwh").sum() / pl.col("hours").sum(),
        is_whole=pl.col("hours").sum()
        >= COVERED * 24 * pl.col("day").first().dt.days_in_month().cast(pl.Int32),
    )
    normals = (
        months.select("year", "month")
        .join(months.filter("is_whole"), on="month", suffix="_before")
        .filter((pl.col("year") - pl.col("year_before")).is_between(1, years))
        .group_by("year", "month")
        .agg(normal_mw=pl.col("mean_mw").mean(), years=pl.len())
    )
    return (
        days.join(normals, on=["year", "month"])
        .sort("day")
        .select(
            "day",
            pl.col("energy_mwh").round(3),
            (pl.col("normal_mw") * pl.col("hours")).round(3).alias("normal_mwh"),
            "hours",
            "years",
        )
    )
