"""Search wind farms, and query one farm's hourly power."""

import polars as pl

from vkpipeline.common.times import Window, utc_now
from vkpipeline.web.data.group_forecast import group_forecast
from vkpipeline.web.data.power import power_row
from vkpipeline.web.data.reader import Reader, Row, cached
from vkpipeline.web.data.turbines import find_turbines, folded, matching


@cached()
def _farms(reader: Reader) -> pl.DataFrame:
    """Return a row per farm, the largest first: place, position, turbine count, capacity and newest power."""
    standing = (pl.col("decommissioned") > utc_now().date()).fill_null(True)
    return (
        find_turbines(reader)
        .drop_nulls("farm")
        .group_by("farm")
        .agg(
            pl.col("place", "district").drop_nulls().mode().min(),
            pl.col("latitude", "longitude").mean().round(5),
            turbines=standing.sum(),
            rated_kw=pl.col("rated_kw").filter(standing).sum(),
            power_kw=pl.when(pl.col("power_kw").count() > 0).then(pl.col("power_kw").sum().round(2)),
        )
        .sort("rated_kw", "farm", descending=[True, False])
    )


def find_farms(reader: Reader, words: str = "") -> pl.DataFrame:
    """Return the farms whose name or place contains all `words`, largest first, with their newest power."""
    text = pl.concat_str("farm", "place", separator=" ", ignore_nulls=True)
    return _farms(reader).filter(matching(folded(text), words))


def farm(reader: Reader, name: str) -> Row:
    """Return the wind farm `name`: its place, position, turbine count, capacity and newest power.

    The key `units` lists its turbines, each with its properties and newest power.
    """
    units = find_turbines(reader).filter(farm=name).to_dicts()
    return _farms(reader).filter(farm=name).row(0, named=True) | {"units": units}


@cached(16)
def farm_series(reader: Reader, name: str, window: Window) -> list[Row]:
    """Return the farm's hourly power in `window` in time order: estimates, and forecasts where none exists.

    The power is the sum over its turbines. P10 and P90 allow for how their errors go together.
    """
    stored = reader.rows(
        "SELECT hour, sum(power_kw) AS power_kw FROM turbine_power SEMI JOIN (FROM turbines WHERE farm = ?)"
        " USING (turbine_id) WHERE hour >= ? AND hour < ? GROUP BY hour",
        [name, window.start, window.end],
    )
    rows = [power_row(row["hour"], "estimate", row["power_kw"]) for row in stored]
    positions = reader.fleet["farm"].eq_missing(name).arg_true().to_numpy()
    rows += group_forecast(reader, positions, window)
    return sorted(rows, key=lambda row: row["hour"])
