"""Learn each weather station's exposure (how sheltered it is) for every month, from the year before."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
from scipy.spatial import cKDTree

from vkpipeline.common.geo import cartesian_km
from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.wind.exposure import GUSTY_FROM_MS, SECTORS, History, learn_exposure
from vkpipeline.models.wind.weather import Sites
from vkpipeline.pipeline.screening import register_spikes
from vkpipeline.warehouse.due.freshness import hour_states
from vkpipeline.warehouse.due.lineage import EXPOSURE_LAG_HOURS, EXPOSURE_MEMORY_HOURS, lineage
from vkpipeline.warehouse.due.methods import fingerprint, release
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import Connection, fetch
from vkpipeline.warehouse.tables.fitted import STATION_EXPOSURE
from vkpipeline.warehouse.tables.weather import OBSERVATIONS
from vkpipeline.warehouse.write import Written, replace_hours

LAG, MEMORY = EXPOSURE_LAG_HOURS * HOUR, EXPOSURE_MEMORY_HOURS * HOUR
# Extra periods start this many days after the first observation, so a new home need not wait a month.
EARLY_DAYS = (2, 3, 5, 9, 17)
# A station is compared with the nearest reanalysis node only if that lies within this distance.
NODE_REACH_KM = 30


def refresh_exposure(warehouse: Warehouse, renew: Window | None = None) -> Written:
    """Learn how sheltered each weather station is, and store it by period in the table `station_exposure`.

    A period is mostly a month, and is learnt from the year before it whenever that data is new or revised.
    Within the window `renew`, periods that another release of vkpipeline learnt are redone too.
    """
    with warehouse.locked_connection() as connection:
        starts = period_starts(connection)
        due = _due(connection, starts, renew)
        if due.is_empty():
            return Written()
        rows = learn_periods(connection, due.drop_nulls("input_hash")["hour"].to_list())
    return replace_hours(warehouse, {STATION_EXPOSURE: rows}, due, release())


def learn_periods(connection: Connection, starts: list[datetime]) -> pl.DataFrame:
    """Learn how sheltered each weather station is at each time in `starts`, from the year of data before it.

    Returns rows of the table `station_exposure`, with that time as `valid_from`.
    """
    if not starts:
        return pl.DataFrame()
    years = {start: Window(start - MEMORY, start - LAG) for start in starts}
    edges = sorted({edge for year in years.values() for edge in (year.start, year.end)})
    sites = Sites.from_frame(fetch(connection, "FROM station_periods"))
    sums, frames = _sums(connection, sites, edges), []
    for start, year in years.items():
        spans = pl.col("span").is_between(edges.index(year.start), edges.index(year.end), closed="left")
        history = _history(sums.filter(spans), sites, start)
        frames.append(learn_exposure(sites, history).with_columns(valid_from=start))
    return pl.concat(frames)


def period_starts(connection: Connection) -> list[datetime]:
    """Return the times at which the weather stations' exposure (how sheltered they are) is learnt anew.

    They are the first of each month within the stored observations, and 2, 3, 5, 9 and 17 days after the
    first observation.
    """
    first, last = connection.execute(
        "SELECT min(hour), max(hour) FROM observations SEMI JOIN station_periods USING (station_id)"
    ).fetchall()[0]
    if first is None:
        return []
    day = first.replace(hour=0)
    early = [day + timedelta(days=days) for days in EARLY_DAYS]
    months = pl.datetime_range(day.replace(day=1), last + LAG, "1mo", eager=True).to_list()
    return sorted(start for start in {*early, *months} if early[0] <= start <= last + LAG)


def _due(connection: Connection, starts: list[datetime], renew: Window | None) -> pl.DataFrame:
    """Return the periods for which the stations' exposure (shelter) must be learnt again, or deleted.

    The columns are `hour`, the period's start, and `input_hash`, the fingerprint of its input data. Due are
    those of `starts` whose input changed, and those that overlap `renew` and were learnt by another release.
    A stored period that is no longer among `starts` gets a null hash, so that its rows are deleted.
    """
    name, hour = STATION_EXPOSURE.name, pl.col("hour")
    logged = "SELECT hour FROM hour_log WHERE table_name = ? AND input_hash IS NOT NULL"
    hours = [*starts, *fetch(connection, logged, [name])["hour"]]
    if not hours:
        return pl.DataFrame()
    states = hour_states(connection, name, lineage("stations")[name], Window(min(hours), max(hours) + HOUR))
    states = states.filter(hour.is_in(hours)).with_columns(
        wanted=pl.when(hour.is_in(starts)).then("current_hash")
    )
    due = pl.col("input_hash").ne_missing(pl.col("wanted"))
    if renew:
        applies = (hour < renew.end) & (hour.shift(-1) > renew.start).fill_null(True)
        due |= applies & pl.col("method_id").ne_missing(fingerprint(release()))
    return states.filter(due).select("hour", input_hash="wanted")


def _sums(connection: Connection, sites: Sites, edges: list[datetime]) -> pl.DataFrame:
    """Sum the weather stations' wind observations by station position, time span and direction sector.

    A row is keyed by `site` (an index into `sites`), `span` and `sector`. Span n runs from `edges[n]` up to
    `edges[n + 1]`. The other columns hold counts of hours, and sums of the measured speed, the gusts and the
    speed at the nearest reanalysis node. They show how sheltered each station is.
    """
    used = Window(edges[0], edges[-1])
    days = pl.date_range(used.start.date(), used.end.date(), closed="left", eager=True)
    span = np.searchsorted(np.array(edges, "datetime64[D]"), days.to_numpy(), "right") - 1
    connection.register("days", pl.DataFrame({"day": days, "span": span}).to_arrow())
    spans = sites.spans().with_columns(node_id=_nearest_nodes(connection, sites))
    connection.register("sites", spans.to_arrow())
    register_spikes(connection, used)
    sql = sql_beside(__file__, "exposure_sums").format(
        gusty_from_ms=GUSTY_FROM_MS, sectors=SECTORS, wanted=OBSERVATIONS.rows_in(used)
    )
    keys = ["site", "span", "sector"]
    return fetch(connection, sql).with_columns(pl.exclude(keys).cast(pl.Float64).fill_null(0)).sort(keys)


def _nearest_nodes(connection: Connection, sites: Sites) -> pl.Series:
    """Return the id of each site's nearest reanalysis node; null if none is within 30 km."""
    nodes = fetch(connection, "FROM reanalysis_nodes")
    if nodes.is_empty():
        return pl.Series([None] * len(sites), dtype=pl.String)
    tree = cKDTree(cartesian_km(nodes["latitude"], nodes["longitude"]))
    _, nearest = tree.query(cartesian_km(sites.latitude, sites.longitude), distance_upper_bound=NODE_REACH_KM)
    return nodes["node_id"].extend_constant(None, 1).gather(nearest)


def _history(sums: pl.DataFrame, sites: Sites, start: datetime) -> History:
    """Add up weather stations' hour counts, speeds and gusts over time, for estimating their shelter.

    `sums` has one row per site (an index into the station positions `sites`), time span and direction sector.
    The result has an array per column: sites x sectors for the gust statistics, else one value per site. A
    station that moved has several sites; all but the one it occupies at `start` get zeros.
    """
    present = sites.spans().filter(pl.col("valid_from") <= start, pl.col("valid_until") > start)
    sums = sums.join(present, on="site", how="semi", maintain_order="left")
    totals = {}
    for name in History.__dataclass_fields__:
        table = np.zeros((len(sites), SECTORS + 1))
        np.add.at(table, (sums["site"].to_numpy(), sums["sector"].to_numpy()), sums[name].to_numpy())
        totals[name] = table if name.startswith("gusty") else table.sum(axis=1)
    return History(**totals)
