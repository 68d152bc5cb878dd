"""Maintain `period_log`: hashes of inputs that hold for a period, such as the fleet or station exposure.

Because each period has its own hash, a change to one period makes only the hours of that period due.
"""

from collections.abc import Collection
from typing import NamedTuple

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.tables.fleet import TURBINES

# The name in `period_log` of the operating turbines and their power curves.
FLEET = "fleet"
# The name in `period_log` of the stations' exposure factors.
EXPOSURE = "exposure"
# The name in `period_log` of the operating turbines of the measured area around the home.
ZONE_FLEET = "zone_fleet"

_OPERATING = sql_beside(__file__, "operating_periods")
_DATES = [field.name for field in TURBINES.fields if field.type == "DATE"]
_LABELS = ", ".join(name for name in TURBINES.columns if name not in _DATES)


class Periods(NamedTuple):
    """How to hash an input that stays the same for long periods, such as the set of operating turbines.

    With one hash per period, a change affects only that period's hours. `spans` is a SQL query on `tables`
    that gives the columns `valid_from`, `valid_until` and `content`, a hash of what holds in that span.
    """

    tables: tuple[str, ...]
    spans: str


PERIODS = {
    FLEET: Periods(
        ("turbines", "power_curves"), sql_beside(__file__, "fleet_periods").format(operating=_OPERATING)
    ),
    ZONE_FLEET: Periods(
        ("zone_turbines", "power_curves"),
        sql_beside(__file__, "fleet_periods").format(
            operating=_OPERATING.replace("FROM turbines", "FROM zone_turbines")
        ),
    ),
    # For SQL models: all columns but the dates, of the turbines that operate in each period.
    "turbines": Periods(
        ("turbines",), f"SELECT valid_from, valid_until, hash({_LABELS}) AS content FROM ({_OPERATING})"
    ),
    EXPOSURE: Periods(
        ("station_exposure",),
        "SELECT valid_from, lead(valid_from, 1, '9000-01-01') OVER (ORDER BY valid_from) AS valid_until,"
        " sum(hash(hash(station_id, factor, sector_factors, representative))) AS content"
        " FROM station_exposure GROUP BY valid_from",
    ),
}


def record_periods(connection: Connection, changed_tables: Collection[str]) -> None:
    """Update the stored hashes of the slowly changing inputs that are made from one of `changed_tables`.

    Those inputs, such as the operating turbines, have one hash per period of validity in the table
    `period_log`. The hashes tell which hours must be recomputed.
    """
    for name, periods in PERIODS.items():
        if any(table in changed_tables for table in periods.tables):
            hashes = sql_beside(__file__, "period_hashes").format(spans=periods.spans)
            connection.execute("DELETE FROM period_log WHERE name = ?", [name])
            connection.execute(f"INSERT INTO period_log SELECT ?, * FROM ({hashes})", [name])
