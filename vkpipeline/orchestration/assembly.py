"""Combine a home's assets, jobs, schedules and sensors into Dagster definitions."""

import dagster as dg

from vkpipeline.assets.catalog import all_assets, own_assets
from vkpipeline.assets.jobs import build_jobs
from vkpipeline.assets.resource import WarehouseResource
from vkpipeline.orchestration.instance import batch_events
from vkpipeline.orchestration.served_graph import served_graph
from vkpipeline.sensors.catch_up import catch_up_sensors
from vkpipeline.sensors.delivery import delivery_schedules
from vkpipeline.sensors.meters import meter_sensors
from vkpipeline.sensors.schedules import cycle_schedules
from vkpipeline.sensors.training import training_automation
from vkpipeline.sensors.validation import validation_schedules
from vkpipeline.sensors.wind_index import wind_index_schedule
from vkpipeline.settings.home import Home


def build_definitions(home: Home, *, served: bool = False) -> dg.Definitions:
    """Return the Dagster assets, jobs, schedules, sensors and resource for the installation in `home`.

    Pass `served` if a Dagster code server may load them. The runs that it launches then get the same assets
    as the server, even if the settings or SQL files have changed since the server loaded them.
    """
    batch_events()
    home, own = served_graph(home) if served else (home, own_assets(home))
    jobs = build_jobs()
    automation = [
        *cycle_schedules(home, jobs),
        *catch_up_sensors(home, jobs),
        *training_automation(home),
        *meter_sensors(home),
        *validation_schedules(home),
        wind_index_schedule(home),
        *delivery_schedules(home),
    ]
    return dg.Definitions(
        assets=all_assets(home, own),
        jobs=list(jobs.values()),
        schedules=[item for item in automation if isinstance(item, dg.ScheduleDefinition)],
        sensors=[item for item in automation if isinstance(item, dg.SensorDefinition)],
        resources={"warehouse": WarehouseResource.of(home)},
    )
