"""Sort the turbines' hourly rows into bands, which makes them smaller and faster to query.

A band is `BAND_TURBINES` turbines whose rows for many hours are stored together. A DuckDB row group then
holds few ids, so it is written twice as fast and in less room, and a query for one turbine can skip the other
groups. Within a band each time repeats, so the time column takes almost no room.
"""

from datetime import datetime

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import EPOCH, HOUR, Window
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import Connection, fetch, first_row
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.write import insert

# The number of turbines in a band.
BAND_TURBINES = 256
# The most rows in a block, the run of hours that is sorted in one go. This bounds memory and time.
BLOCK_ROWS = 2_000_000
# The most hours in a block.
MOST_BLOCK_HOURS = 512
# Only hours older than this are sorted. Younger ones are often revised, which would undo the sorting.
SETTLED_AFTER = 48 * HOUR


def band_old_hours(warehouse: Warehouse, table: Table, now: datetime) -> Window | None:
    """Reorder one block of hours in a per-turbine `table`, so that it is smaller and faster to query.

    Hourly runs append rows in time order. This takes the newest block still in that order, and sorts it by
    band (a group of 256 turbines), then by hour. No value changes. The 48 hours before `now` are left alone,
    as they are often revised. Returns the block's hours, or None if there was none to sort.
    """
    with warehouse.locked_connection() as connection:
        block = _scattered_block(connection, table, now - SETTLED_AFTER)
    if block:
        with warehouse.writing() as connection:
            own = f"FROM {table.name} WHERE {table.rows_in(block)}"
            rows = fetch(connection, sql_beside(__file__, "banded").format(own=own), [BAND_TURBINES])
            connection.execute(f"DELETE {own}")
            insert(connection, table.name, rows)
    return block


def _scattered_block(connection: Connection, table: Table, until: datetime) -> Window | None:
    """Return the newest block of hours before `until` whose rows in `table` are not yet sorted by turbine.

    Blocks are spans of equal length. A sorted one stores the rows of each 256 turbines together. One old
    turbine serves as a probe: in an unsorted block its rows lie far apart. Returns None if all blocks are
    sorted, or if there are at most 256 turbines.
    """
    sql = """
        SELECT turbine_id, count(*) OVER () FROM turbines
        ORDER BY decommissioned DESC NULLS FIRST, paused_from NULLS FIRST, commissioned NULLS FIRST,
            turbine_id
    """
    turbine_id, turbines = first_row(connection, f"{sql} LIMIT 1") or (None, 0)
    if turbines <= BAND_TURBINES:
        return None
    # A power of two, so that the blocks stay the same as the fleet grows.
    hours = min(MOST_BLOCK_HOURS, 1 << (max(BLOCK_ROWS // turbines, 1).bit_length() - 1))
    values = {"id": turbine_id, "epoch": EPOCH, "hours": hours, "until": until, "band": BAND_TURBINES}
    sql = sql_beside(__file__, "scattered_block").format(table=table.name)
    (block,) = connection.execute(sql, values).fetchall()[0]
    return None if block is None else Window(EPOCH + block * hours * HOUR, EPOCH + (block + 1) * hours * HOUR)
