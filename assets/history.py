"""Delete old runs from Dagster's history. Each partition keeps its latest state and metadata."""

import shutil
from datetime import UTC, datetime, timedelta

import dagster as dg

from vkpipeline.assets.jobs import OWN_JOBS
from vkpipeline.settings.home import Home

# The most runs of one job that a call deletes, which bounds its time. An hour adds one or two runs.
MOST_RUNS = 100
_FINISHED = [dg.DagsterRunStatus[name] for name in ("SUCCESS", "FAILURE", "CANCELED")]


def forget_old_runs(home: Home, instance: dg.DagsterInstance) -> None:
    """Delete the finished Dagster runs of vkpipeline's jobs that are older than the setting `history_days`.

    Each partition keeps its latest materialization, and a job's newest run stays if it failed. Does nothing
    if the setting is unset, or if the instance uses one of Dagster's stock event logs.
    """
    days, forget = home.settings.history_days, getattr(instance.event_log_storage, "forget_run", None)
    if days is None or forget is None:
        return
    for job in OWN_JOBS:
        old = dg.RunsFilter(
            job_name=job, statuses=_FINISHED, created_before=datetime.now(UTC) - timedelta(days=days)
        )
        # Keep a job's newest run if it failed, however old: the health check must still report it.
        newest = instance.get_runs(dg.RunsFilter(job_name=job), limit=1)
        standing = {run.run_id for run in newest if run.is_failure}
        for run_id in set(instance.get_run_ids(old, limit=MOST_RUNS)) - standing:
            forget(run_id)
            shutil.rmtree(home.dagster / "storage" / run_id, ignore_errors=True)
            instance.run_storage.delete_run(run_id)
