"""Forget Dagster's old runs. Each partition keeps its state and its figures."""

import shutil
from datetime import UTC, datetime, timedelta

import dagster as dg

from vkpipeline.assets.jobs import OWN_JOBS
from vkpipeline.settings.home import Home

# Bounds the time of one call. An hour brings one or two runs.
MOST_RUNS = 100
_FINISHED = [dg.DagsterRunStatus[name] for name in ("SUCCESS", "FAILURE", "CANCELED")]


def forget_old_runs(home: Home, instance: dg.DagsterInstance) -> None:
    """Does nothing without `history_days`, or on another event log than the home's own."""
    days, forget = home.settings.history_days, getattr(instance.event_log_storage, "forget_run", None)
    if days is None or forget is None:
        return
    for job in OWN_JOBS:
        old = dg.RunsFilter(
            job_name=job, statuses=_FINISHED, created_before=datetime.now(UTC) - timedelta(days=days)
        )
        # A failure stands until a later run of its job ends it, however rare the job.
        newest = instance.get_runs(dg.RunsFilter(job_name=job), limit=1)
        standing = {run.run_id for run in newest if run.is_failure}
        for run_id in set(instance.get_run_ids(old, limit=MOST_RUNS)) - standing:
            forget(run_id)
            shutil.rmtree(home.dagster / "storage" / run_id, ignore_errors=True)
            instance.run_storage.delete_run(run_id)
