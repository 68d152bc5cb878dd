"""The sensor that requests runs for missed and revised hours, and publishes unpublished changes.

An issued forecast is never rewritten, so none may be issued before its hour's observations were fetched. Each
hour is therefore left to its own hourly cycle. If that cycle was missed, the sensor requests the hourly job,
which fetches first, in place of the catch-up job.
"""

from datetime import datetime, timedelta
from typing import Any

import dagster as dg

from vkpipeline.assets.history import forget_old_runs
from vkpipeline.assets.hour_events import check_partitions_once
from vkpipeline.assets.jobs import CATCH_UP_JOB, HOURLY_JOB, PUBLISH_JOB, SCOPE_TAG
from vkpipeline.assets.partitions import RUN_HOURS, range_tags, tagged_window
from vkpipeline.assets.resource import close_dead_runs
from vkpipeline.common.times import EPOCH, HOUR, floor_hour, utc_now
from vkpipeline.pipeline.gaps import Scope, late_windows, scheduled_until
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.sensors.schedules import HOURLY_SCHEDULE
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due.hour_log import newest_hour
from vkpipeline.warehouse.due.lineage import chain_inputs
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import is_published

UNFINISHED = [dg.DagsterRunStatus[name] for name in ("QUEUED", "STARTING", "STARTED")]
# A cycle that has not begun this long after its time counts as missed.
MISSED_AFTER = timedelta(minutes=5)
# The number of finished hourly runs that are searched for the newest fetched hour.
RECENT_CYCLES = 10


def catch_up_sensors(home: Home, jobs: dict[str, Any]) -> list[dg.SensorDefinition]:
    """Return a list with the Dagster sensor that requests runs for missed hours and revised inputs.

    If there are none, it requests a publish of any unpublished changes. `jobs` holds the jobs that it may
    request, by name. Each tick also marks killed runs as failed and deletes old runs.
    """
    # The settings are read anew at each tick, as the runs do.
    root = home.root

    @dg.sensor(
        jobs=[jobs[CATCH_UP_JOB], jobs[HOURLY_JOB], jobs[PUBLISH_JOB]],
        description="Computes missed hours, and recomputes those whose inputs were revised.",
        minimum_interval_seconds=60,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def late_hours(context: dg.SensorEvaluationContext) -> list[dg.RunRequest] | dg.SkipReason:
        home, instance = Home(root), context.instance
        close_dead_runs(home, instance)
        forget_old_runs(home, instance)
        if instance.get_runs_count(dg.RunsFilter(statuses=UNFINISHED)):
            return dg.SkipReason("Another run is in progress, and may cover the same hours.")
        if not (home.build_file.exists() or home.published.exists()):
            return dg.SkipReason("Nothing is loaded yet.")
        check_partitions_once(home, instance)
        now, warehouse = utc_now(), Warehouse(home)
        fetched, missed = _fetched_until(home, instance), scheduled_until(home.settings, now - MISSED_AFTER)
        if _is_schedule_stopped(instance):
            # The user has paused the fetching, so only what is loaded is caught up on.
            fetched = missed = max(fetched, min(missed, _loaded_until(warehouse)))
        # Dagster runs each run key once. With `state` in the key, a failed request is repeated once the
        # warehouse has changed, or else in the next hour.
        state = f"{now:%Y-%m-%dT%H} {warehouse.query('SELECT revision FROM warehouse_info').item()}"
        requests = []
        for window in late_windows(warehouse, hourly_steps(home), now, until=max(fetched, missed)):
            for piece in window.split(RUN_HOURS):
                job = CATCH_UP_JOB if piece.end <= fetched else HOURLY_JOB
                tags = range_tags(piece) | {SCOPE_TAG: Scope.NEWS.value}
                requests.append(dg.RunRequest(f"{job} {piece} {state}", job_name=job, tags=tags))
        if not requests and not is_published(warehouse):
            requests = [dg.RunRequest(f"publish {state}", job_name=PUBLISH_JOB)]
        return requests or dg.SkipReason("All hours are up to date, or wait for their hourly cycle.")

    return [late_hours]


def _fetched_until(home: Home, instance: dg.DagsterInstance) -> datetime:
    """Return the end of the newest hour for which a run of the hourly job has tried to download new data.

    Only its last ten finished runs are searched. Returns 1970-01-01 if none of them has tried.
    """
    ended = dg.RunsFilter(
        job_name=HOURLY_JOB, statuses=[dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE]
    )
    ends = [EPOCH]
    for record in instance.get_run_records(ended, limit=RECENT_CYCLES):
        run, window = record.dagster_run, tagged_window(record.dagster_run)
        if window and run.tags.get(SCOPE_TAG) == Scope.NEWS and _has_tried_to_fetch(instance, run):
            ends.append(window.end)
    return min(max(ends), floor_hour(utc_now()))


def _has_tried_to_fetch(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    """Return True if a finished hourly run counts as having tried its downloads.

    It does if it succeeded, or failed with an expected error such as a source's outage. It does not if it
    crashed or was killed.
    """
    if run.is_success:
        return True
    failures = instance.all_logs(run.run_id, of_type=dg.DagsterEventType.STEP_FAILURE)
    return any(entry.get_dagster_event().step_failure_data.user_failure_data for entry in failures)


def _is_schedule_stopped(instance: dg.DagsterInstance) -> bool:
    """Return True if the user has switched the hourly schedule off."""
    states = [state for state in instance.all_instigator_state() if state.name == HOURLY_SCHEDULE]
    return bool(states) and not any(state.is_running for state in states)


def _loaded_until(warehouse: Warehouse) -> datetime:
    """Return the end of the newest hour with loaded wind data, or `EPOCH` if there is none."""
    with warehouse.locked_connection() as connection:
        newest = newest_hour(connection, chain_inputs(warehouse.settings.sources.weather).wind.history)
    return newest + HOUR if newest else EPOCH
