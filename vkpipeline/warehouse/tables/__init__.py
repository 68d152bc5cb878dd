"""The tables that Python writes. Each module lists its own in `TABLES`."""

from functools import cache

from vkpipeline.discovery import modules_in
from vkpipeline.warehouse.schema import Table


@cache
def all_tables() -> dict[str, Table]:
    return {table.name: table for module in modules_in(__name__) for table in module.TABLES}
