"""Ask for late, missed and revised hours, and publish what other runs left unpublished."""

from typing import Any

import dagster as dg

from vkpipeline.assets.history import forget_old_runs
from vkpipeline.assets.jobs import CATCH_UP_JOB, PUBLISH_JOB
from vkpipeline.assets.partitions import RUN_HOURS, range_tags
from vkpipeline.assets.resource import close_dead_runs
from vkpipeline.common.times import utc_now
from vkpipeline.pipeline.gaps import late_windows
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.build import Warehouse
from vkpipeline.warehouse.publish import is_published

UNFINISHED = [dg.DagsterRunStatus[name] for name in ("QUEUED", "STARTING", "STARTED")]


def catch_up_sensors(home: Home, jobs: dict[str, Any]) -> list[dg.SensorDefinition]:
    # The settings are read anew at each tick, as the runs do.
    root = home.root

    @dg.sensor(
        jobs=[jobs[CATCH_UP_JOB], jobs[PUBLISH_JOB]],
        description="Fills missed hours, and computes again those whose inputs were revised.",
        minimum_interval_seconds=60,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def late_hours(context: dg.SensorEvaluationContext) -> list[dg.RunRequest] | dg.SkipReason:
        home = Home(root)
        close_dead_runs(home, context.instance)
        forget_old_runs(home, context.instance)
        if context.instance.get_runs_count(dg.RunsFilter(statuses=UNFINISHED)):
            return dg.SkipReason("Another run is at work, and may cover the same hours.")
        if not home.build_file.exists():
            return dg.SkipReason("Nothing is loaded yet.")
        now, warehouse = utc_now(), Warehouse(home)
        # A request that failed is repeated once the warehouse has changed, or else in the next hour.
        state = f"{now:%Y-%m-%dT%H} {warehouse.query('SELECT revision FROM warehouse_info').item()}"
        requests = [
            dg.RunRequest(f"{piece} {state}", job_name=CATCH_UP_JOB, tags=range_tags(piece))
            for window in late_windows(warehouse, hourly_steps(home), now)
            for piece in window.split(RUN_HOURS)
        ]
        if not requests and not is_published(warehouse):
            requests = [dg.RunRequest(f"publish {state}", job_name=PUBLISH_JOB)]
        return requests or dg.SkipReason("All hours are up to date.")

    return [late_hours]
