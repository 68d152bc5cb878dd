"""A Dagster project with an asset downstream of `region_power`.

Run it with `dagster dev -f dagster_project.py`, or name it as `definitions` in vkpipeline.toml for `up`.
"""

import dagster as dg
from dagster_duckdb import DuckDBResource

import vkpipeline as vk


@dg.asset(deps=["region_power"], automation_condition=dg.AutomationCondition.eager())
def peak_hour(warehouse: DuckDBResource) -> dg.MaterializeResult:
    """The hour with the most wind power so far."""
    with warehouse.get_connection() as connection:
        hour, power_mw = connection.sql(
            "SELECT arg_max(hour, power_mw), max(power_mw) FROM region_power"
        ).fetchall()[0]
    return dg.MaterializeResult(metadata={"hour": str(hour), "power (MW)": power_mw})


follow = dg.AutomationConditionSensorDefinition(
    "follow_region_power", target=[peak_hour], default_status=dg.DefaultSensorStatus.RUNNING
)
defs = dg.Definitions.merge(vk.open().definitions(), dg.Definitions(assets=[peak_hour], sensors=[follow]))
