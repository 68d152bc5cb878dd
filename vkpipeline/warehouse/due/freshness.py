"""Find the hours that are missing or whose inputs have changed, from the logged hashes alone.

Stored hashes are combined here and not by DuckDB, whose `hash` may change with its version.
"""

from collections.abc import Sequence
from zlib import crc32

import numpy as np
import polars as pl

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import EPOCH, HOUR, Window
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.due.lineage import PRICES, Read, ReconcileRead
from vkpipeline.warehouse.due.period_log import PERIODS
from vkpipeline.warehouse.files.connection import Connection, fetch
from vkpipeline.warehouse.tables import all_tables


def hour_states(
    connection: Connection,
    name: str,
    reads: Sequence[Read],
    window: Window | None = None,
    *,
    prices_suffice: bool = False,
) -> pl.DataFrame:
    """Return one row per hour that says whether the table `name` is computed and whether its inputs changed.

    `reads` are the table's inputs. `window` defaults to all hours logged for the table and its inputs. The
    columns are `hour`, the flags `computed` and `inputs_changed`, `current_hash` (of the inputs as they are
    now; null for an hour without any), and what was logged when the hour was written: `row_count`,
    `content_hash`, `input_hash`, `method_id` and `problem`. An hour whose only input is an electricity price
    counts as having inputs only if `prices_suffice`.

    A further column, `reconciled_hash`, also covers the inputs that are read to correct an hour with measured
    generation. An hour is up to date if its `input_hash` equals either hash, so turning that correction on or
    off does not cause recomputing.
    """
    if window is None:
        window = logged_span(connection, [name, *(read.name for read in reads)])
    hours = np.arange(np.datetime64(window.start, "h"), np.datetime64(window.end, "h"))
    (total, reconciling), has_input = np.zeros((2, len(hours)), np.uint64), []
    first = window.start - max(read.earliest for read in reads) * HOUR
    sql = sql_beside(__file__, "stored_hashes")
    stored = fetch(
        connection, sql, {"names": [read.name for read in reads], "first": first, "until": window.end}
    )
    for read in reads:
        hashes, has_rows = _hashes(stored, read, hours.astype(np.int64))
        part = reconciling if isinstance(read, ReconcileRead) else total
        part += _mixed(hashes + np.uint64(crc32(repr(tuple(read)).encode())))
        if has_rows is not None and read.earliest == 0 and (prices_suffice or read.name != PRICES):
            has_input.append(has_rows)
    known = np.any(has_input, axis=0) if has_input else np.ones(len(hours), bool)
    return (
        pl.DataFrame(
            {
                "hour": hours.astype("datetime64[us]"),
                "current_hash": total,
                "reconciled_hash": total + reconciling,
            }
        )
        .with_columns(pl.when(pl.Series(known)).then(pl.col("current_hash", "reconciled_hash")))
        .join(hour_log.logged(connection, name, [window]), on="hour", how="left", maintain_order="left")
        .with_columns(
            computed=pl.col("row_count").is_not_null(),
            inputs_changed=pl.col("input_hash").ne_missing(pl.col("current_hash"))
            & pl.col("input_hash").ne_missing(pl.col("reconciled_hash")),
        )
    )


def revised_hours(states: pl.DataFrame, connection: Connection, weather: str) -> pl.Series:
    """Return the hours of a table whose inputs have changed since those hours were computed.

    `states` is the result of `hour_states`: one row per hour, with the flags `computed` and `inputs_changed`.
    `weather` is the configured source of wind, such as "stations". Hours computed from another source are
    left out, as they are recomputed only when the user asks.
    """
    sql = "SELECT method_id FROM methods WHERE (parameters->>'weather') <> ?"
    foreign = [method_id for (method_id,) in connection.execute(sql, [weather]).fetchall()]
    comparable = ~pl.col("method_id").is_in(foreign).fill_null(False)
    return states.filter("computed", "inputs_changed", comparable)["hour"]


def logged_span(connection: Connection, names: list[str]) -> Window:
    """Return the window from the first to the last logged hour of the tables `names`; it may be empty."""
    sql = "SELECT min(hour), max(hour) FROM hour_log WHERE table_name IN ?"
    first, last = connection.execute(sql, [names]).fetchall()[0]
    return Window(first, last + HOUR) if first else Window(EPOCH, EPOCH)


def _hashes(stored: pl.DataFrame, read: Read, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Return two arrays over `hours`: a hash of the input rows that each hour reads, and whether it has any.

    `read` names the input table and how many hours back it is read. `hours` count from 1970. `stored` holds
    the logged hashes, sorted by hour, in the columns `name`, `is_period`, `hour` and `content_hash`. The
    second array is None for an input that is hashed as a whole or by period, and not by the hour.
    """
    own = stored.filter(name=read.name, is_period=read.name in PERIODS)
    logged, hashes, zero = own["hour"].to_numpy(), own["content_hash"].to_numpy(), np.zeros(1, np.uint64)
    if read.name in PERIODS:
        # Periods last whole days and a read spans less than a day, so the hashes at its two ends cover it.
        holding = np.concatenate([zero, hashes])
        early, late = (holding[np.searchsorted(logged, hours - back, "right")] for back in read[1:])
        return _mixed(early) + late, None
    if all_tables()[read.name].time_column is None:
        return np.full(len(hours), hashes.sum(), np.uint64), None
    sums = np.concatenate([zero, np.cumsum(_mixed(hashes))])
    first, end = (np.searchsorted(logged, hours - back) for back in (read.earliest, read.latest - 1))
    return sums[end] - sums[first], end > first


def _mixed(values: np.ndarray) -> np.ndarray:
    """Scramble 64-bit values with SplitMix64's finalizer, so that changes in a sum cancel only by chance."""
    for shift, odd in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(odd)
    return values ^ (values >> np.uint64(31))
