"""The assets that turn loaded weather into each turbine's wind and power, by the hour and by the minute.

Each asset's dependencies follow from `warehouse/due/lineage.py`.
"""

import dagster as dg

from vkpipeline.assets.helpers import Context, compute_hours, hourly
from vkpipeline.assets.resource import WarehouseResource
from vkpipeline.pipeline.estimate import hours, minutes


@dg.asset(**hourly(hours.STATION_STEP, group="estimates"))
def station_wind(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
    """Compute each station's hourly measured wind, with flags for stuck sensors and spikes."""
    return compute_hours(context, warehouse, hours.STATION_STEP)


@dg.asset(**hourly(hours.REANALYSIS_STEP, group="estimates"))
def reanalysis_wind(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
    """Copy the loaded reanalysis wind at each grid node into hourly partitions, as hour means."""
    return compute_hours(context, warehouse, hours.REANALYSIS_STEP)


@dg.asset(**hourly(hours.GROUND_STEP, group="estimates"))
def turbine_wind(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
    """Estimate the hourly wind 10 m above the ground at each operating turbine."""
    return compute_hours(context, warehouse, hours.GROUND_STEP)


@dg.asset(**hourly(hours.HUB_STEP, group="estimates"))
def hub_wind(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
    """Estimate the hourly wind at each operating turbine's hub, before wakes."""
    return compute_hours(context, warehouse, hours.HUB_STEP)


@dg.asset(**hourly(hours.POWER_STEP, group="estimates"))
def turbine_power(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
    """Estimate each turbine's hourly mean power, after wakes and losses. An hour with no data has no row."""
    return compute_hours(context, warehouse, hours.POWER_STEP)


@dg.asset(**hourly(minutes.MINUTE_STEP, group="minutes"))
def minute_wind(context: Context, warehouse: WarehouseResource) -> dg.MaterializeResult:
    """Simulate each turbine's wind and power by the minute. The values are realistic, but not measured."""
    return compute_hours(context, warehouse, minutes.MINUTE_STEP)
