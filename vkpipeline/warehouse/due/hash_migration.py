"""Migrate the hashes in `hour_log` and `period_log` when the hashing changes. No hour is recomputed."""

from datetime import datetime

import polars as pl

from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.due.freshness import hour_states
from vkpipeline.warehouse.due.lineage import lineage
from vkpipeline.warehouse.due.period_log import record_periods
from vkpipeline.warehouse.files.connection import Connection, fetch
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.tables import all_tables

# The tables that format version 1 hashed as each table's inputs. {weather} stands for `station_wind` or
# `reanalysis_wind`, whichever the home uses.
_INPUTS_IN_VERSION_1 = {
    "station_wind": ["observations"],
    "reanalysis_wind": ["reanalysis"],
    "turbine_wind": ["{weather}"],
    "hub_wind": ["turbine_wind", "{weather}"],
    "turbine_power": ["hub_wind", "{weather}"],
    "minute_wind": ["hub_wind"],
}
# An input hash that matches no real one, and so keeps an hour due.
_NO_MATCH = 1


def migrate_hashes(connection: Connection, weather: str, *, from_version_1: bool) -> None:
    """Recompute the stored hashes that detect changed inputs, after the way of hashing has changed.

    Hours that were up to date stay so, and hours whose inputs had changed stay marked for recomputing.
    `weather` is the configured source of wind, such as "stations", which decides each table's inputs.
    `from_version_1` says that the hashes come from the first warehouse format, which hashed fewer inputs.
    """
    reads = lineage(weather)
    if connection.execute("FROM hour_log LIMIT 1").fetchall():
        log.info("Renewing the warehouse's fingerprints. No stored hour changes.")
    if from_version_1:
        waiting = _waiting_in_version_1(connection, weather)
        _log_exposure_by_period(connection)
    else:
        waiting = {
            name: hour_states(connection, name, reads[name]).filter("inputs_changed")["hour"].to_list()
            for name in reads
        }
    reconciled = connection.execute(
        "SELECT method_id FROM methods WHERE contains(parameters::VARCHAR, '\"reconciled\"')"
    ).fetchall()
    is_reconciled = pl.col("method_id").is_in([method_id for (method_id,) in reconciled])
    for table in all_tables().values():
        _rehash(connection, table)
    record_periods(connection, all_tables())
    for name in reads:
        states = hour_states(connection, name, reads[name]).filter("computed")
        waits = pl.col("hour").is_in(waiting.get(name, []))
        stamp = (
            pl.when(waits)
            .then(pl.lit(_NO_MATCH, pl.UInt64))
            .when(is_reconciled)
            .then("reconciled_hash")
            .otherwise("current_hash")
        )
        _update(connection, name, states.select("hour", input_hash=stamp))


def _rehash(connection: Connection, table: Table) -> None:
    """Hash the stored rows of `table` anew, hour by hour, and update its `content_hash` in `hour_log`."""
    hours = hour_log.logged(connection, table.name)["hour"]
    if len(hours):
        windows = [Window(hours[0], hours[-1] + HOUR)] if table.time_column else None
        _update(connection, table.name, hour_log.content(connection, table, windows).drop("row_count"))


def _update(connection: Connection, name: str, values: pl.DataFrame) -> None:
    """Overwrite one column of the entries that the bookkeeping table `hour_log` has for the table `name`.

    `values` has two columns: `hour`, and the new values under the name of the column to overwrite.
    """
    column = values.columns[1]
    connection.register("renewed", values)
    connection.execute(
        f"UPDATE hour_log SET {column} = renewed.{column} FROM renewed"
        " WHERE table_name = ? AND hour_log.hour IS NOT DISTINCT FROM renewed.hour",
        [name],
    )


def _waiting_in_version_1(connection: Connection, weather: str) -> dict[str, list[datetime]]:
    """Return, by table, the hours whose inputs changed after computing, in a warehouse of format version 1.

    The inputs are hashed as that version did. `weather` is the configured source of wind, such as "stations".
    """
    hourly, waiting = "reanalysis_wind" if weather == "reanalysis" else "station_wind", {}
    for name, inputs in _INPUTS_IN_VERSION_1.items():
        found = fetch(
            connection,
            """
            WITH inputs AS (
                SELECT hour, bit_xor(hash(table_name, content_hash)) AS current_hash
                FROM hour_log WHERE table_name IN ? AND row_count > 0 GROUP BY hour
            )
            SELECT hour, input_hash IS DISTINCT FROM current_hash AS waits
            FROM hour_log LEFT JOIN inputs USING (hour) WHERE table_name = ? AND row_count > 0
            """,
            [[text.format(weather=hourly) for text in inputs], name],
        )
        # If no hour matches, DuckDB's hash has changed as well, and the old log can tell nothing.
        waiting[name] = [] if found["waits"].all() else found.filter("waits")["hour"].to_list()
    return waiting


def _log_exposure_by_period(connection: Connection) -> None:
    """Migrate the write records of the table `station_exposure` to one record per period of validity.

    That table says how sheltered each weather station is, in periods that start at `valid_from`. Its records
    in the bookkeeping table `hour_log` are deleted. Each distinct `valid_from` then gets a new one, with that
    time as its `hour` and the period's number of rows. The caller fills in the hashes.
    """
    connection.execute("""
        DELETE FROM hour_log WHERE table_name = 'station_exposure';
        INSERT INTO hour_log (table_name, hour, row_count)
        SELECT 'station_exposure', valid_from, count(*) FROM station_exposure GROUP BY valid_from
    """)
