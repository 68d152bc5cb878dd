"""The tables of estimated hourly wind and power at each turbine, and of the area's curtailment."""

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.warehouse.schema import DIRECTION, HOUR, TURBINE_ID, Check, Field, Table, speed


def _complete(upstream: str) -> Check:
    """Return the non-blocking check that each hour has as many rows as in the table `upstream`."""
    return Check(
        "complete",
        f"Every hour has as many turbines as in {upstream}.",
        f"""
        SELECT hour, expected.row_count AS expected, found
        FROM hours
        JOIN hour_log AS expected USING (hour)
        LEFT JOIN (SELECT hour, count(*) AS found FROM written GROUP BY hour) USING (hour)
        WHERE expected.table_name = '{upstream}' AND expected.row_count <> coalesce(found, 0)
        """,
        # The fleet may have changed since the upstream hour was computed.
        blocking=False,
        problem=f"Some hours have other turbines than in {upstream}.",
    )


TURBINE_WIND = Table(
    "turbine_wind",
    "Estimated wind near the ground at each operating turbine.",
    (HOUR, TURBINE_ID, speed("Mean speed 10 m above ground"), DIRECTION),
    time_column="hour",
    extra_checks=(
        Check(
            "whole_fleet",
            "Every hour covers all operating turbines.",
            sql_beside(__file__, "whole_fleet"),
            blocking=False,
            problem="Some hours cover only part of the operating turbines, as the weather has gaps.",
        ),
    ),
)

HUB_WIND = Table(
    "hub_wind",
    "Estimated wind at each operating turbine's hub, before wakes.",
    (HOUR, TURBINE_ID, speed("Mean speed at hub height"), DIRECTION),
    time_column="hour",
    extra_checks=(_complete("turbine_wind"),),
)

TURBINE_POWER = Table(
    "turbine_power",
    "Estimated power of each operating turbine. An hour with no data has no row.",
    (HOUR, TURBINE_ID, Field("power_kw", "FLOAT", "Mean power, kW.", required=True, limits=(0, 50_000))),
    time_column="hour",
    extra_checks=(
        _complete("hub_wind"),
        Check(
            "within_rating",
            "No turbine makes more than its rated power.",
            "SELECT hour, turbine_id, power_kw, rated_kw FROM written JOIN turbines USING (turbine_id)"
            " WHERE power_kw > rated_kw * 1.000001",
            problem="A turbine makes more than its rated power.",
        ),
    ),
)

REGION_CURTAILMENT = Table(
    "region_curtailment",
    "The area's power that negative prices and a full grid are estimated to take. See `region_power`.",
    (HOUR, Field("curtailed_mw", "DOUBLE", "Mean power that was switched off, MW.", required=True)),
    time_column="hour",
)

TABLES = (REGION_CURTAILMENT, TURBINE_WIND, HUB_WIND, TURBINE_POWER)
