"""Tie a home's assets, jobs, schedules and sensors together."""

import dagster as dg

from assets import all_assets
from assets.jobs import build_jobs
from assets.resource import WarehouseResource
from vkpipeline.discovery import modules_in
from vkpipeline.home import Home
from vkpipeline.orchestration.instance import batch_events


def build_definitions(home: Home) -> dg.Definitions:
    batch_events()
    jobs = build_jobs()
    automation = [item for module in modules_in("sensors") for item in module.automation(home, jobs)]
    return dg.Definitions(
        assets=all_assets(home),
        jobs=list(jobs.values()),
        schedules=[item for item in automation if isinstance(item, dg.ScheduleDefinition)],
        sensors=[item for item in automation if isinstance(item, dg.SensorDefinition)],
        resources={"warehouse": WarehouseResource.of(home)},
        executor=dg.in_process_executor,
    )
