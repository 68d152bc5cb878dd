"""Make rows of `meter_readings` into readings that a level can be fitted to, and say why others cannot be."""

import numpy as np
import polars as pl

from vkpipeline.common.geo import cartesian_km
from vkpipeline.pipeline.meters.expected import MonthlyEnergy

COUNTED_TWICE = "counted twice"
# A reading is left out if part months give more than this share of its expected energy.
MOST_PART_SHARE = 0.2
# Against what is typical, a meter with more energy than the first holds others', and one below the second
# has lost its own to another.
HOST_RATIO, GUEST_RATIO = 1.6, 0.5
# Pooled meters must come out within this factor of what is typical.
POOLED_WITHIN = 1.4
# The position of the speed factor 1 among `FACTORS`.
_AS_MODELLED = 2
_YEAR = pl.col("period").str.head(4)


def judged_readings(rows: pl.DataFrame, energy: MonthlyEnergy, turbines: pl.DataFrame) -> pl.DataFrame:
    """Sum the turbines' metered energy `rows` by meter and period, and flag readings unfit for fitting.

    Returns meter_id, period, turbine_ids, metered_mwh, and a `problem` such as "no weather", or null.
    `energy` is the modelled energy, and `turbines` the fleet's table. Meters at one grid connection are
    merged if some seem to hold the others' energy.
    """
    readings = (
        rows.group_by("meter_id", "period")
        .agg(
            turbine_ids=pl.col("turbine_id").sort(),
            metered_mwh=pl.sum("energy_mwh"),
            values=pl.count("energy_mwh"),
        )
        .filter(pl.col("values") > 0)
        .drop("values")
        .sort("meter_id", "period")
    )
    # A year's value is the total of its months: the months count if all twelve are there, and else the year.
    is_year = pl.col("period") == _YEAR
    is_twice = (is_year.any() & (is_year == ((~is_year).sum() == 12))).over("meter_id", _YEAR)
    pooled = _pooled(readings.filter(~is_twice), energy, turbines)
    summing, modelled = energy.summing(pooled), energy.mwh[..., _AS_MODELLED]
    expected, part = (pl.lit(summing @ mwh.ravel()) for mwh in (modelled, modelled * energy.is_part))
    is_known = pl.element().is_in(turbines["turbine_id"].implode())
    problem = (
        pl.when(~pl.col("turbine_ids").list.eval(is_known).list.all()).then(pl.lit("unknown turbine"))
        .when(expected.is_nan()).then(pl.lit("no weather"))
        .when(expected <= 0).then(pl.lit("not in operation"))
        .when(part > MOST_PART_SHARE * expected).then(pl.lit("part month"))
    )  # fmt: skip
    twice = readings.filter(is_twice).with_columns(problem=pl.lit(COUNTED_TWICE))
    return pl.concat([pooled.with_columns(problem=problem), twice]).sort("meter_id", "period")


def _pooled(readings: pl.DataFrame, energy: MonthlyEnergy, turbines: pl.DataFrame) -> pl.DataFrame:
    """Return the meter `readings`, with those merged whose energy was booked on a neighbour's meter.

    The sign is a meter far above its modelled `energy` in a year, while others at its grid connection are far
    below theirs or have no reading. `turbines` gives the connections and positions.
    """
    connected = turbines.drop_nulls("grid_connection").select(
        "turbine_id", "grid_connection", "latitude", "longitude"
    )
    if connected.is_empty():
        return readings
    years = readings.select(period=_YEAR).unique()
    unread = (
        connected.select("turbine_id")
        .join(years, how="cross")
        .join(
            readings.select(turbine_id="turbine_ids", period=_YEAR).explode("turbine_id"),
            on=["turbine_id", "period"],
            how="anti",
        )
    )
    # A turbine without a reading counts as a meter that read nothing, in the months that its connection has.
    periods = readings.with_columns(turbine_id=pl.col("turbine_ids").list.first()).join(
        connected, on="turbine_id"
    )
    periods = periods.select("grid_connection", "period").unique()
    periods = periods.filter(
        (pl.col("period") == _YEAR) | ~(pl.col("period") == _YEAR).any().over("grid_connection", _YEAR)
    )
    silent = (
        unread.join(connected, on="turbine_id")
        .join(
            periods.with_columns(year=_YEAR),
            left_on=["grid_connection", "period"],
            right_on=["grid_connection", "year"],
        )
        .select(
            meter_id="turbine_id",
            period="period_right",
            turbine_ids=pl.concat_list("turbine_id"),
            metered_mwh=0.0,
        )
    )
    every = pl.concat([readings, silent])
    meters = (
        every.with_columns(expected=energy.of_readings(every)[:, _AS_MODELLED])
        .filter(pl.col("expected").is_finite())
        .group_by("meter_id", year=_YEAR)
        .agg(pl.sum("metered_mwh", "expected"), turbine_id=pl.col("turbine_ids").first().list.first())
        .filter(pl.col("expected") > 0)
        .with_columns(ratio=pl.col("metered_mwh") / pl.col("expected"))
    )
    usual = meters["ratio"].filter(meters["ratio"].is_between(GUEST_RATIO, HOST_RATIO)).to_numpy()
    meters = meters.with_columns(
        pl.col("ratio", "metered_mwh") / (np.median(usual) if len(usual) >= 5 else 1)
    )
    odd = meters.filter(~pl.col("ratio").is_between(GUEST_RATIO, HOST_RATIO)).join(connected, on="turbine_id")
    pools = [_pool(part.sort("meter_id")) for part in odd.partition_by("grid_connection", "year")]
    members = pl.concat([odd.clear(), *pools]).select("meter_id", "year", "grid_connection")
    every = every.with_columns(year=_YEAR).join(members, on=["meter_id", "year"])
    pool = ("grid_connection", "year")
    merged = (
        every.with_columns(
            period=pl.when((pl.col("period") == _YEAR).any().over(pool)).then("year").otherwise("period"),
            turbine_ids=pl.col("turbine_ids").explode().unique().sort().over(pool, mapping_strategy="join"),
        )
        .group_by("grid_connection", "period")
        .agg(pl.first("turbine_ids"), pl.sum("metered_mwh"))
        .rename({"grid_connection": "meter_id"})
    )
    return pl.concat([readings.join(every, on=["meter_id", "period"], how="anti"), merged])


def _pool(meters: pl.DataFrame) -> pl.DataFrame:
    """Return those `meters` of one grid connection and year whose summed energy is plausible; maybe none.

    Each row has an implausible `ratio` of metered to modelled energy. All that read too high are taken, with
    all that read too low if the sum is then within a factor of 1.4 of the model. Otherwise only as many of
    the nearest low ones are taken as fit best, which must be within a factor of 2.
    """
    hosts, guests = meters.filter(pl.col("ratio") > 1), meters.filter(pl.col("ratio") < 1)
    if hosts.is_empty() or guests.is_empty():
        return meters.clear()
    host_km, guest_km = (cartesian_km(part["latitude"], part["longitude"]) for part in (hosts, guests))
    guests = guests[
        np.argsort(np.linalg.norm(guest_km[:, None] - host_km, axis=-1).min(axis=1), kind="stable")
    ]
    metered, expected = (
        hosts[name].sum() + guests[name].cum_sum().to_numpy() for name in ("metered_mwh", "expected")
    )
    miss = np.abs(np.log(metered / expected))
    last = len(miss) - 1 if miss[-1] < np.log(POOLED_WITHIN) else int(miss.argmin())
    return pl.concat([hosts, guests.head(last + 1)]) if miss[last] < np.log(2) else meters.clear()
