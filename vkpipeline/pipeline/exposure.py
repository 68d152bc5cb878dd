"""Learn each station's exposure for every month, from the year before it."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
from scipy.spatial import cKDTree

from vkpipeline.geo import cartesian_km
from vkpipeline.home import Home
from vkpipeline.times import Window
from vkpipeline.warehouse import hour_log
from vkpipeline.warehouse.build import touching
from vkpipeline.warehouse.connection import Connection, fetch
from vkpipeline.warehouse.layout import fingerprint
from vkpipeline.warehouse.tables.fitted import STATION_EXPOSURE
from vkpipeline.warehouse.write import Written, replace
from vkpipeline.wind.exposure import GUSTY_FROM_MS, SECTORS, History, learn_exposure
from vkpipeline.wind.weather import Sites

# The day before a period is left out, so that a forecast issued on it uses nothing from after its issue.
LAG = timedelta(days=1)
MEMORY = timedelta(days=366)
# A new record cannot wait for its first full month.
EARLY_DAYS = (2, 3, 5, 9, 17)
NODE_REACH_KM = 30
INPUTS = ("observations", "reanalysis")

_SUMS = f"""
    SELECT
        site, period,
        coalesce(round(o.direction_deg * {SECTORS} / 360)::INTEGER % {SECTORS}, {SECTORS}) AS sector,
        count(*) AS hours, sum(speed) AS speed_ms,
        count(*) FILTER (gusty) AS gusty_hours,
        sum(speed) FILTER (gusty) AS gusty_speed_ms,
        sum(gust) FILTER (gusty) AS gusty_gust_ms,
        count(r.speed_10m_ms) AS paired_hours,
        sum(speed) FILTER (r.speed_10m_ms IS NOT NULL) AS paired_speed_ms,
        sum(r.speed_10m_ms::DECIMAL(9, 3)) AS paired_reanalysis_ms
    FROM (
        -- Decimals add up the same in any order.
        SELECT hour, station_id, direction_deg,
            speed_ms::DECIMAL(9, 3) AS speed, gust_ms::DECIMAL(9, 3) AS gust,
            speed_ms > {GUSTY_FROM_MS} AND gust_ms > speed_ms AS gusty
        FROM observations WHERE speed_ms IS NOT NULL
    ) AS o
    JOIN days ON o.hour::DATE = days.day
    JOIN sites ON o.station_id = sites.station_id
        AND o.hour >= sites.valid_from AND o.hour < sites.valid_until
    LEFT JOIN reanalysis AS r ON r.hour = o.hour AND r.node_id = sites.node_id
    GROUP BY ALL
"""


def refresh_exposure(home: Home) -> Written:
    with touching(home) as connection:
        first, last = connection.execute(
            "SELECT min(hour), max(hour) FROM hour_log WHERE table_name = 'observations' AND row_count > 0"
        ).fetchall()[0]
        starts = _period_starts(first, last) if first else []
        if not starts:
            return Written()
        used = Window(first, starts[-1] - LAG)
        hashes = hour_log.input_hashes(connection, INPUTS, used)["input_hash"].bitwise_xor()
        method = {
            "exposure_from": [str(used), hashes, hour_log.whole_hashes(connection, ["station_periods"])]
        }
        if hour_log.logged(connection, STATION_EXPOSURE.name)["method_id"].to_list() == [fingerprint(method)]:
            return Written()
        periods = fetch(connection, "FROM station_periods")
        sites = Sites.from_frame(periods)
        sums = _sums(connection, sites, starts, used)
    frames = []
    for index, start in enumerate(starts):
        oldest = sum(earlier <= start - MEMORY + timedelta(days=2) for earlier in starts)
        history = _history(sums.filter(pl.col("period").is_between(oldest, index)), sites, start)
        frames.append(learn_exposure(sites, history).with_columns(valid_from=start))
    return replace(home, {STATION_EXPOSURE: pl.concat(frames)}, method=method)


def _period_starts(first: datetime, last: datetime) -> list[datetime]:
    day = first.replace(hour=0)
    early = [day + timedelta(days=days) for days in EARLY_DAYS]
    months = pl.datetime_range(day.replace(day=1), last + LAG, "1mo", eager=True).to_list()
    return sorted(start for start in {*early, *months} if early[0] <= start <= last + LAG)


def _sums(connection: Connection, sites: Sites, starts: list[datetime], used: Window) -> pl.DataFrame:
    """Period n holds the hours that first count at starts[n]."""
    days = pl.date_range(used.start.date(), used.end.date(), closed="left", eager=True)
    period = np.searchsorted(np.array(starts, "datetime64[D]"), days.to_numpy() + 1, "right")
    connection.register("days", pl.DataFrame({"day": days, "period": period}).to_arrow())
    spans = sites.spans().with_columns(node_id=_nearest_nodes(connection, sites))
    connection.register("sites", spans.to_arrow())
    return (
        fetch(connection, _SUMS)
        .with_columns(pl.exclude("site", "period", "sector").cast(pl.Float64).fill_null(0))
        .sort("site", "period", "sector")
    )


def _nearest_nodes(connection: Connection, sites: Sites) -> pl.Series:
    nodes = fetch(connection, "FROM reanalysis_nodes")
    if nodes.is_empty():
        return pl.Series([None] * len(sites), dtype=pl.String)
    tree = cKDTree(cartesian_km(nodes["latitude"], nodes["longitude"]))
    _, nearest = tree.query(cartesian_km(sites.latitude, sites.longitude), distance_upper_bound=NODE_REACH_KM)
    return nodes["node_id"].extend_constant(None, 1).gather(nearest)


def _history(sums: pl.DataFrame, sites: Sites, start: datetime) -> History:
    """What a station measured at an earlier site says nothing about its present one."""
    present = sites.spans().filter(pl.col("valid_from") <= start, pl.col("valid_until") > start)
    sums = sums.join(present, on="site", how="semi", maintain_order="left")
    totals = {}
    for name in History.__dataclass_fields__:
        table = np.zeros((len(sites), SECTORS + 1))
        np.add.at(table, (sums["site"].to_numpy(), sums["sector"].to_numpy()), sums[name].to_numpy())
        totals[name] = table if name.startswith("gusty") else table.sum(axis=1)
    return History(**totals)
