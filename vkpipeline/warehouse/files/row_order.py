"""Keep the turbines' hourly rows in bands: some turbines have all their rows of many hours together.

A row group then holds few ids, which DuckDB writes twice as fast and in less room, and a query can skip to
one of them. Within a band each time repeats, so it takes almost no room.
"""

from datetime import datetime

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import EPOCH, HOUR, Window
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import Connection, fetch, first_row
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.write import insert

BAND_TURBINES = 256
# A block is the hours that are put in order together. This bounds its memory and time.
BLOCK_ROWS = 2_000_000
MOST_BLOCK_HOURS = 512
# Younger hours are often revised, which would scatter them again.
SETTLED_AFTER = 48 * HOUR


def band_old_hours(warehouse: Warehouse, table: Table, now: datetime) -> Window | None:
    """Put the newest block in order that cycles have written hour by hour, and return it. No row changes."""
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
    """Told by how far apart the rows of one long-standing turbine lie."""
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
